//! Checks on workflow files. All but [`files`] is pure.

mod concurrency;
mod dispatch;
mod expression;
mod file_name;
pub mod files;
mod injection;
mod report;
mod run_name;
mod steps;
mod workflow;
mod yaml;

pub use concurrency::compare_groups;
use file_name::Role;
pub use report::{Finding, Report, Severity};
use workflow::Workflow;

/// What a file cannot tell about itself.
#[derive(Clone, Debug, Default)]
pub struct Context {
    /// The filters of the site's mapping. `verify`, `merge` and `comment-handler` count whether or not they are here.
    pub filters: Vec<String>,
    /// Whether the file is in the repository of required workflows.
    pub in_required_repo: bool,
}

/// Checks a GitHub workflow. `file_name` has no folder, and `text` is as [`crate::text::decode`] gives it.
pub fn check(file_name: &str, text: &str, context: &Context) -> Report {
    let role = Role::of(file_name, context);
    let document = match yaml::parse(text) {
        Ok(document) => document,
        Err(mut refusal) => {
            // A file that we would never start is not ours to fail.
            if !role.is_chosen() {
                refusal.severity = Severity::Warning;
            }
            return Report::new(role.answers(), [role.faults(), vec![refusal]].concat());
        }
    };
    let workflow = Workflow::new(&document);
    let mut findings = injection::check(&workflow, &role);
    if !role.is_started() && workflow.trigger("workflow_call").is_some() {
        // A reusable workflow gets its inputs from its caller, whatever its name.
        return Report::new(Vec::new(), findings);
    }
    if !role.is_chosen() {
        findings.extend(dispatch::unreached(&workflow, &role));
        return Report::new(Vec::new(), findings);
    }
    findings.extend(role.faults());
    findings.extend(dispatch::check(&workflow, &role));
    findings.extend(run_name::check(&workflow, &role));
    findings.extend(concurrency::check(&workflow, &role));
    findings.extend(steps::checkouts(&workflow, &role));
    findings.extend(steps::votes(&workflow, &role));
    findings.extend(document.merge_key.map(|line| {
        Finding::warning(line, "GitHub does not support the merge key `<<`", "alias the whole value, or write it out")
    }));
    Report { group: concurrency::group(&workflow, &role), ..Report::new(role.answers(), findings) }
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
