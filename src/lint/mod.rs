//! Checks on workflow files. All but [`files`] is pure.

mod checkout;
mod concurrency;
mod dispatch;
mod expression;
mod file_name;
pub mod files;
mod ignore;
mod injection;
mod name;
mod outline;
mod project;
mod report;
mod run_name;
mod values;
mod votes;
mod workflow;
mod yaml;

use std::rc::Rc;

use file_name::Role;
use ignore::Ignores;
pub use name::Name;
use outline::{Outline, Repository};
pub use report::{Finding, Report, Severity};
pub use run_name::may_lack_run_ids;
use workflow::Workflow;

use crate::domain::repo::Host;

/// What a file cannot tell about itself.
#[derive(Clone, Debug, Default)]
pub struct Context {
    /// The filters of the site's mapping. `verify`, `merge` and `comment-handler` count whether or not they are here.
    pub filters: Vec<String>,
    /// Whether the file is in the repository of required workflows.
    pub in_required_repo: bool,
    /// Whether g2p is known to start workflows in this repository, so that it is no mere library.
    pub is_mirror: bool,
    /// Whether the server may start a run without returning its id.
    pub needs_run_names: bool,
}

impl Context {
    /// For files that were read from a mirror, or from the repository of required workflows.
    pub fn on_host(host: &Host, filters: Vec<String>, in_required_repo: bool) -> Self {
        Self { filters, in_required_repo, is_mirror: true, needs_run_names: may_lack_run_ids(&host.section) }
    }
}

/// Checks a GitHub workflow by itself. `file_name` has no folder, and `text` is as [`crate::text::decode`] gives it.
pub fn check(file_name: &str, text: &str, context: &Context) -> Report {
    check_in(None, file_name, text, context)
}

/// With a repository, also checks the files there that the workflow calls.
fn check_in(repository: Option<&dyn Repository>, file_name: &str, text: &str, context: &Context) -> Report {
    let role = Role::of(file_name, context);
    let workflow = match Workflow::parse(text) {
        Ok(workflow) => Rc::new(workflow),
        Err(mut refusal) => {
            // A file that we would never start is not ours to fail.
            if !role.is_chosen() {
                refusal.severity = Severity::Warning;
            }
            return Report::new(role.answers(), Ignores::read(text).apply([role.faults(), vec![refusal]].concat()));
        }
    };
    let outline = Outline::of(&workflow, repository);
    let mut findings = [injection::check(&workflow, &outline, &role), project::check(&outline, &role)].concat();
    findings.extend_from_slice(&outline.faults);
    // A reusable workflow gets its inputs from its caller, whatever its name.
    let is_library = match role.is_started() {
        true => workflow.is_only_reusable() && !context.is_mirror,
        false => workflow.trigger("workflow_call").is_some(),
    };
    if is_library || !role.is_chosen() {
        findings.extend(dispatch::unreached(&workflow, &role));
        return Report::new(Vec::new(), workflow.ignores.apply(findings));
    }
    findings.extend(role.faults());
    findings.extend(dispatch::check(&workflow, &role));
    findings.extend(dispatch::called_and_started(&outline, context));
    findings.extend(run_name::check(&workflow, &role).filter(|_| context.needs_run_names));
    findings.extend(concurrency::check(&outline, &role));
    findings.extend(checkout::check(&outline, &role));
    findings.extend(votes::check(&outline, &role));
    findings.extend(workflow.merge_key.map(|line| {
        let hint = "alias the whole value, or write it out";
        Finding::warning(Name::MergeKey, line, "GitHub does not support the merge key `<<`", hint)
    }));
    let report = Report::new(role.answers(), workflow.ignores.apply(findings));
    Report { group: concurrency::group(&outline, &role), ..report }
}

/// Checks a file of `.gitlab/workflows`, by its name alone.
pub fn check_name(file_name: &str, context: &Context) -> Report {
    let role = Role::of(file_name, context);
    let unmarked = role.lacks_only_gerrit().then(|| role.unmarked(1, Severity::Warning));
    Report::new(role.answers(), role.faults().into_iter().chain(unmarked).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::repo::Platform;

    #[test]
    fn a_mirror_is_no_library_and_its_host_decides_on_run_names() {
        let names = |section: &str| -> Vec<Name> {
            let host = Host { section: section.into(), platform: Platform::GitHub, port: None };
            let report = check("gerrit-verify.yaml", "on: workflow_call", &Context::on_host(&host, Vec::new(), false));
            report.findings.iter().map(|finding| finding.name).collect()
        };
        assert_eq!(names("github.com"), [Name::NoDispatch]);
        assert_eq!(names("notgithub.com"), [Name::NoDispatch, Name::UnmatchedRun]);
    }

    #[test]
    fn damaged_workflows_get_findings_on_lines_that_exist() {
        let example: Vec<char> = include_str!("../../examples/workflows/gerrit-verify.yaml").chars().collect();
        let pieces =
            ["${{", "}}", "'", "\"", "(", "[", "{", "]", "&a ", "*a", "<<: ", "\n", ": ", "- ", "é", "||", "\0"];
        let mut random = fastrand::Rng::with_seed(6);
        let mut faulted = 0;
        for _ in 0..500 {
            let mut letters = example.clone();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..letters.len() - 8);
                letters.splice(at..at + random.usize(..8), random.choice(pieces).unwrap().chars());
            }
            let text = String::from_iter(letters);
            let report = check("gerrit-verify.yaml", &text, &Context::default());
            let lines = 1..=text.lines().count();
            assert!(report.findings.iter().all(|finding| lines.contains(&finding.line)), "{report:?}\n{text}");
            faulted += usize::from(!report.findings.is_empty());
        }
        assert!(faulted > 100, "{faulted}");
    }
}
