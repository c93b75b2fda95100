//! Checking out the branch in order to verify a change.

use super::expression::Piece;
use super::file_name::{Filter, Role};
use super::outline::{Kind, Outline, Part};
use super::workflow::{uses, with};
use super::yaml::Node;
use super::{Finding, Name, Severity};
use crate::domain::inputs::TARGET_REPO;

/// Signs, in lower case, that something fetches the patch set.
const FETCHES: [&str; 5] = ["refspec", "patchset_revision", "refs/changes", "gerrit-change", "git review -d"];
const HINT: &str =
    "add `ref: ${{ inputs.GERRIT_PATCHSET_REVISION }}` under `with`, or use checkout-gerrit-change-action";

pub fn check(outline: &Outline, role: &Role) -> Vec<Finding> {
    if !role.has(&Filter::Verify) {
        return Vec::new();
    }
    // If the change is fetched anywhere, a job may have its reasons to look at the branch.
    let is_fetched = outline.parts.iter().any(|part| match part.kind {
        Kind::Workflow => env_fetches(part),
        Kind::Job | Kind::Step => fetches(part, &part.node),
    });
    let mut steps_of = vec![Vec::new(); outline.parts.len()];
    for step in outline.all(Kind::Step) {
        step.parent.into_iter().for_each(|parent| steps_of[parent].push(step));
    }
    let mut findings = Vec::new();
    for (job, steps) in outline.parts.iter().zip(steps_of).filter(|(part, _)| part.kind == Kind::Job) {
        let mut callers = outline.around(job).map(|index| &outline.parts[index]);
        if env_fetches(job) || is_for_other_runs(job) || callers.any(is_for_other_runs) {
            continue;
        }
        // A script can take the ref from a variable of the workflow.
        let runs_git_fetch = |step: &Part| is_fetched && step.node.text_of("run").contains("git fetch");
        let last_fetch = steps.iter().rposition(|step| fetches(step, &step.node) || runs_git_fetch(step));
        let has_secrets = job.node.any_text(&names_secret);
        let has_own_action = steps.iter().any(|step| step.node.text_of("uses").starts_with("./"));
        for (index, step) in steps.iter().enumerate().filter(|(_, step)| takes_branch(step, role)) {
            let has = |key| with(&step.node, key).is_some();
            let is_meant = match last_fetch {
                // Without `path`, a checkout replaces whatever was fetched before it.
                Some(last) => last >= index || has("path") || has_own_action,
                // Another job tests the change. This one wants reviewed code, or a certain part of it.
                None if is_fetched => {
                    has_secrets || has_own_action || ["sparse-checkout", "path", "ref"].into_iter().any(has)
                }
                None => has_secrets && has("sparse-checkout"),
            };
            if !is_meant {
                findings.extend(step.report(Finding::new(
                    Name::BranchCheckout,
                    if is_fetched { Severity::Warning } else { Severity::Error },
                    step.line_of("uses"),
                    "this checks out the branch, not the change under review",
                    HINT,
                )));
            }
        }
    }
    findings
}

/// `node` is the part's own, or inside it.
fn fetches(part: &Part, node: &Node) -> bool {
    let is_change = |piece: &Piece| piece.is_input(&["GERRIT_REFSPEC", "GERRIT_PATCHSET_REVISION"]);
    node.any_text(&|text| {
        let text = text.lines().filter(|line| !only_prints(line)).collect::<Vec<_>>().join("\n");
        let lower = text.to_lowercase();
        FETCHES.iter().any(|sign| lower.contains(sign)) || part.values.pieces(&text).iter().any(is_change)
    })
}

fn only_prints(line: &str) -> bool {
    let prints = ["echo ", "printf "].iter().any(|command| line.trim_start().starts_with(command));
    prints && !line.contains(['>', '|', ';', '&', '`']) && !line.contains("$(")
}

fn env_fetches(part: &Part) -> bool {
    part.node.get("env").is_some_and(|env| fetches(part, env))
}

/// Every job has GITHUB_TOKEN, so that one says nothing.
fn names_secret(text: &str) -> bool {
    text.to_lowercase().split("secrets.").skip(1).any(|name| text.contains("${{") && !name.starts_with("github_token"))
}

/// Whether a condition may keep this for runs that Gerrit did not start.
fn is_for_other_runs(part: &Part) -> bool {
    let condition = part.node.text_of("if").to_lowercase();
    ["inputs.", "github.event", "env."].iter().any(|sign| condition.contains(sign))
}

fn takes_branch(step: &Part, role: &Role) -> bool {
    let repository = step.given("repository");
    let is_project = match role.is_required() {
        true => repository.iter().any(|piece| piece.is_input(&[TARGET_REPO])),
        false => repository.is_empty() || repository.iter().any(|piece| piece.is_context(&["github.repository"])),
    };
    uses(&step.node, "actions/checkout")
        && is_project
        && !is_for_other_runs(step)
        && !step.given("ref").iter().any(Piece::is_computed)
}
