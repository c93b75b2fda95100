//! Whether GitHub will take our dispatch: the trigger and its inputs.

use super::file_name::{Filter, Role};
use super::workflow::{Trigger, Workflow};
use super::{Finding, Severity};
use crate::domain::inputs::{GERRIT_COMMENT, NINE, TARGET_REPO};
use crate::domain::names;
use crate::text::excerpt;

const DISPATCH: &str = "workflow_dispatch";
/// GitHub's limit.
const MAX_INPUTS: usize = 25;

pub fn check(workflow: &Workflow, role: &Role) -> Vec<Finding> {
    let Some(trigger) = workflow.trigger(DISPATCH) else {
        let hint = match workflow.trigger("workflow_call") {
            Some(_) => "if it is only called by other workflows, take `gerrit` out of its name",
            None => "add it under `on`, with the inputs that `g2p new verify` writes",
        };
        let message = format!("there is no `{DISPATCH}` trigger, so GitHub refuses to start this workflow");
        return vec![Finding::error(workflow.line_of("on"), message, hint)];
    };
    let too_many = trigger.inputs().get(MAX_INPUTS).map(|(name, _)| {
        let message = format!("there are {} inputs, and GitHub allows {MAX_INPUTS}", trigger.inputs().len());
        Finding::error(name.line, message, "move settings to `env` or to repository variables")
    });
    unsent(&trigger, role).into_iter().chain(undeclared(&trigger, role)).chain(too_many).collect()
}

/// For a file whose name asks for no event: does it expect our inputs all the same?
pub fn unreached(workflow: &Workflow, role: &Role) -> Option<Finding> {
    let trigger = workflow.trigger(DISPATCH)?;
    // A release workflow may borrow one or two of the names.
    if NINE.iter().filter(|name| trigger.declares(name)).count() <= NINE.len() / 2 {
        return None;
    }
    if names::is_gerrit(role.file) {
        return Some(Finding::warning(
            trigger.inputs_line(),
            format!("`{}` takes Gerrit's inputs but has no filter in its name, so it never starts", role.file),
            "put `verify`, `merge` or `comment-handler` in the name; for a site's own filter, pass --filter WORD",
        ));
    }
    let is_certain = role.lacks_only_gerrit() && workflow.triggers().len() == 1;
    Some(role.unmarked(trigger.inputs_line(), if is_certain { Severity::Error } else { Severity::Warning }))
}

fn sent(filter: &Filter, role: &Role) -> Vec<&'static str> {
    let comment = (*filter == Filter::CommentHandler).then_some(GERRIT_COMMENT);
    NINE.into_iter().chain(comment).chain(role.is_required().then_some(TARGET_REPO)).collect()
}

fn undeclared(trigger: &Trigger, role: &Role) -> Option<Finding> {
    let mut missing: Vec<&str> = role.filters.iter().flat_map(|filter| sent(filter, role)).collect();
    missing.retain(|name| !trigger.declares(name));
    missing.sort_unstable();
    missing.dedup();
    (!missing.is_empty()).then(|| {
        Finding::error(
            trigger.inputs_line(),
            format!("sent but not declared, so GitHub refuses the run: {}", missing.join(", ")),
            format!("declare each under `on.{DISPATCH}.inputs`, in capitals, with `type: string`"),
        )
    })
}

fn unsent(trigger: &Trigger, role: &Role) -> Vec<Finding> {
    // A keyword that starts every Gerrit workflow is the site's choice, and no fault of a comment handler.
    let everything = Filter::Keyword(String::new());
    let filters = || role.filters.iter().filter(|&filter| *filter != everything || role.filters.len() == 1);
    let mut findings = Vec::new();
    for (name, input) in trigger.inputs() {
        let needs_value = input.get("required").is_some_and(|it| it.is_true()) && input.text_of("default").is_empty();
        if let Some(filter) = filters().find(|filter| needs_value && !sent(filter, role).contains(&name.text())) {
            let cure = "give it a `default`, or set `required: false`";
            let hint = match name.text() {
                GERRIT_COMMENT => format!("only `comment-handler` files get it; {cure}"),
                TARGET_REPO => format!("only `required` files get it; {cure}"),
                _ => cure.to_owned(),
            };
            let message = format!("the input `{}` is required but never sent on {filter}", excerpt(name.text(), 60));
            findings.push(Finding::error(name.line, message, hint));
        }
    }
    findings
}
