# Answers review comments of the form `gha-<action> <workflow-name> [parameters]`.
# A command that matches no job starts no pipeline.
include:
  - local: .gitlab/gerrit.yml

perftest:
  extends: .gerrit-change
  rules:
    - if: $GERRIT_COMMENT =~ /^gha-\w+\s+perftest(\s|$)/i
  script:
    # Any commenter chooses this text: quote it, and never hand it to eval or make.
    - ./perftest.sh "$GERRIT_COMMENT"

docs:
  extends: .gerrit-change
  rules:
    - if: $GERRIT_COMMENT =~ /^gha-\w+\s+docs(\s|$)/i
  script:
    - make docs
