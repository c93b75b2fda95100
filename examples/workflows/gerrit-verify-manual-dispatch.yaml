# Tests each patch set, and also any branch from GitHub's "Run workflow" button.
# g2p casts the vote, and only for runs that it started.
name: Gerrit verify (or by hand)
run-name: >-
  Verify ${{ inputs.MANUAL_DISPATCH && github.ref_name
  || format('{0}/{1}', inputs.GERRIT_CHANGE_NUMBER, inputs.GERRIT_PATCHSET_NUMBER) }}

on:
  workflow_dispatch:
    inputs:
      # g2p never sends this one, so its runs get the default.
      MANUAL_DISPATCH:
        description: Test the chosen branch, and leave the fields below empty
        type: boolean
        default: false
      # Optional, so that the form can be sent without them.
      GERRIT_BRANCH: {type: string, required: false}
      GERRIT_CHANGE_ID: {type: string, required: false}
      GERRIT_CHANGE_NUMBER: {type: string, required: false}
      GERRIT_CHANGE_URL: {type: string, required: false}
      GERRIT_EVENT_TYPE: {type: string, required: false}
      GERRIT_PATCHSET_NUMBER: {type: string, required: false}
      GERRIT_PATCHSET_REVISION: {type: string, required: false}
      GERRIT_PROJECT: {type: string, required: false}
      GERRIT_REFSPEC: {type: string, required: false}

permissions:
  contents: read

# Runs by hand have no change number, and leave each other alone.
concurrency:
  group: ${{ github.workflow }}-${{ inputs.GERRIT_CHANGE_NUMBER || github.run_id }}
  cancel-in-progress: true

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - name: Check out the branch
        if: inputs.MANUAL_DISPATCH
        uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - name: Check out the change
        if: ${{ !inputs.MANUAL_DISPATCH }}
        uses: lfreleng-actions/checkout-gerrit-change-action@f87b90a3370e62dad310797fedc7fd3700c75832 # v1.0.2
        with:
          gerrit-refspec: ${{ inputs.GERRIT_REFSPEC }}
          gerrit-project: ${{ inputs.GERRIT_PROJECT }}
          gerrit-url: ${{ vars.GERRIT_URL }}
          delay: 0s # g2p has waited for replication
      - run: make test # your build goes here
