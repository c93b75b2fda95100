//! Which of a repository's workflows an event starts.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::names::{self, MERGE, VERIFY};
use super::pull_request;
use super::route::{Route, Source};
use super::trigger::{Action, Trigger};
use crate::domain::event::Hook;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Workflow {
    /// Without its folder.
    pub file: String,
    /// GitHub's number for it.
    pub id: Option<u64>,
    /// Why the platform will not run it, such as `disabled_manually`.
    pub inactive: Option<String>,
}

/// What a run is for, which decides whether it votes, keeps its order, or may be cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    Verify,
    Merge,
    Other,
}

/// A workflow to start.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Choice {
    pub source: Source,
    pub file: String,
    pub id: Option<u64>,
    pub branch: String,
    pub purpose: Purpose,
}

impl Choice {
    pub fn git_ref(&self) -> String {
        format!("refs/heads/{}", self.branch)
    }

    pub fn is_same_check(&self, other: &Self) -> bool {
        self.file == other.file && self.source == other.source
    }

    pub fn votes(&self) -> bool {
        self.purpose == Purpose::Verify && !names::is_novote(&self.file)
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {}", self.file, self.source)
    }
}

#[derive(Debug, Default)]
pub struct Selection {
    pub chosen: Vec<Choice>,
    /// Each other file, and why.
    pub passed_over: Vec<(String, String)>,
    /// What a new patch set would start here, whatever this trigger asks for.
    pub verify_files: Vec<String>,
}

/// `branch` is where the workflows run, and `is_merged` is of the change.
pub fn select(
    workflows: &[Workflow],
    route: &Route,
    branch: &str,
    hook: Hook,
    trigger: &Trigger,
    is_merged: bool,
) -> Selection {
    let mut selection = Selection { verify_files: verify_files(workflows, route), ..Selection::default() };
    let choice = |file, id, purpose| Choice { source: route.source.clone(), file, id, branch: branch.into(), purpose };
    for workflow in workflows {
        let file = workflow.file.clone();
        let purpose = purpose(&file, hook, trigger, is_merged);
        let is_replaced = route.pull_request.is_some() && purpose == Purpose::Verify;
        match objection(workflow, &route.source, trigger) {
            Some(why) => selection.passed_over.push((file, why)),
            None if is_replaced => selection.passed_over.push((file, "`run_as` is `pull_request`".into())),
            None => selection.chosen.push(choice(file, workflow.id, purpose)),
        }
    }
    if let Some(name) = pull_request_name(route).filter(|_| opens_pull_request(route, trigger)) {
        selection.chosen.push(choice(name.into(), None, Purpose::Verify));
    }
    selection
}

fn pull_request_name(route: &Route) -> Option<&'static str> {
    route.pull_request.as_ref().map(|plan| pull_request::name(plan.repo.host.platform))
}

pub fn opens_pull_request(route: &Route, trigger: &Trigger) -> bool {
    pull_request_name(route).is_some_and(|name| match &trigger.action {
        Some(Action::Rerun(target)) => target.workflow.as_ref().is_none_or(|workflow| workflow == name),
        _ => trigger.verifies(),
    })
}

pub fn verify_files(workflows: &[Workflow], route: &Route) -> Vec<String> {
    if let Some(name) = pull_request_name(route) {
        return vec![name.into()];
    }
    let (verify, source) = (Trigger::only(VERIFY), &route.source);
    let chosen = workflows.iter().filter(|workflow| objection(workflow, source, &verify).is_none());
    chosen.map(|workflow| workflow.file.clone()).collect()
}

fn objection(workflow: &Workflow, source: &Source, trigger: &Trigger) -> Option<String> {
    let file = &workflow.file;
    if !names::is_gerrit(file) {
        Some("no `gerrit` in the name".into())
    } else if !trigger.filters.iter().any(|filter| names::holds(file, filter)) {
        Some(format!("no `{}` in the name", trigger.filters.join("` or `")))
    } else if names::is_required(file) && source.required.is_none() {
        Some("`required` files run only from the required repository".into())
    } else if !names::is_required(file) && source.required.is_some() {
        Some("no `required` in the name".into())
    } else {
        // GitHub also disables scheduled workflows by itself. Those are asked for, so that the refusal is told.
        let is_meant = |state: &&String| ["disabled_manually", "deleted"].contains(&state.as_str());
        workflow.inactive.as_ref().filter(is_meant).map(|state| format!("its state is `{state}`"))
    }
}

/// The file's name decides, never the keyword that reached it: no mix of keywords takes a workflow out of the vote.
fn purpose(file: &str, hook: Hook, trigger: &Trigger, is_merged: bool) -> Purpose {
    if hook == Hook::ChangeMerged {
        Purpose::Merge
    } else if trigger.command.is_some() {
        Purpose::Other
    } else if names::holds(file, VERIFY) && !(is_merged && trigger.merges() && names::holds(file, MERGE)) {
        Purpose::Verify
    } else if names::holds(file, MERGE) {
        Purpose::Merge
    } else {
        Purpose::Other
    }
}
