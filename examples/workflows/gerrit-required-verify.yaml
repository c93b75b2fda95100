# Tests each patch set of every project. It belongs on the default branch of
# OWNER/.github (or the site's `required_repo`), where projects cannot change it.
# g2p casts the vote; to vote over SSH, add the two jobs from `g2p new verify`.
name: Gerrit required verify
# g2p recognises the run by CHANGE/PATCHSET.
run-name: Verify ${{ inputs.TARGET_REPO }} ${{ inputs.GERRIT_CHANGE_NUMBER }}/${{ inputs.GERRIT_PATCHSET_NUMBER }}

on:
  workflow_dispatch:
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
      # The project's mirror, as owner/repo. Only required workflows get it.
      TARGET_REPO: {type: string, required: true}

permissions:
  contents: read

jobs:
  policy:
    runs-on: ubuntu-latest
    steps:
      # Without `repository`, this would look for the change in OWNER/.github.
      # A private mirror also needs a `token` that can read it.
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          repository: ${{ inputs.TARGET_REPO }}
          ref: ${{ inputs.GERRIT_PATCHSET_REVISION }}
          persist-credentials: false
      - name: Require a sign-off # your checks go here
        run: git log -1 --format=%B | grep '^Signed-off-by:'
