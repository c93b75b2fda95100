//! Concurrency groups that make unrelated runs cancel each other.
//!
//! A group spans the repository, and a new run cancels the waiting one even without `cancel-in-progress`.

use std::collections::HashMap;

use super::expression::Piece;
use super::file_name::{Filter, Role};
use super::files::Checked;
use super::outline::{Kind, Outline, Part};
use super::yaml::Node;
use super::{Finding, Name};
use crate::domain::inputs::TARGET_REPO;

const HINT: &str = "write `group: ${{ github.workflow }}-${{ inputs.GERRIT_CHANGE_NUMBER }}`";
/// Words that any workflow might put in its group.
const COMMON_WORDS: [&str; 5] = ["", "gerrit", "change", "ci", "group"];

/// A workflow's own group, to compare with those of its neighbours.
#[derive(Clone, Debug)]
pub struct Group {
    line: usize,
    name: String,
    is_ignored: bool,
}

/// What two runs must have in common to share a group.
#[derive(PartialEq)]
enum Scope {
    Change,
    ChangeId,
    Wider,
}

pub fn check(outline: &Outline, role: &Role) -> Vec<Finding> {
    let exact_names: Vec<Option<String>> = outline.parts.iter().map(exact_name).collect();
    let mut findings = Vec::new();
    for (part, name) in outline.parts.iter().zip(&exact_names) {
        let is_held = name.is_some() && outline.around(part).any(|outer| exact_names[outer] == *name);
        let faults = if is_held { deadlock(part).into_iter().collect() } else { too_wide(part, role) };
        findings.extend(faults.into_iter().filter_map(|finding| part.report(finding)));
    }
    findings
}

fn deadlock(part: &Part) -> Option<Finding> {
    Some(Finding::error(
        Name::GroupOfCaller,
        group_text(part)?.line,
        "the run already holds this concurrency group, so GitHub cancels it as a deadlock",
        "keep only the outer `concurrency`; in a called workflow, `github.workflow` is the caller's name",
    ))
}

fn too_wide(part: &Part, role: &Role) -> Vec<Finding> {
    let Some((line, group, scope)) = read(part, role) else { return Vec::new() };
    let mut findings = Vec::new();
    let mut warn = |name, message| findings.push(Finding::warning(name, line, message, HINT));
    match scope {
        Scope::Change => {}
        Scope::ChangeId => warn(
            Name::GroupByChangeId,
            "cherry-picks share a Change-Id, so in this concurrency group they cancel each other",
        ),
        Scope::Wider => warn(
            Name::GroupWithoutChange,
            "this concurrency group does not name the change, so changes cancel each other",
        ),
    }
    if !group.iter().any(names_workflow) {
        let message = "this concurrency group does not name the workflow, so workflows cancel each other";
        warn(Name::GroupWithoutWorkflow, message);
    }
    findings
}

/// Equal for two parts of a run whose groups are certain to be the same. None if it depends on the job.
fn exact_name(part: &Part) -> Option<String> {
    let spell = |piece: &Piece| match piece {
        Piece::Text(text) => Some(text.to_lowercase()),
        _ if piece.is_computed() && !piece.as_str().starts_with("vars.") => None,
        _ if piece.is_context(&["github.job"]) => None,
        _ => Some(format!("${{{{{}}}}}", piece.as_str())),
    };
    let name: Option<String> = part.values.pieces(group_text(part)?.text()).iter().map(spell).collect();
    name.filter(|name| !name.is_empty())
}

fn group_text(part: &Part) -> Option<&Node> {
    let setting = part.node.get("concurrency").filter(|_| part.kind != Kind::Step)?;
    Some(setting.get("group").unwrap_or(setting))
}

/// None if [`check`] has already said that the group names no workflow.
pub fn group(outline: &Outline, role: &Role) -> Option<Group> {
    let workflow = outline.parts.first()?;
    let (line, group, _) = read(workflow, role).filter(|(_, group, _)| group.iter().any(names_workflow))?;
    let title = workflow.node.get("name").map_or(role.file, Node::text);
    // The title is kept apart, so that a group cannot multiply it.
    let title = if group.iter().any(|piece| piece.is_context(&["github.workflow"])) { title } else { "" };
    let path = if group.iter().any(|piece| piece.is_context(&["github.workflow_ref"])) { role.file } else { "" };
    let is_ignored = workflow.file.ignores.covers(Name::GroupOfNeighbour, line);
    Some(Group { line, name: format!("{title:?} {path:?} {group:?}").to_lowercase(), is_ignored })
}

/// Adds a finding to each file whose group is that of an earlier file in its folder.
pub fn compare_groups(files: &mut [Checked]) {
    let mut first_users = HashMap::new();
    for Checked { path, report } in files {
        let Some(group) = report.group.take() else { continue };
        let first = *first_users.entry((path.parent(), group.name)).or_insert(&*path);
        if first != path && !group.is_ignored {
            let message = format!("{} has the same concurrency group, so the two cancel each other", first.display());
            let hint = format!("give each workflow its own `name`, and {HINT}");
            report.findings.push(Finding::warning(Name::GroupOfNeighbour, group.line, message, hint));
            report.findings.sort();
        }
    }
}

/// The group of a workflow or job, unless it can do no harm or we cannot tell.
fn read(part: &Part, role: &Role) -> Option<(usize, Vec<Piece>, Scope)> {
    let text = group_text(part)?;
    let group = part.values.pieces(text.text());
    let scope = scope(&group, role);
    let is_unknown = group.iter().any(|piece| piece.is_computed() && !is_matrix(piece));
    let is_per_run = group.iter().any(|piece| piece.is_context(&["github.run_id", "github.run_number"]));
    // Merges are often made to take turns, with the newest standing for all.
    let takes_turns = scope == Scope::Wider && role.has(&Filter::Merge) && !role.has(&Filter::Verify);
    let is_queue = part.node.get("concurrency")?.text_of("queue") == "max";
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
