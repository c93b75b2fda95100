//! What an event asks for.

use serde::{Deserialize, Serialize};

use super::event::comment::{Command, Comment, Malformed};
use super::event::{Hook, Notice};
use super::keywords::Keywords;
use super::names::{COMMENT_HANDLER, MERGE, VERIFY};
use super::route::Source;
use super::selection::Choice;
use crate::problem::Problem;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trigger {
    /// A workflow is started if its file name holds one of these.
    pub filters: Vec<String>,
    pub command: Option<Command>,
    /// An attempt at a command, which is owed an answer.
    pub malformed: Option<Malformed>,
    /// From `g2p rerun`, `g2p cancel`, or their buttons.
    #[serde(default)]
    pub action: Option<Action>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// Without a workflow, the verify workflows that did not pass.
    Rerun(Target),
    Cancel(Target),
}

/// What is left out matches all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub workflow: Option<String>,
    pub repository: Option<String>,
}

impl Target {
    pub fn matches(&self, choice: &Choice) -> bool {
        self.workflow.as_ref().is_none_or(|workflow| *workflow == choice.file) && self.covers(&choice.source)
    }

    pub fn covers(&self, source: &Source) -> bool {
        self.repository.as_ref().is_none_or(|repository| *repository == source.to_string())
    }
}

impl Trigger {
    pub fn only(filter: &str) -> Self {
        Self { filters: vec![filter.to_lowercase()], ..Self::default() }
    }

    pub fn of_action(action: Action) -> Self {
        let (Action::Rerun(target) | Action::Cancel(target)) = &action;
        let trigger = Self::only(target.workflow.as_deref().unwrap_or(VERIFY));
        Self { action: Some(action), ..trigger }
    }

    /// `None` if there is nothing to do. `account` is our own username in Gerrit.
    /// The keywords are asked for only when they matter, so a broken pattern stops nothing else.
    pub fn of(
        notice: &Notice,
        account: Option<&str>,
        keywords: impl FnOnce() -> Result<Keywords, Problem>,
    ) -> Result<Option<Self>, Problem> {
        let text = match (&notice.filter, notice.hook) {
            (Some(filter), _) => return Ok(Some(Self::only(filter))),
            (None, Hook::PatchsetCreated | Hook::ChangeRestored) => return Ok(Some(Self::only(VERIFY))),
            (None, Hook::ChangeMerged) => return Ok(Some(Self::only(MERGE))),
            (None, Hook::ChangeAbandoned | Hook::ChangeDeleted) => return Ok(Some(Self::default())),
            (None, Hook::CommentAdded) => notice.comment.as_deref(),
        };
        let is_ours = account.is_some_and(|us| notice.actor.is_named(us));
        let Some(comment) = text.filter(|_| !is_ours).map(Comment::parse) else { return Ok(None) };
        let malformed = match comment.command() {
            Some(Ok(command)) => return Ok(Some(Self { command: Some(command), ..Self::only(COMMENT_HANDLER) })),
            Some(Err(malformed)) => Some(malformed),
            None => None,
        };
        let filters = keywords()?.asked_by(&comment)?;
        Ok((!filters.is_empty() || malformed.is_some()).then_some(Self { filters, malformed, ..Self::default() }))
    }

    /// Whether it asks for every verify workflow.
    pub fn verifies(&self) -> bool {
        self.action.is_none() && self.filters.iter().any(|filter| reaches_every_verify(filter))
    }

    /// Whether it asks for nothing but verify workflows.
    pub fn verifies_only(&self) -> bool {
        self.filters == [VERIFY] && !matches!(self.action, Some(Action::Cancel(_)))
    }

    pub fn reruns_failures(&self) -> bool {
        matches!(&self.action, Some(Action::Rerun(target)) if target.workflow.is_none())
    }

    /// Takes out what can only be for the current patch set.
    pub fn stop_verifying(&mut self) {
        self.filters.retain(|filter| self.action.is_none() && !reaches_every_verify(filter));
    }

    pub fn merges(&self) -> bool {
        self.filters.iter().any(|filter| filter == MERGE)
    }
}

/// The empty filter is in every file name.
fn reaches_every_verify(filter: &str) -> bool {
    filter == VERIFY || filter.is_empty()
}
