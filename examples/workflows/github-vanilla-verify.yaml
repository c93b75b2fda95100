# The starting point: a workflow for pull requests, which knows nothing of Gerrit.
# g2p passes it over, because its name lacks "gerrit".
# gerrit-verify-minimal.yaml does the same job for Gerrit changes.
name: Verify

on:
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - run: make test # your build goes here
