# Takes the place of actions/checkout, which would ask github.com. Like it, this fails if the mirror lacks the commit.
name: Check out from the mirror
description: Fetches one commit from the repository that MIRROR names.
inputs:
  ref: {description: "The commit, by default that of the event"}
  persist-credentials: {description: Ignored}
runs:
  using: composite
  steps:
    - shell: bash
      env:
        REF: ${{ inputs.ref || github.sha }}
      run: |
        git init --quiet .
        git fetch --quiet "$MIRROR" "$REF"
        git checkout --quiet FETCH_HEAD
