//! The values that a workflow is started with.

use std::collections::BTreeMap;

use super::selection::Choice;
use crate::domain::event::comment::Command;
use crate::domain::event::{Event, Hook};
use crate::domain::repo::Platform;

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
/// Sent on GitLab, where the project's root file includes the workflow by this name.
pub const GERRIT_WORKFLOW: &str = "GERRIT_WORKFLOW";

pub type Inputs = BTreeMap<&'static str, String>;

pub fn inputs(event: &Event, command: Option<&Command>, choice: &Choice) -> Inputs {
    let values = [
        event.branch.clone(),
        event.id.input().to_owned(),
        event.number.to_string(),
        event.url.clone(),
        // Workflows know three kinds of event. To them a restored change is a patch set to verify.
        if event.hook == Hook::ChangeRestored { Hook::PatchsetCreated } else { event.hook }.to_string(),
        event.patchset.to_string(),
        event.revision.as_str().to_owned(),
        event.project.clone(),
        if event.hook == Hook::ChangeMerged { event.branch_ref() } else { event.change_ref() },
    ];
    let mirror = &choice.source.mirror;
    let mut inputs: Inputs = NINE.into_iter().zip(values).collect();
    inputs.extend(command.map(|command| (GERRIT_COMMENT, command.line.clone())));
    inputs.extend(choice.source.required.is_some().then(|| (TARGET_REPO, mirror.path.clone())));
    inputs.extend((mirror.host.platform == Platform::GitLab).then(|| (GERRIT_WORKFLOW, choice.file.clone())));
    inputs
}
