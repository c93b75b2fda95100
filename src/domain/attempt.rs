//! One try at running one workflow, or one temporary pull request.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::change::Failure;
use super::lookup::{FailedJob, RunLink};
use super::pull_request::TemporaryPull;
use super::selection::{Choice, Purpose};
use crate::problem::Problem;
use crate::time::Time;

/// How many looks for a run's id the comment on what started waits for.
pub const PROMPT_LOOKS: u32 = 2;

/// Rises with each attempt of a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AttemptId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempt {
    pub id: AttemptId,
    pub choice: Choice,
    /// The branch that the change targeted.
    pub target: String,
    pub state: AttemptState,
    pub queued: Time,
    /// When its next step is due.
    pub due: Time,
    /// When each request that may have started it was sent.
    pub sent: Vec<Time>,
    /// When it was known to have started.
    #[serde(default)]
    pub started: Option<Time>,
    pub link: Option<RunLink>,
    /// Looks in a row that did not find it.
    pub misses: u32,
    /// Someone is to be told how it ends.
    pub is_followed: bool,
    /// It waits for a person on the platform.
    pub is_manual: bool,
    /// The mirror lacked the commit, so its result says nothing of the patch set.
    pub lacks_commit: bool,
    /// The change has moved to another branch since.
    pub is_void: bool,
    /// The branch turned out not to have the workflow.
    pub is_absent: bool,
    /// Why it is no longer wanted.
    pub unwanted: Option<String>,
    /// We may have cancelled it while it ran.
    pub may_be_cut_short: bool,
    /// How often the platform has been asked to cancel it.
    #[serde(default)]
    pub cancels: u32,
    /// What has kept it from starting for long.
    pub stalled: Option<Problem>,
    pub failure: Option<Failure>,
    pub ended: Option<Time>,
    pub took: Option<Duration>,
    pub failed_jobs: Vec<FailedJob>,
    #[serde(default)]
    pub hints: RunHints,
    /// The platform's round when it last ended, or was last seen to run again.
    #[serde(default)]
    pub round: Option<i64>,
    /// When it was last seen to have been run again on the platform.
    #[serde(default)]
    pub ran_again: Option<Time>,
    /// It is no workflow's run, but a pull request.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pull: Option<Box<TemporaryPull>>,
}

/// What webhooks have said of a run. None of it is believed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RunHints {
    /// An answer counts only if this has not risen since the question. Unlike a time, that holds across machines.
    pub count: u32,
    /// When one said that it had ended, while the platform's API has yet to agree.
    pub ended: Option<Time>,
    /// One came after its result, and the look that this calls for is still owed.
    pub may_run_again: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AttemptState {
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
    /// The workflow's own conditions left no job, or the branch does not have it.
    Skipped,
    /// It started, and we do not know how it ended.
    Lost,
    /// The platform rejects the workflow's file.
    Refused,
    /// It could not be started, through no fault of that file.
    Undelivered,
    /// It stopped being wanted before it started.
    Withdrawn,
}

impl Attempt {
    pub fn new(id: AttemptId, choice: Choice, target: String, now: Time) -> Self {
        Self {
            id,
            choice,
            target,
            state: AttemptState::Waiting,
            queued: now,
            due: now,
            sent: Vec::new(),
            started: None,
            link: None,
            misses: 0,
            is_followed: false,
            is_manual: false,
            lacks_commit: false,
            is_void: false,
            is_absent: false,
            unwanted: None,
            may_be_cut_short: false,
            cancels: 0,
            stalled: None,
            failure: None,
            ended: None,
            took: None,
            failed_jobs: Vec::new(),
            hints: RunHints::default(),
            round: None,
            ran_again: None,
            pull: None,
        }
    }

    pub fn outcome(&self) -> Option<Outcome> {
        match self.state {
            AttemptState::Ended(outcome) => Some(outcome),
            _ => None,
        }
    }

    pub fn end(&mut self, outcome: Outcome, now: Time) {
        self.state = AttemptState::Ended(outcome);
        self.ended = Some(now);
        self.stalled = None;
        self.hints.ended = None;
    }

