//! A project's rules, and what they say of an event. Each ruling names the rule that gave it.

use std::time::Duration;

use globset::GlobSet;

use super::event::{Hook, Notice};
use super::lookup::ChangeFacts;
use super::pull_request::WaitingRule;
use crate::pattern::{Pattern, Regex};
use crate::problem::Problem;

/// In `trusted_uploaders`, it trusts all.
pub const EVERYONE: &str = "everyone";
const QUIET_PERIOD: Duration = Duration::from_mins(2);

/// A setting, with the words that name it in a decision.
#[derive(Clone, Debug)]
pub struct Rule<T> {
    pub value: T,
    pub name: String,
}

/// `None` leaves what an earlier section said; an empty value undoes it.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    pub enabled: Option<Rule<bool>>,
    pub branches: Option<Rule<Vec<Pattern>>>,
    pub skip_kinds: Option<Rule<Vec<String>>>,
    pub skip_subject: Option<Rule<Option<Regex>>>,
    pub skip_wip: Option<Rule<bool>>,
    pub skip_if_only: Option<Rule<GlobSet>>,
    pub trusted_uploaders: Option<Rule<Vec<String>>>,
    pub run_as: Option<Rule<RunAs>>,
    pub pull_request_repo: Option<Rule<Option<String>>>,
    pub expect: Option<Rule<Vec<String>>>,
    pub quiet_period: Option<Rule<Option<Duration>>>,
}

/// How a patch set is verified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RunAs {
    #[default]
    Workflows,
    PullRequest,
}

/// Each with its reason.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ruling {
    /// Nothing runs here, whoever asks.
    pub off: Option<String>,
    /// It is skipped if the patch set before it is verified.
    pub same_code: Option<String>,
    pub skip: Option<String>,
    /// The rule that holds it while the change is work in progress.
    pub wip_rule: Option<String>,
}

/// The `skip_` rules are for what nobody asked for. Whoever asks by keyword or by hand overrides them.
fn may_skip(notice: &Notice) -> bool {
    matches!(notice.hook, Hook::PatchsetCreated | Hook::ChangeRestored) && !notice.by_administrator
}

impl Rules {
    pub fn needs_change(&self, notice: &Notice) -> bool {
        let asks = self.skip_subject.is_some() || self.skip_wip.is_some() || self.skip_if_only.is_some();
        (may_skip(notice) && asks) || self.trusted().is_some() || self.opens_pull_requests()
    }

    pub fn needs_files(&self, notice: &Notice) -> bool {
        may_skip(notice) && self.skip_if_only.as_ref().is_some_and(|rule| !rule.value.is_empty())
    }

    /// The users and groups whose uploads run at once; `None` if all do.
    pub fn trusted(&self) -> Option<&[String]> {
        let names = self.trusted_uploaders.as_ref()?.value.as_slice();
        let trusts_all = names.is_empty() || names.iter().any(|name| name.eq_ignore_ascii_case(EVERYONE));
        (!trusts_all).then_some(names)
    }

    pub fn opens_pull_requests(&self) -> bool {
        self.run_as.as_ref().is_some_and(|rule| rule.value == RunAs::PullRequest)
    }

    pub fn waiting_rule(&self) -> WaitingRule {
        WaitingRule {
            expect: self.expect.as_ref().map(|rule| rule.value.clone()).unwrap_or_default(),
            quiet_period: self.quiet_period.as_ref().and_then(|rule| rule.value).unwrap_or(QUIET_PERIOD),
        }
    }

    /// A pull request runs the change's own workflow files with the repository's secrets, so the site must have said
    /// whose changes may do that.
    pub fn require_trust_rule(&self) -> Result<(), Problem> {
        let has_rule = self.trusted_uploaders.as_ref().is_some_and(|rule| !rule.value.is_empty());
        match &self.run_as {
            Some(rule) if self.opens_pull_requests() && !has_rule => Err(Problem::usage(
                format!("{} would give any uploader the repository's secrets", rule.name),
                "set `trusted_uploaders` for the project to the users and groups who may have them",
            )),
            _ => Ok(()),
        }
    }

    /// What Gerrit could not tell skips nothing: `facts` is then `None`, and `files` empty.
    pub fn judge(&self, notice: &Notice, facts: Option<&ChangeFacts>, files: &[String]) -> Result<Ruling, Problem> {
        let mut ruling = Ruling { off: self.why_off(notice)?, ..Ruling::default() };
        if !may_skip(notice) {
            return Ok(ruling);
        }
        if let (Some(rule), Some(kind)) = (&self.skip_kinds, &notice.kind)
            && rule.value.contains(kind)
        {
            ruling.same_code = Some(format!("{kind} is among {}", rule.name));
        }
        if let Some(rule) = &self.skip_if_only
            && !files.is_empty()
            && files.iter().all(|file| rule.value.is_match(file))
        {
            ruling.skip = Some(format!("every changed file matches {}", rule.name));
        }
        if let (Some(Rule { value: Some(regex), name }), Some(facts)) = (&self.skip_subject, facts)
            && regex.is_match(&facts.subject)?
        {
            ruling.skip = Some(format!("the subject matches {name}"));
        }
        ruling.wip_rule = self.skip_wip.as_ref().filter(|rule| rule.value).map(|rule| rule.name.clone());
        Ok(ruling)
    }

    fn why_off(&self, notice: &Notice) -> Result<Option<String>, Problem> {
        // Gerrit names a branch without `refs/heads/`, and any other ref in full.
        if notice.branch.starts_with("refs/") {
            return Ok(Some(format!("`{}` is no branch", notice.branch)));
        }
        if let Some(rule) = self.enabled.as_ref().filter(|rule| !rule.value) {
            return Ok(Some(format!("{} turns this project off", rule.name)));
        }
        if let Some(rule) = self.branches.as_ref().filter(|rule| !rule.value.is_empty())
            && !Pattern::any(&rule.value, &notice.branch)?
        {
            return Ok(Some(format!("branch `{}` is not among {}", notice.branch, rule.name)));
        }
        Ok(None)
    }
}
