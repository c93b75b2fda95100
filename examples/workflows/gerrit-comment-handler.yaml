# Answers review comments of the form `gha-<action> <workflow-name> [parameters]`:
#   gha-run perftest nic=intel-e810cq drv=avf
#   gha-run perftest mrrANDnic_intel-e810cqANDdrv_avfAND4c
#   gha-run docs
# With a Gerrit account, g2p posts the run's link and result. It never votes on it.
name: Gerrit comment handler
# g2p recognises the run by CHANGE/PATCHSET and the command.
run-name: ${{ inputs.GERRIT_CHANGE_NUMBER }}/${{ inputs.GERRIT_PATCHSET_NUMBER }} ${{ inputs.GERRIT_COMMENT }}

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
      # The command's whole line. Only comment handlers get it.
      GERRIT_COMMENT: {type: string, required: true}

permissions:
  contents: read

jobs:
  parse:
    runs-on: ubuntu-latest
    outputs:
      workflow: ${{ steps.parse.outputs.workflow }}
      nic: ${{ steps.parse.outputs.nic }}
      drv: ${{ steps.parse.outputs.drv }}
      tags: ${{ steps.parse.outputs.tags }}
    steps:
      - id: parse
        # Any commenter chooses this text. As a variable it stays data; as an
        # expression inside the script it would be code.
        env:
          COMMENT: ${{ inputs.GERRIT_COMMENT }}
        run: |
          refuse() { printf '::error::%s: %q\n' "$1" "$2"; exit 1; }

          # Browsers sometimes send a no-break space for a space.
          read -r _ name parameters <<< "${COMMENT//$'\xc2\xa0'/ }"
          workflow=$(tr '[:upper:]' '[:lower:]' <<< "$name")
          case $workflow in
            perftest | docs) ;;
            *) refuse 'Unknown workflow' "$name" ;;
          esac

          nic='' drv='' tags=()
          read -ra words <<< "${parameters//AND/ }"
          for word in "${words[@]}"; do
            [[ $word =~ ^((nic|drv)=)?[A-Za-z0-9][A-Za-z0-9._-]*$ ]] || refuse 'Bad parameter' "$word"
            case $word in
              nic[=_]*) nic=${word#nic?} ;;
              drv[=_]*) drv=${word#drv?} ;;
              *) tags+=("$word") ;;
            esac
          done
          printf '%s\n' "workflow=$workflow" "nic=$nic" "drv=$drv" "tags=${tags[*]}" >> "$GITHUB_OUTPUT"

  perftest:
    needs: parse
    if: needs.parse.outputs.workflow == 'perftest'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          ref: ${{ inputs.GERRIT_PATCHSET_REVISION }}
          persist-credentials: false
      - run: make perftest # your tests go here
        env:
          NIC: ${{ needs.parse.outputs.nic }}
          DRV: ${{ needs.parse.outputs.drv }}
          TAGS: ${{ needs.parse.outputs.tags }}

  docs:
    needs: parse
    if: needs.parse.outputs.workflow == 'docs'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          ref: ${{ inputs.GERRIT_PATCHSET_REVISION }}
          persist-credentials: false
      - run: make docs
