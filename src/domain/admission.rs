//! Whether a project's rules let an event through. Each verdict names the rule that gave it.

use crate::config::rules::{Rule, Rules};
use crate::domain::event::{Hook, Notice};
use crate::gerrit::Change;
use crate::pattern::Pattern;
use crate::problem::Problem;

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Go,
    Skip(String),
    /// Until the change is no longer work in progress.
    Hold(String),
}

/// The `skip_` rules are for new patch sets. Whoever asks by keyword or by hand overrides them.
fn may_skip(notice: &Notice) -> bool {
    notice.hook == Hook::PatchsetCreated && !notice.by_administrator
}

/// The rules that need nothing from Gerrit. `Some` says why the event is skipped.
pub fn by_notice(rules: &Rules, notice: &Notice) -> Result<Option<String>, Problem> {
    if let Some(rule) = rules.enabled.as_ref().filter(|rule| !rule.value) {
        return Ok(Some(format!("{} turns this project off", rule.name)));
    }
    if let Some(rule) = rules.branches.as_ref().filter(|rule| !rule.value.is_empty())
        && !Pattern::any(&rule.value, &notice.branch)?
    {
        return Ok(Some(format!("branch `{}` is not among {}", notice.branch, rule.name)));
    }
    let kind = rules.skip_kinds.as_ref().zip(notice.kind.as_ref()).filter(|_| may_skip(notice));
    Ok(kind
        .filter(|(rule, kind)| rule.value.contains(kind))
        .map(|(rule, kind)| format!("{kind} is among {}", rule.name)))
}

pub fn needs_change(rules: &Rules, notice: &Notice) -> bool {
    may_skip(notice) && (rules.skip_subject.is_some() || rules.skip_wip.is_some() || rules.skip_if_only.is_some())
}

pub fn needs_files(rules: &Rules, notice: &Notice) -> bool {
    may_skip(notice) && rules.skip_if_only.as_ref().is_some_and(|rule| !rule.value.is_empty())
}

/// The rules about what only Gerrit knows. `files` is empty if they are unknown.
pub fn by_change(rules: &Rules, notice: &Notice, change: &Change, files: &[String]) -> Result<Verdict, Problem> {
    if !may_skip(notice) {
        return Ok(Verdict::Go);
    }
    if let Some(Rule { value: Some(regex), name }) = &rules.skip_subject
        && regex.is_match(&change.subject)?
    {
        return Ok(Verdict::Skip(format!("the subject matches {name}")));
    }
    if let Some(rule) = &rules.skip_if_only
        && !files.is_empty()
        && files.iter().all(|file| rule.value.is_match(file))
    {
        return Ok(Verdict::Skip(format!("every changed file matches {}", rule.name)));
    }
    Ok(match &rules.skip_wip {
        Some(rule) if rule.value && change.work_in_progress => {
            Verdict::Hold(format!("the change is work in progress, and {} is on", rule.name))
        }
        _ => Verdict::Go,
    })
}
