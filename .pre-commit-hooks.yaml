- id: g2p-lint
  name: g2p lint
  description: Check the workflows that Gerrit starts
  language: rust
  entry: g2p lint
  files: ^\.git(hub|lab)/workflows/[^/]+\.ya?ml$
  # Concurrency groups are compared across files, so they must not be split among processes.
  require_serial: true
