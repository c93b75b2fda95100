# The .gitlab-ci.yml of a project that gets pipeline variables, as is the default.
# The other files of this folder go under .gitlab/.
#
# Keep jobs out of this file: they would also run for every Gerrit event.
include:
  # g2p starts one pipeline for each matching file, and names the file. Every
  # file in .gitlab/workflows/ needs an entry here, and a line in the last entry.
  - local: .gitlab/workflows/gerrit-verify.yml
    rules:
      - if: &verify $GERRIT_WORKFLOW == "gerrit-verify.yml"
  - local: .gitlab/workflows/gerrit-merge.yml
    rules:
      - if: &merge $GERRIT_WORKFLOW == "gerrit-merge.yml"
  - local: .gitlab/workflows/gerrit-comment-handler.yml
    rules:
      - if: &handler $GERRIT_WORKFLOW == "gerrit-comment-handler.yml"
  - local: .gitlab/ordinary.yml
    rules:
      - if: $GERRIT_WORKFLOW == null
      # For other tools that start pipelines through the API.
      - if: &none $GERRIT_WORKFLOW == "none"
  # This file must not exist, so that GitLab refuses the pipeline and shows the
  # name. Otherwise a change could pass although its workflow never ran.
  - local: .gitlab/g2p-needs-pass_as-variables-and-an-include-for-the-workflow.yml
    rules:
      - {if: *verify, when: never}
      - {if: *merge, when: never}
      - {if: *handler, when: never}
      - {if: *none, when: never}
      - if: $CI_PIPELINE_SOURCE == "api"
