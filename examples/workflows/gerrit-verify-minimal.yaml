# Tests each patch set, for a site with `vote = Verified` under [report].
# g2p follows the run and votes, so there is no SSH key and no voting job.
name: Gerrit verify (minimal)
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

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      # The run starts on the target branch; `ref` selects the change.
      # The mirror has it if Gerrit replicates refs/changes/*.
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          ref: ${{ inputs.GERRIT_PATCHSET_REVISION }}
          persist-credentials: false
      - run: make test # your build goes here
