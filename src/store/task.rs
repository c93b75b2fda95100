//! The pieces of work that an event turns into, as stored. Fields added later need a default.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::EventId;
use crate::domain::event::comment::Malformed;
use crate::domain::event::{Hook, Notice, Patchset};
use crate::domain::route::Route;
use crate::domain::selection::{Choice, Purpose};
use crate::platform::RunLink;
use crate::problem::Problem;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TaskId(pub i64);

#[derive(Clone, Debug)]
pub struct Task {
    pub id: TaskId,
    pub event: EventId,
    pub work: Work,
    pub status: Status,
    pub due: Option<Time>,
    /// When it entered its present stage, or ended.
    pub since: Time,
    /// Failures in a row.
    pub attempts: u32,
    /// What it waits for, or why it failed.
    pub trouble: Option<Problem>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Waiting,
    /// Behind an earlier task in its line.
    Blocked,
    /// Until the change is public, or ready.
    Held,
    /// Until a setting or a credential is mended.
    Parked,
    Done,
    Failed,
}

impl Status {
    pub fn is_open(self) -> bool {
        !matches!(self, Self::Done | Self::Failed)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    /// Decide whether the event starts anything, and where.
    Admit,
    /// Wait for replication, and choose among one repository's workflows.
    Survey {
        route: Route,
        /// The mirror answered 404.
        missing: bool,
    },
    Run(Run),
    Post(Post),
}

/// What a task does next. The earlier stages are served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Admit,
    Start,
    Survey,
    Post,
    /// The first looks for a run whose id we were not told.
    Identify,
    Follow,
    Ended,
}

impl Stage {
    /// Whether a workflow has yet to be started.
    pub fn is_dispatch(self) -> bool {
        self <= Self::Survey
    }
}

/// One workflow, for one event and one mirror.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub choice: Choice,
    pub state: RunState,
    /// When the first request that may have arrived was sent.
    pub sent: Option<Time>,
    /// By when a run that the last request started is in the platform's list.
    pub listed_by: Option<Time>,
    /// It was refused because the credential lacks a permission.
    pub is_forbidden: bool,
    pub link: Option<RunLink>,
    /// Looks in a row that did not find it.
    pub misses: u32,
    pub took: Option<Duration>,
    pub failed_jobs: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunState {
    Waiting,
    /// A request went out, and we have not heard that it worked or failed.
    Unsure,
    Started,
    Cancelling,
    Ended(Outcome),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    Failed,
    Cancelled,
    /// The workflow's own conditions left no job.
    Skipped,
    /// It started, and we do not know how it ended.
    Lost,
    Refused,
    /// Every attempt until `give_up_after` failed.
    Undelivered,
    /// A newer patch set came, or the change was abandoned, before it started.
    Withdrawn,
}

impl Run {
    pub fn new(choice: Choice) -> Self {
        Self {
            choice,
            state: RunState::Waiting,
            sent: None,
            listed_by: None,
            is_forbidden: false,
            link: None,
            misses: 0,
            took: None,
            failed_jobs: Vec::new(),
        }
    }

    pub fn has_started(&self) -> bool {
        match self.state {
            RunState::Waiting | RunState::Unsure => false,
            RunState::Ended(Outcome::Refused | Outcome::Undelivered | Outcome::Withdrawn) => false,
            RunState::Ended(Outcome::Skipped) => self.link.is_some(),
            _ => true,
        }
    }

    pub fn url(&self) -> Option<&str> {
        self.link.as_ref()?.url.as_deref()
    }

    /// Its state in one word, as in JSON output and templates.
    pub fn state_name(&self) -> String {
        match self.state {
            RunState::Ended(outcome) => super::to_word(&outcome),
            state => super::to_word(&state),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Post {
    pub topic: Topic,
    /// A request went out, and the comment may be there.
    pub unsure: bool,
    /// The comment is there, and only its vote is still owed.
    pub vote_only: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    ClearVote,
    Started,
    Summary,
    Answer(Answer),
}

/// Why a comment started nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Cooldown {
        until: Time,
    },
    NotAllowed,
    Malformed(Malformed),
    NoHandler,
    /// `enabled` or `branches` rules it out.
    Disabled,
    Outdated {
        current: Patchset,
    },
}

impl Work {
    pub fn post(topic: Topic) -> Self {
        Self::Post(Post { topic, unsure: false, vote_only: false })
    }

    pub fn stage(&self) -> Stage {
        match self {
            Self::Admit => Stage::Admit,
            Self::Survey { .. } => Stage::Survey,
            Self::Post(_) => Stage::Post,
            Self::Run(run) => match run.state {
                RunState::Waiting | RunState::Unsure => Stage::Start,
                RunState::Started if run.link.is_none() && run.misses < 2 => Stage::Identify,
                RunState::Started | RunState::Cancelling => Stage::Follow,
                RunState::Ended(_) => Stage::Ended,
            },
        }
    }

    /// What to call it in a note.
    pub fn describe(&self) -> String {
        match self {
            Self::Admit => "the event".into(),
            Self::Survey { route, .. } => format!("the choice of workflows in {}", route.source),
            Self::Run(run) => run.choice.to_string(),
            Self::Post(post) => match post.topic {
                Topic::ClearVote => "the clearing of the vote".into(),
                Topic::Started => "the comment on what started".into(),
                Topic::Summary => "the summary".into(),
                Topic::Answer(_) => "the answer".into(),
            },
        }
    }

    /// The repository that it talks to; empty for Gerrit.
    pub fn lane(&self) -> String {
        match self {
            Self::Admit | Self::Post(_) => String::new(),
            Self::Survey { route, .. } => route.source.repo().to_string(),
            Self::Run(run) => run.choice.source.repo().to_string(),
        }
    }

    /// The name that it shares with the tasks that it must not overtake.
    pub fn line(&self, notice: &Notice) -> Option<String> {
        let (change, is_merge) = (notice.key(), notice.hook == Hook::ChangeMerged);
        let scope = if is_merge { format!("{} {}", notice.project, notice.branch) } else { change.clone() };
        match self {
            Self::Admit => Some(format!("admit {scope}")),
            Self::Survey { route, .. } => is_merge.then(|| format!("survey {scope} {}", route.source)),
            Self::Run(run) if self.stage() == Stage::Start && run.choice.purpose != Purpose::Other => {
                Some(format!("start {scope} {}", run.choice))
            }
            Self::Run(_) => None,
            Self::Post(_) => Some(format!("post {change}")),
        }
    }
}

impl Task {
    pub fn run(&self) -> Option<&Run> {
        match &self.work {
            Work::Run(run) => Some(run),
            _ => None,
        }
    }

    /// Merges and posts keep their place however long they take. Anything else that must wait steps aside,
    /// since what comes after it may be what replaces it.
    pub fn keeps_place(&self, notice: &Notice) -> bool {
        let is_strict = notice.hook == Hook::ChangeMerged || matches!(self.work, Work::Post(_));
        match self.status {
            Status::Done | Status::Failed | Status::Held => false,
            Status::Blocked => true,
            Status::Parked => is_strict || (matches!(self.work, Work::Admit) && notice.hook != Hook::CommentAdded),
            Status::Waiting => is_strict || self.trouble.is_none(),
        }
    }
}
