//! Concurrency groups that make unrelated runs cancel each other.
//!
//! A group spans the repository, and a new run cancels the waiting one even without `cancel-in-progress`.

use std::collections::HashMap;

use super::Finding;
use super::expression::{Piece, pieces};
use super::file_name::{Filter, Role};
use super::files::Checked;
use super::workflow::Workflow;
use super::yaml::Node;
use crate::domain::inputs::TARGET_REPO;

const HINT: &str = "write `group: ${{ github.workflow }}-${{ inputs.GERRIT_CHANGE_NUMBER }}`";
/// Words that any workflow might put in its group.
const COMMON_WORDS: [&str; 5] = ["", "gerrit", "change", "ci", "group"];

/// A workflow's own group, to compare with those of its neighbours.
#[derive(Clone, Debug)]
pub struct Group {
    line: usize,
    name: String,
}

/// What two runs must have in common to share a group.
#[derive(PartialEq)]
enum Scope {
    Change,
    ChangeId,
    Wider,
}

pub fn check(workflow: &Workflow, role: &Role) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (line, group, scope) in workflow.jobs().chain([workflow.root]).filter_map(|owner| read(owner, role)) {
        let mut warn = |message| findings.push(Finding::warning(line, message, HINT));
        match scope {
            Scope::Change => {}
            Scope::ChangeId => {
                warn("cherry-picks share a Change-Id, so in this concurrency group they cancel each other")
            }
            Scope::Wider => warn("this concurrency group does not name the change, so changes cancel each other"),
        }
        if !group.iter().any(names_workflow) {
            warn("this concurrency group does not name the workflow, so workflows cancel each other");
        }
    }
    findings
}

/// None if [`check`] has already said that the group names no workflow.
pub fn group(workflow: &Workflow, role: &Role) -> Option<Group> {
    let (line, group, _) = read(workflow.root, role).filter(|(_, group, _)| group.iter().any(names_workflow))?;
    let title = workflow.root.get("name").map_or(role.file, Node::text);
    // The title is kept apart, so that a group cannot multiply it.
    let title = if group.iter().any(|piece| piece.is_context(&["github.workflow"])) { title } else { "" };
    let path = if group.iter().any(|piece| piece.is_context(&["github.workflow_ref"])) { role.file } else { "" };
    Some(Group { line, name: format!("{title:?} {path:?} {group:?}").to_lowercase() })
}

/// Adds a finding to each file whose group is that of an earlier file in its folder.
pub fn compare_groups(files: &mut [Checked]) {
    let mut first_users = HashMap::new();
    for Checked { path, report } in files {
        let Some(group) = report.group.take() else { continue };
        let first = *first_users.entry((path.parent(), group.name)).or_insert(&*path);
        if first != path {
            let message = format!("{} has the same concurrency group, so the two cancel each other", first.display());
            let hint = format!("give each workflow its own `name`, and {HINT}");
            report.findings.push(Finding::warning(group.line, message, hint));
            report.findings.sort();
        }
    }
}

/// The group of a workflow or job, unless it can do no harm or we cannot tell.
fn read(owner: &Node, role: &Role) -> Option<(usize, Vec<Piece>, Scope)> {
    let setting = owner.get("concurrency")?;
    let text = setting.get("group").unwrap_or(setting);
    let group = pieces(text.text());
    let scope = scope(&group, role);
    let is_unknown = group.iter().any(|piece| piece.is_computed() && !is_matrix(piece));
    let is_per_run = group.iter().any(|piece| piece.is_context(&["github.run_id", "github.run_number"]));
    // Merges are often made to take turns, with the newest standing for all.
    let takes_turns = scope == Scope::Wider && role.has(&Filter::Merge) && !role.has(&Filter::Verify);
    let is_queue = setting.text_of("queue") == "max";
    (!(group.is_empty() || is_unknown || is_per_run || takes_turns || is_queue)).then_some((text.line, group, scope))
}

fn scope(group: &[Piece], role: &Role) -> Scope {
    let holds = |inputs: &[&str]| group.iter().any(|piece| piece.is_input(inputs));
    let holds_ref = group.iter().any(|piece| piece.is_context(&["github.ref", "github.ref_name"]));
    // A required workflow runs on one branch of one repository, for all branches of all projects.
    let holds_place = match role.is_required() {
        true => holds(&["GERRIT_BRANCH"]) && holds(&["GERRIT_PROJECT", TARGET_REPO]),
        false => holds(&["GERRIT_BRANCH", "GERRIT_REFSPEC"]) || holds_ref,
    };
    if holds(&["GERRIT_CHANGE_NUMBER", "GERRIT_CHANGE_URL", "GERRIT_PATCHSET_REVISION"])
        || (holds(&["GERRIT_REFSPEC"]) && !role.has(&Filter::Merge))
        || (holds(&["GERRIT_CHANGE_ID"]) && holds_place)
    {
        Scope::Change
    } else if holds(&["GERRIT_CHANGE_ID"]) {
        Scope::ChangeId
    } else {
        Scope::Wider
    }
}

fn is_matrix(piece: &Piece) -> bool {
    matches!(piece, Piece::Context(path) if path.starts_with("matrix."))
}

fn names_workflow(piece: &Piece) -> bool {
    match piece {
        Piece::Text(text) => {
            text.to_lowercase().split(|c: char| !c.is_alphanumeric()).any(|word| !COMMON_WORDS.contains(&word))
        }
        other => other.is_context(&["github.workflow", "github.workflow_ref"]),
    }
}
