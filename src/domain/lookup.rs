//! What Gerrit and the platforms showed when they were asked. Not knowing is a value in each.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::Outcome;
use super::change::ChangeStatus;
use super::event::{Patchset, Person, Revision};
use super::selection::Workflow;
use crate::problem::Problem;
use crate::time::Time;

#[derive(Clone, Debug)]
pub enum ChangeLookup {
    Seen(Box<ChangeFacts>),
    /// Private, restricted or deleted: Gerrit answers alike for all three.
    Hidden,
    Failed,
    NotAsked,
}

impl ChangeLookup {
    pub fn facts(&self) -> Option<&ChangeFacts> {
        match self {
            Self::Seen(facts) => Some(facts),
            _ => None,
        }
    }

    pub fn is_private(&self) -> bool {
        matches!(self, Self::Hidden) || self.facts().is_some_and(|facts| facts.is_private)
    }
}

/// A lookup, with when the question was sent. Answers can overtake each other.
#[derive(Clone, Debug)]
pub struct Look {
    pub asked: Time,
    pub found: ChangeLookup,
}

#[derive(Clone, Debug, Default)]
pub struct ChangeFacts {
    pub status: ChangeStatus,
    pub branch: String,
    pub subject: String,
    pub is_private: bool,
    pub is_wip: bool,
    /// The current one, and older ones if they were asked for.
    pub patchsets: Vec<PatchsetFacts>,
    /// On the current patch set; `None` if Gerrit did not show the label.
    pub our_vote: Option<i8>,
}

#[derive(Clone, Debug)]
pub struct PatchsetFacts {
    pub number: Patchset,
    pub revision: Revision,
    pub uploader: Option<Person>,
    /// Whoever rebased it in the uploader's name, and so chose its parent.
    pub real_uploader: Option<Person>,
}

impl ChangeFacts {
    pub fn current(&self) -> Option<Patchset> {
        self.patchsets.iter().map(|patchset| patchset.number).max()
    }

    /// `commit` may be abbreviated.
    pub fn patchset_of(&self, commit: &Revision) -> Option<&PatchsetFacts> {
        self.patchsets.iter().find(|patchset| patchset.revision.as_str().starts_with(commit.as_str()))
    }
}

/// A repository's workflows.
#[derive(Clone, Debug)]
pub enum Listing {
    /// `branch` is where they run.
    Found {
        workflows: Vec<Workflow>,
        branch: String,
    },
    /// It does not exist, or the credential cannot see it.
    NoRepository,
    NoBranch,
}

/// Whether a mirror has what the workflows will check out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Replication {
    Done,
    Lacking,
    CannotTell(Problem),
    /// Nothing is awaited, or the site does not wait.
    NotAsked,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunLink {
    pub id: u64,
    pub url: Option<String>,
}

/// How a platform answered a request to start a run.
#[derive(Clone, Debug)]
pub enum Dispatch {
    /// Older GitHub Enterprise Servers do not say which run they started.
    Started(Option<RunLink>),
    /// The workflow's own rules left no job.
    NothingToRun,
    /// GitHub lists the workflows of all branches, and deleted ones.
    NotOnBranch,
    /// The platform rejects the workflow's file as it is on that branch.
    Rejected(Problem),
    /// The platform cannot be given the change's or the comment's text whole.
    Unpassable(Problem),
}

/// A run in the platform's list of a workflow's, or on GitLab a project's, runs.
#[derive(Clone, Debug)]
pub struct ListedRun {
    pub link: RunLink,
    pub name: String,
    pub branch: Option<String>,
    /// On our clock, to within a second or two.
    pub created: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunStatus {
    Running,
    /// Blocked until a person acts on the platform.
    Manual,
    Passed,
    Failed,
    Cancelled,
    Skipped,
    /// It ended without a verdict.
    Unclear,
}

impl RunStatus {
    /// `None` until it has ended.
    pub fn outcome(self) -> Option<Outcome> {
        match self {
            Self::Running | Self::Manual => None,
            Self::Passed => Some(Outcome::Passed),
            Self::Failed => Some(Outcome::Failed),
            Self::Cancelled => Some(Outcome::Cancelled),
            Self::Skipped => Some(Outcome::Skipped),
            Self::Unclear => Some(Outcome::Lost),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Progress {
    pub status: RunStatus,
    /// Rises when the run is run again on the platform, so that an answer about an earlier round can be told.
    pub round: Option<i64>,
    pub took: Option<Duration>,
    /// Of a run that failed or was cancelled.
    pub failed_jobs: Vec<FailedJob>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedJob {
    pub name: String,
    pub url: Option<String>,
    pub steps: Vec<FailedStep>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedStep {
    pub name: String,
    pub url: Option<String>,
}
