# Runs when a change is merged. The runner's own checkout is the right one: the
# branch now holds the change.
include:
  - local: .gitlab/gerrit.yml

publish:
  script:
    - make publish # your release steps go here
