//! Steps that do not suit the event: checking out the branch to verify a change, and voting on a merged one.

use super::expression::{OPENING, Piece, pieces};
use super::file_name::{Filter, Role};
use super::workflow::{Workflow, steps, uses, with};
use super::yaml::Node;
use super::{Finding, Severity};
use crate::domain::inputs::TARGET_REPO;

/// Signs, in lower case, that something fetches the patch set.
const FETCHES: [&str; 5] = ["refspec", "patchset_revision", "refs/changes", "gerrit-change", "git review -d"];
/// The options with which `gerrit review` votes.
const VOTES: [&str; 3] = ["--verified", "--code-review", "--label"];

pub fn checkouts(workflow: &Workflow, role: &Role) -> Vec<Finding> {
    if !role.has(&Filter::Verify) {
        return Vec::new();
    }
    // If the change is fetched anywhere, a job may have its reasons to look at the branch.
    let is_certain = !workflow.jobs().chain(workflow.root.get("env")).any(fetches);
    let mut findings = Vec::new();
    for job in workflow.jobs().filter(|job| !job.get("env").is_some_and(fetches) && !is_for_other_runs(job)) {
        let steps = steps(job);
        let last_fetch = steps.iter().rposition(fetches);
        // A job checks out the branch to reach the repository's own actions, too.
        if !is_certain && steps.iter().any(|step| step.text_of("uses").starts_with("./")) {
            continue;
        }
        for (index, step) in steps.iter().enumerate().filter(|(_, step)| takes_branch(step, role)) {
            // Without `path`, a checkout replaces whatever was fetched before it.
            if last_fetch.is_some_and(|last| last >= index || with(step, "path").is_some()) {
                continue;
            }
            findings.push(Finding::new(
                if is_certain { Severity::Error } else { Severity::Warning },
                step.get("uses").map_or(step.line, |uses| uses.line),
                "this checks out the branch, not the change under review",
                "add `ref: ${{ inputs.GERRIT_PATCHSET_REVISION }}` under `with`, or use checkout-gerrit-change-action",
            ));
        }
    }
    findings
}

fn fetches(node: &Node) -> bool {
    node.any_text(&|text| {
        let text = text.to_lowercase();
        FETCHES.iter().any(|sign| text.contains(sign))
    })
}

/// Whether a condition may keep this for runs that Gerrit did not start.
fn is_for_other_runs(step_or_job: &Node) -> bool {
    let condition = step_or_job.text_of("if").to_lowercase();
    ["inputs.", "github.event", "env."].iter().any(|sign| condition.contains(sign))
}

fn takes_branch(step: &Node, role: &Role) -> bool {
    let given = |key| pieces(with(step, key).map_or("", Node::text));
    let repository = given("repository");
    let is_project = match role.is_required() {
        true => repository.iter().any(|piece| piece.is_input(&[TARGET_REPO])),
        false => repository.is_empty() || repository.iter().any(|piece| piece.is_context(&["github.repository"])),
    };
    uses(step, "actions/checkout")
        && is_project
        && !is_for_other_runs(step)
        && !given("ref").iter().any(Piece::is_computed)
}

pub fn votes(workflow: &Workflow, role: &Role) -> Vec<Finding> {
    // A file that verifies too has a reason to vote, and has been told about its name.
    if !role.has(&Filter::Merge) || role.has(&Filter::Verify) {
        return Vec::new();
    }
    let vote = |step: &Node| {
        let only_comments = with(step, "comment-only").is_some_and(|it| it.is_true() || it.text().contains(OPENING));
        let script = step.text_of("run");
        let (key, hint) = if uses(step, "/gerrit-review-action") && !only_comments {
            ("uses", "add `comment-only: true` under `with`")
        } else if script.contains("gerrit review") && VOTES.iter().any(|option| script.contains(option)) {
            ("run", "give `gerrit review` only a --message")
        } else {
            return None;
        };
        let message = "this votes in a merge workflow, when the change is closed and Gerrit may refuse the vote";
        Some(Finding::warning(step.entry(key)?.0.line, message, hint))
    };
    workflow.jobs().flat_map(steps).filter_map(vote).collect()
}
