# The .gitlab-ci.yml of a project that forbids pipeline variables, for a host with
# `pass_as = inputs` (GitLab 17.11 or later). The other files of this folder go
# under .gitlab/.
spec:
  # GitLab refuses an input that is not declared. The defaults let a push start
  # a pipeline too.
  inputs:
    GERRIT_BRANCH: {default: ''}
    GERRIT_CHANGE_ID: {default: ''}
    GERRIT_CHANGE_NUMBER: {default: ''}
    GERRIT_CHANGE_URL: {default: ''}
    GERRIT_EVENT_TYPE: {default: ''}
    GERRIT_PATCHSET_NUMBER: {default: ''}
    GERRIT_PATCHSET_REVISION: {default: ''}
    GERRIT_PROJECT: {default: ''}
    GERRIT_REFSPEC: {default: ''}
    GERRIT_WORKFLOW: {default: ''}
    GERRIT_COMMENT: {default: ''}
    TARGET_REPO: {default: ''}
---
# Jobs read the inputs as variables: written into a script, an input would be code.
# `expand: false` keeps a $NAME in a comment or a branch name as it is.
variables:
  GERRIT_BRANCH: {value: '$[[ inputs.GERRIT_BRANCH ]]', expand: false}
  GERRIT_CHANGE_ID: {value: '$[[ inputs.GERRIT_CHANGE_ID ]]', expand: false}
  GERRIT_CHANGE_NUMBER: {value: '$[[ inputs.GERRIT_CHANGE_NUMBER ]]', expand: false}
  GERRIT_CHANGE_URL: {value: '$[[ inputs.GERRIT_CHANGE_URL ]]', expand: false}
  GERRIT_EVENT_TYPE: {value: '$[[ inputs.GERRIT_EVENT_TYPE ]]', expand: false}
  GERRIT_PATCHSET_NUMBER: {value: '$[[ inputs.GERRIT_PATCHSET_NUMBER ]]', expand: false}
  GERRIT_PATCHSET_REVISION: {value: '$[[ inputs.GERRIT_PATCHSET_REVISION ]]', expand: false}
  GERRIT_PROJECT: {value: '$[[ inputs.GERRIT_PROJECT ]]', expand: false}
  GERRIT_REFSPEC: {value: '$[[ inputs.GERRIT_REFSPEC ]]', expand: false}
  GERRIT_WORKFLOW: {value: '$[[ inputs.GERRIT_WORKFLOW ]]', expand: false}
  GERRIT_COMMENT: {value: '$[[ inputs.GERRIT_COMMENT ]]', expand: false}
  TARGET_REPO: {value: '$[[ inputs.TARGET_REPO ]]', expand: false}

# Keep jobs out of this file: they would also run for every Gerrit event.
include:
  # g2p starts one pipeline for each matching file, and names the file. Every
  # file in .gitlab/workflows/ needs an entry here, and a line in the last entry.
  - local: .gitlab/workflows/gerrit-verify.yml
    rules:
      - if: &verify '"$[[ inputs.GERRIT_WORKFLOW ]]" == "gerrit-verify.yml"'
  - local: .gitlab/workflows/gerrit-merge.yml
    rules:
      - if: &merge '"$[[ inputs.GERRIT_WORKFLOW ]]" == "gerrit-merge.yml"'
  - local: .gitlab/workflows/gerrit-comment-handler.yml
    rules:
      - if: &handler '"$[[ inputs.GERRIT_WORKFLOW ]]" == "gerrit-comment-handler.yml"'
  - local: .gitlab/ordinary.yml
    rules:
      - if: '"$[[ inputs.GERRIT_WORKFLOW ]]" == ""'
      # For other tools that start pipelines through the API.
      - if: &none '"$[[ inputs.GERRIT_WORKFLOW ]]" == "none"'
  # This file must not exist, so that GitLab refuses the pipeline and shows the
  # name. Otherwise a change could pass although its workflow never ran.
  - local: .gitlab/g2p-needs-pass_as-inputs-and-an-include-for-the-workflow.yml
    rules:
      - {if: *verify, when: never}
      - {if: *merge, when: never}
      - {if: *handler, when: never}
      - {if: *none, when: never}
      - if: $CI_PIPELINE_SOURCE == "api"
