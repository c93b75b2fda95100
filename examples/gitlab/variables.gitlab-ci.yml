# The .gitlab-ci.yml of a project that gets pipeline variables, as is the default.
# The other files of this folder go under .gitlab/.
#
# Keep jobs out of this file: they would also run for every Gerrit event.
include:
  # g2p starts one pipeline for each matching file, and names the file.
  # Every file in .gitlab/workflows/ needs an entry here.
  - local: .gitlab/workflows/gerrit-verify.yml
    rules:
      - if: $GERRIT_WORKFLOW == "gerrit-verify.yml"
  - local: .gitlab/workflows/gerrit-merge.yml
    rules:
      - if: $GERRIT_WORKFLOW == "gerrit-merge.yml"
  - local: .gitlab/workflows/gerrit-comment-handler.yml
    rules:
      - if: $GERRIT_WORKFLOW == "gerrit-comment-handler.yml"
  - local: .gitlab/ordinary.yml
    rules:
      - if: $GERRIT_WORKFLOW == null
