//! The values that a workflow is started with.

/// Sent to every workflow.
pub const NINE: [&str; 9] = [
    "GERRIT_BRANCH",
    "GERRIT_CHANGE_ID",
    "GERRIT_CHANGE_NUMBER",
    "GERRIT_CHANGE_URL",
    "GERRIT_EVENT_TYPE",
    "GERRIT_PATCHSET_NUMBER",
    "GERRIT_PATCHSET_REVISION",
    "GERRIT_PROJECT",
    "GERRIT_REFSPEC",
];
/// Sent for a `gha-` command.
pub const GERRIT_COMMENT: &str = "GERRIT_COMMENT";
/// Sent to required workflows.
pub const TARGET_REPO: &str = "TARGET_REPO";