    /// How long its latest round has been going.
    pub fn age(&self, now: Time) -> Option<Duration> {
        self.ran_again.or(self.sent.last().copied()).map(|began| now.since(began))
    }

    /// The first reason stays.
    pub fn unwant(&mut self, why: &str, now: Time) {
        if self.unwanted.is_none() {
            self.unwanted = Some(why.to_owned());
            if self.state == AttemptState::Started {
                self.due = now;
            }
        }
    }

    /// Whether comments mention it.
    pub fn is_told(&self) -> bool {
        !self.is_void && !self.is_absent && self.outcome() != Some(Outcome::Withdrawn)
    }

    pub fn may_have_findings(&self) -> bool {
        let has_result = matches!(self.outcome(), Some(Outcome::Passed | Outcome::Failed));
        has_result
            && self.choice.purpose != Purpose::Merge
            && self.unwanted.is_none()
            && !self.lacks_commit
            && !self.is_void
    }

    pub fn awaits_start(&self) -> bool {
        matches!(self.state, AttemptState::Waiting | AttemptState::Unsure)
    }

    pub fn is_running(&self) -> bool {
        matches!(self.state, AttemptState::Started | AttemptState::Cancelling)
    }

    /// Its link may still come in time for the comment on what started.
    pub fn is_starting(&self) -> bool {
        let lacks_link = self.state == AttemptState::Started && self.is_followed && self.link.is_none();
        (self.awaits_start() && self.stalled.is_none()) || (lacks_link && self.misses < PROMPT_LOOKS)
    }

    /// A result is to come without anyone's help.
    pub fn is_live(&self) -> bool {
        self.outcome().is_none() && self.unwanted.is_none() && self.stalled.is_none()
    }

    /// It has passed or is running, so there is no point in running it again.
    pub fn needs_no_rerun(&self) -> bool {
        !self.lacks_commit && (self.is_live() || matches!(self.outcome(), Some(Outcome::Passed | Outcome::Skipped)))
    }

    /// It stopped being wanted before it had a result.
    pub fn was_dropped(&self) -> bool {
        self.unwanted.is_some() && !matches!(self.outcome(), Some(Outcome::Passed | Outcome::Failed))
    }

    pub fn has_started(&self) -> bool {
        match self.state {
            AttemptState::Waiting | AttemptState::Unsure => false,
            AttemptState::Ended(Outcome::Refused | Outcome::Undelivered | Outcome::Withdrawn) => false,
            AttemptState::Ended(Outcome::Skipped) => self.link.is_some(),
            _ => true,
        }
    }

    /// That is also how GitHub reports a job that ran out of time.
    pub fn was_cancelled_by_others(&self) -> bool {
        self.outcome() == Some(Outcome::Cancelled) && self.unwanted.is_none()
    }

    pub fn url(&self) -> Option<&str> {
        self.link.as_ref()?.url.as_deref()
    }

    /// What keeps, or kept, it from a result.
    pub fn problem(&self) -> Option<&Problem> {
        self.failure.as_ref().map(|failure| &failure.problem).or(self.stalled.as_ref())
    }

    /// Why a run that the platform has ended is lost all the same.
    pub fn lack_of_verdict(&self) -> Option<Problem> {
        let hint = "look at it on the platform, where it may await approval, and start it again";
        let has_none = self.outcome() == Some(Outcome::Lost) && self.is_followed && self.failure.is_none();
        has_none.then(|| Problem::failed("the run ended without a verdict", hint))
    }

    /// Its state in one word, as in JSON output and templates.
    pub fn state_name(&self) -> &'static str {
        match self.state {
            AttemptState::Waiting => "waiting",
            AttemptState::Unsure => "unsure",
            AttemptState::Started => "started",
            AttemptState::Cancelling => "cancelling",
            AttemptState::Ended(outcome) => outcome.name(),
        }
    }
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
            Self::Skipped => "skipped",
            Self::Lost => "lost",
            Self::Refused => "refused",
            Self::Undelivered => "undelivered",
            Self::Withdrawn => "withdrawn",
        }
    }
}
