# Runs when a change is merged. The change is closed by then, so this comments
# and never votes.
name: Gerrit merge
# g2p recognises the run by CHANGE/PATCHSET.
run-name: Merge ${{ inputs.GERRIT_CHANGE_NUMBER }}/${{ inputs.GERRIT_PATCHSET_NUMBER }}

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

jobs:
  publish:
    runs-on: ubuntu-latest
    permissions:
      contents: read
    steps:
      # The run starts on the branch, which now holds the change.
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - run: make publish # your release steps go here

  # Delete this job if g2p has a Gerrit account: it then posts the result itself.
  comment:
    needs: publish
    if: always()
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
          vote-type: ${{ needs.publish.result == 'skipped' && 'cancelled' || needs.publish.result }}
          comment-only: true
