# Shared by the files in workflows/. It is kept out of that folder, where g2p
# looks for files to start.
workflow:
  # g2p recognises the pipeline by CHANGE/PATCHSET, the file and any command.
  name: $GERRIT_CHANGE_NUMBER/$GERRIT_PATCHSET_NUMBER $GERRIT_WORKFLOW $GERRIT_COMMENT
  # The pipelines of all changes run on their target branch. Without this, a new
  # commit there would cancel them. g2p cancels those of outdated patch sets.
  auto_cancel:
    on_new_commit: none

# The runner checks out the target branch; this moves on to the change.
# The mirror has it if Gerrit replicates refs/changes/*.
.gerrit-change:
  before_script:
    - git fetch origin "$GERRIT_REFSPEC"
    - git checkout --detach "$GERRIT_PATCHSET_REVISION"
