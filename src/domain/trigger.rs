//! What an event asks for.

use serde::{Deserialize, Serialize};

use super::names::{COMMENT_HANDLER, MERGE, VERIFY};
use super::selection::Purpose;
use crate::config::keywords::Keywords;
use crate::domain::event::comment::{Command, Comment, Malformed};
use crate::domain::event::{Hook, Notice};
use crate::problem::Problem;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trigger {
    /// A workflow is started if its file name holds one of these.
    pub filters: Vec<String>,
    pub command: Option<Command>,
    /// An attempt at a command, which is owed an answer.
    pub malformed: Option<Malformed>,
}

impl Trigger {
    /// `None` if there is nothing to do. `account` is our own username in Gerrit.
    /// The keywords are asked for only when they matter, so a broken pattern stops nothing else.
    pub fn of(
        notice: &Notice,
        account: Option<&str>,
        keywords: impl FnOnce() -> Result<Keywords, Problem>,
    ) -> Result<Option<Self>, Problem> {
        let only = |filter: &str| Self { filters: vec![filter.to_lowercase()], ..Self::default() };
        let text = match (&notice.filter, notice.hook) {
            (Some(filter), _) => return Ok(Some(only(filter))),
            (None, Hook::PatchsetCreated | Hook::ChangeRestored) => return Ok(Some(only(VERIFY))),
            (None, Hook::ChangeMerged) => return Ok(Some(only(MERGE))),
            (None, Hook::ChangeAbandoned | Hook::ChangeDeleted) => return Ok(Some(Self::default())),
            (None, Hook::CommentAdded) => notice.comment.as_deref(),
        };
        let is_ours = account.zip(notice.author.as_deref()).is_some_and(|(us, author)| us.eq_ignore_ascii_case(author));
        let Some(comment) = text.filter(|_| !is_ours).map(Comment::parse) else { return Ok(None) };
        let malformed = match comment.command() {
            Some(Ok(command)) => return Ok(Some(Self { command: Some(command), ..only(COMMENT_HANDLER) })),
            Some(Err(malformed)) => Some(malformed),
            None => None,
        };
        let filters = keywords()?.asked_by(&comment)?;
        Ok((!filters.is_empty() || malformed.is_some()).then_some(Self { filters, command: None, malformed }))
    }

    /// Whether it asks for every verify workflow.
    pub fn verifies(&self) -> bool {
        self.filters.iter().any(|filter| reaches_every_verify(filter))
    }

    /// Takes out the filters for which [`Self::verifies`] holds.
    pub fn stop_verifying(&mut self) {
        self.filters.retain(|filter| !reaches_every_verify(filter));
    }

    pub fn merges(&self) -> bool {
        self.filters.iter().any(|filter| filter == MERGE)
    }

    /// What all of its runs are for, until they are known one by one.
    pub fn purpose(&self) -> Purpose {
        if self.merges() {
            Purpose::Merge
        } else if self.filters == [VERIFY] {
            Purpose::Verify
        } else {
            Purpose::Other
        }
    }
}

/// The empty filter is in every file name.
fn reaches_every_verify(filter: &str) -> bool {
    filter == VERIFY || filter.is_empty()
}
