# Tests each patch set and casts its own vote over SSH. It needs the variables
# GERRIT_URL, GERRIT_SERVER, GERRIT_SSH_USER and GERRIT_KNOWN_HOSTS, and the
# secret GERRIT_SSH_PRIVKEY. Where g2p votes, `g2p new verify-minimal` is enough.
name: Gerrit verify
# g2p recognises the run by CHANGE/PATCHSET.
run-name: Verify ${{ inputs.GERRIT_CHANGE_NUMBER }}/${{ inputs.GERRIT_PATCHSET_NUMBER }}

on:
  workflow_dispatch:
    # GitHub refuses the run unless all nine are declared.
    inputs:
      GERRIT_BRANCH: {type: string, required: true}
      GERRIT_CHANGE_ID: {type: string, required: true}
      GERRIT_CHANGE_NUMBER: {type: string, required: true}
      GERRIT_CHANGE_URL: {type: string, required: true}
      GERRIT_EVENT_TYPE: {type: string, required: true}
      GERRIT_PATCHSET_NUMBER: {type: string, required: true}
      GERRIT_PATCHSET_REVISION: {type: string, required: true}
      GERRIT_PROJECT: {type: string, required: true}
      GERRIT_REFSPEC: {type: string, required: true}

permissions: {}

# A newer run for the change replaces this one. The Change-Id would not do here:
# cherry-picks share it.
concurrency:
  group: ${{ github.workflow }}-${{ inputs.GERRIT_CHANGE_NUMBER }}
  cancel-in-progress: true

jobs:
  # On a recheck, the old vote must not stand while the build runs.
  clear-vote:
    runs-on: ubuntu-latest
    steps:
      - uses: lfreleng-actions/gerrit-review-action@d56b0b5c81402f8cb435aaca513bebdea3be951e # v1.2.0
        with:
          host: ${{ vars.GERRIT_SERVER }}
          username: ${{ vars.GERRIT_SSH_USER }}
          key: ${{ secrets.GERRIT_SSH_PRIVKEY }}
          known_hosts: ${{ vars.GERRIT_KNOWN_HOSTS }}
          gerrit-change-number: ${{ inputs.GERRIT_CHANGE_NUMBER }}
          gerrit-patchset-number: ${{ inputs.GERRIT_PATCHSET_NUMBER }}
          vote-type: clear

  # This job runs unreviewed code, so it gets no secret.
  build:
    needs: clear-vote
    runs-on: ubuntu-latest
    permissions:
      contents: read
    steps:
      # Fetches the change from the mirror, or else from Gerrit.
      - uses: lfreleng-actions/checkout-gerrit-change-action@f87b90a3370e62dad310797fedc7fd3700c75832 # v1.0.2
        with:
          gerrit-refspec: ${{ inputs.GERRIT_REFSPEC }}
          gerrit-project: ${{ inputs.GERRIT_PROJECT }}
          gerrit-url: ${{ vars.GERRIT_URL }}
          delay: 0s # g2p has waited for replication
      - run: make test # your build goes here

  vote:
    needs: build
    # A failed build must be reported, but not a run that a newer one replaced:
    # with always(), that would vote -1.
    if: ${{ !cancelled() }}
    runs-on: ubuntu-latest
    steps:
      - uses: lfreleng-actions/gerrit-review-action@d56b0b5c81402f8cb435aaca513bebdea3be951e # v1.2.0
        with:
          host: ${{ vars.GERRIT_SERVER }}
          username: ${{ vars.GERRIT_SSH_USER }}
          key: ${{ secrets.GERRIT_SSH_PRIVKEY }}
          known_hosts: ${{ vars.GERRIT_KNOWN_HOSTS }}
          gerrit-change-number: ${{ inputs.GERRIT_CHANGE_NUMBER }}
          gerrit-patchset-number: ${{ inputs.GERRIT_PATCHSET_NUMBER }}
          # The action knows success, failure and cancelled, but not skipped.
          vote-type: ${{ needs.build.result == 'skipped' && 'failure' || needs.build.result }}
