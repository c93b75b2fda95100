//! Whether GitHub will take our dispatch: the trigger and its inputs.

use super::file_name::{Filter, Role};
use super::outline::{Kind, Outline};
use super::workflow::{Trigger, Workflow};
use super::{Context, Finding, Name, Severity};
use crate::domain::inputs::{GERRIT_COMMENT, NINE, TARGET_REPO};
use crate::domain::names;
use crate::text::excerpt;

const DISPATCH: &str = "workflow_dispatch";
const RENAME: &str = "if it is only called by other workflows, take `gerrit` out of its name";
/// GitHub's limit.
const MAX_INPUTS: usize = 25;

pub fn check(workflow: &Workflow, role: &Role) -> Vec<Finding> {
    let Some(trigger) = workflow.trigger(DISPATCH) else {
        let hint = match workflow.trigger("workflow_call") {
            Some(_) => RENAME,
            None => "add it under `on`, with the inputs that `g2p new verify` writes",
        };
        let message = format!("there is no `{DISPATCH}` trigger, so GitHub refuses to start this workflow");
        return vec![Finding::error(Name::NoDispatch, workflow.line_of("on"), message, hint)];
    };
    let too_many = trigger.inputs().get(MAX_INPUTS).map(|(name, _)| {
        let message = format!("there are {} inputs, and GitHub allows {MAX_INPUTS}", trigger.inputs().len());
        Finding::error(Name::TooManyInputs, name.line, message, "move settings to `env` or to repository variables")
    });
    unsent(&trigger, role).into_iter().chain(undeclared(&trigger, role)).chain(too_many).collect()
}

/// A library may name its files as it likes. Beside a workflow that Gerrit starts, the name starts them too.
pub fn called_and_started(outline: &Outline, context: &Context) -> Vec<Finding> {
    let mut findings = Vec::new();
    for part in outline.all(Kind::Workflow).filter(|part| part.file.is_only_reusable()) {
        let Some(file) = part.called.as_ref().and_then(|called| called.path.rsplit('/').next()) else { continue };
        if Role::of(file, context).is_started() {
            let message = format!("by its name g2p starts this file too, which GitHub refuses without `{DISPATCH}`");
            findings.extend(part.report(Finding::error(Name::NoDispatch, part.line_of("on"), message, RENAME)));
        }
    }
    findings
}

/// For a file whose name asks for no event: does it expect our inputs all the same?
pub fn unreached(workflow: &Workflow, role: &Role) -> Option<Finding> {
    // With a schedule or another trigger, it has a life of its own.
    let trigger = workflow.trigger(DISPATCH).filter(|_| workflow.triggers().len() == 1)?;
    // A release workflow may borrow one or two of the names.
    if NINE.iter().filter(|name| trigger.declares(name)).count() <= NINE.len() / 2 {
        return None;
    }
    if names::is_gerrit(role.file) {
        return Some(Finding::warning(
            Name::NoFilter,
            trigger.inputs_line(),
            format!("`{}` takes Gerrit's inputs but has no filter in its name, so it never starts", role.file),
            "put `verify`, `merge` or `comment-handler` in the name; for a site's own filter, pass --filter WORD",
        ));
    }
    let is_certain = role.lacks_only_gerrit();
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
            Name::UndeclaredInput,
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
            findings.push(Finding::error(Name::UnsentInput, name.line, message, hint));
        }
    }
    findings
}
