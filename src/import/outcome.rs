//! How an import has ended, for `g2p import`, `g2p log` and `g2p status`.

use serde::{Deserialize, Serialize};

use super::known::Known;
use super::obstacle::Obstacle;
use crate::domain::decide::Level;
use crate::domain::event::{ChangeNumber, Patchset};
use crate::gerrit::Status;
use crate::problem::Problem;

/// What an import has done, or in a dry run would do.
pub type Notes = Vec<(Level, String)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Imported,
    AwaitingApproval,
    /// Importing would undo what someone has done in Gerrit.
    Held,
    Refused,
    Merged,
    Closed,
    /// It is one of our own temporary pull requests.
    Ignored,
    /// A dry run has found something to do.
    Planned,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    pub pull_request: String,
    pub head: Option<String>,
    pub is_open: bool,
    pub state: State,
    pub changes: Vec<ImportedChange>,
    /// Why it is not in Gerrit as it stands, with the next step.
    pub why: Option<Problem>,
    /// That step is the administrator's.
    pub is_sites_fault: bool,
    /// Looking again later may help, even without news.
    pub may_pass: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ImportedChange {
    pub number: ChangeNumber,
    pub url: String,
    pub patchset: Patchset,
    pub status: String,
    /// Gerrit's `meta_rev_id`.
    pub version: String,
}

impl State {
    pub fn words(self) -> &'static str {
        match self {
            Self::Imported => "imported",
            Self::AwaitingApproval => "awaiting approval",
            Self::Held => "held",
            Self::Refused => "refused",
            Self::Merged => "merged",
            Self::Closed => "closed",
            Self::Ignored => "ignored",
            Self::Planned => "planned",
        }
    }
}

impl ImportedChange {
    pub(super) fn of(change: &Known, url: String) -> Self {
        let status = match change.status {
            Status::Open => "open",
            Status::Merged => "merged",
            Status::Abandoned => "abandoned",
        };
        Self {
            number: change.number,
            url,
            patchset: change.current,
            status: status.into(),
            version: change.version.clone(),
        }
    }
}

impl Outcome {
    pub(super) fn stopped_by(self, obstacle: &Obstacle) -> Self {
        let (matter, next) = obstacle.explain();
        let why = Problem::quoting(matter, obstacle.cure().map_or(next, String::from));
        Self {
            state: obstacle.state(),
            why: Some(why),
            is_sites_fault: obstacle.cure().is_some(),
            may_pass: obstacle.may_pass(),
            ..self
        }
    }
}
