# Imports this mirror's pull requests into Gerrit, where g2p does not run beside Gerrit itself.
# Copy it to .github/workflows/. It needs a .gitreview on the default branch, the secret GERRIT_PASSWORD,
# and the variables GERRIT_USERNAME, G2P_REPOSITORY (the address of g2p's source) and G2P_COMMIT.
name: Import into Gerrit

on: # zizmor: ignore[dangerous-triggers] Nothing of the pull request is checked out or run.
  pull_request_target:
    types: [opened, reopened, synchronize, edited, closed, ready_for_review, converted_to_draft]
  # A maintainer's approval
  issue_comment:
    types: [created]
  # Reviews, and what happens in Gerrit
  schedule:
    - cron: "17 * * * *"
  workflow_dispatch:

permissions: {}

concurrency:
  group: import-${{ github.event.pull_request.number || github.event.issue.number || 'all' }}

jobs:
  import:
    if: github.event_name != 'issue_comment' || github.event.issue.pull_request
    runs-on: ubuntu-latest
    permissions:
      contents: read
      pull-requests: write
    steps:
      # Building takes some minutes. Download your own build instead, if you keep one.
      - name: Install g2p
        env:
          SOURCE: ${{ vars.G2P_REPOSITORY }}
          COMMIT: ${{ vars.G2P_COMMIT }}
        run: cargo install --locked --git "$SOURCE" --rev "$COMMIT" --bin g2p gerrit-to-platform
      - name: Import
        env:
          GITHUB_TOKEN: ${{ github.token }}
          GERRIT_USERNAME: ${{ vars.GERRIT_USERNAME }}
          GERRIT_PASSWORD: ${{ secrets.GERRIT_PASSWORD }}
          PULL_REQUEST: ${{ github.event.pull_request.html_url || github.event.issue.html_url }}
          SETTINGS: |
            [project "*"]
            import_trusted = dependabot[bot]
        run: |
          printf '%s' "$SETTINGS" >gerrit_to_platform.ini
          g2p --config . import "${PULL_REQUEST:-$GITHUB_SERVER_URL/$GITHUB_REPOSITORY}"
