//! What one event asked for, and how far that has come.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::Attempt;
use super::change::Failure;
use super::event::comment::Command;
use super::event::{EventId, Hook, Notice, Origin, Patchset};
use super::route::Route;
use super::trigger::Trigger;
use crate::problem::Problem;
use crate::time::{SECOND, Time};

/// How long work waits for a change to be published, or a setting to be mended.
pub const LONGEST_HOLD: Duration = Duration::from_hours(14 * 24);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    pub id: EventId,
    pub arrived: Time,
    /// Each way by which this event has come, the first one first.
    pub origins: Vec<Origin>,
    pub notice: Notice,
    /// `None` while a broken ini file keeps a comment from being read. What was refused is taken out.
    pub trigger: Option<Trigger>,
    pub phase: Phase,
    /// When it first passed the allow-lists, trust and limits. It is not put to them again.
    pub admitted: Option<Time>,
    /// From when its waits are counted: its arrival, or the end of a hold.
    pub released: Time,
    /// Its patch set takes the place of older ones.
    pub supersedes: bool,
    /// The change has been told that this patch set waits for a trusted person.
    pub told_untrusted: bool,
    /// It is a keyword that asked for the merge workflows of a merged change.
    pub repeats_merge: bool,
    /// The change's current patch set, if the event is about an older one.
    pub newer: Option<Patchset>,
    /// The rule that holds it while the change is work in progress.
    pub wip_rule: Option<String>,
    /// What has kept its admission back for long.
    pub stalled: Option<Problem>,
    pub discoveries: Vec<Discovery>,
    pub attempts: Vec<Attempt>,
    pub reporting: Reporting,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// To be admitted, or admitted again.
    New {
        due: Time,
    },
    Held {
        hold: Hold,
        since: Time,
        due: Time,
    },
    /// Until a trusted person says a keyword on its patch set.
    AwaitsTrust,
    Admitted,
    /// It starts nothing. `inherits` says that its code is that of the patch set before, which is verified.
    Skipped {
        why: String,
        inherits: bool,
    },
    Failed(Failure),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hold {
    Private,
    WorkInProgress { rule: String },
}

/// What has happened since the change's readers were last told.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reporting {
    pub has_starts: bool,
    pub has_results: bool,
    /// The voting runs' results were told while others went on.
    pub told_early: bool,
    /// Some ended run's findings have not been fetched.
    pub has_findings: bool,
}

/// The look at one source of checks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discovery {
    pub route: Route,
    pub knowledge: Knowledge,
    /// Every verify workflow that the source listed, whether or not this request starts it.
    pub expected: Vec<String>,
    /// The mirror was last seen without the commit, and its wait is not over.
    pub is_replicating: bool,
    /// Its runs were started although the mirror lacked the commit.
    pub lacks_commit: Option<Problem>,
    /// What has kept it back for long.
    pub stalled: Option<Problem>,
    pub next: Next,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Knowledge {
    Pending,
    Listed,
    /// A required repository that nobody expects to be there.
    Absent,
    Unknown(Problem),
    /// It stopped mattering before it was known.
    Withdrawn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Next {
    LookAt(Time),
    Nothing,
    GaveUpAt(Time),
}

impl Request {
    pub fn new(id: EventId, origin: Origin, notice: Notice, trigger: Option<Trigger>, now: Time) -> Self {
        Self {
            id,
            arrived: now,
            origins: vec![origin],
            notice,
            trigger,
            phase: Phase::New { due: now },
            admitted: None,
            released: now,
            supersedes: false,
            told_untrusted: false,
            repeats_merge: false,
            newer: None,
            wip_rule: None,
            stalled: None,
            discoveries: Vec::new(),
            attempts: Vec::new(),
            reporting: Reporting::default(),
        }
    }

    pub fn command(&self) -> Option<&Command> {
        self.trigger.as_ref()?.command.as_ref()
    }

    /// A person asked for it: by a comment, a button, or `g2p dispatch --filter`.
    pub fn is_asked_for(&self) -> bool {
        self.notice.hook == Hook::CommentAdded
    }

    pub fn verifies_all(&self) -> bool {
        self.trigger.as_ref().is_some_and(Trigger::verifies)
    }

    pub fn has_verified_all(&self) -> bool {
        self.admitted.is_some() && self.verifies_all()
    }

    pub fn verifies_only(&self) -> bool {
        self.trigger.as_ref().is_some_and(Trigger::verifies_only)
    }

    /// What keeps, or kept, it from being admitted.
    pub fn problem(&self) -> Option<&Problem> {
        match &self.phase {
            Phase::Failed(failure) => Some(&failure.problem),
            Phase::New { .. } | Phase::Held { .. } => self.stalled.as_ref(),
            _ => None,
        }
    }

    /// What the mirror lacked when this attempt was started, as long as it still does.
    pub fn missing_commit(&self, attempt: &Attempt) -> Option<&Problem> {
        let discovery = self.discoveries.iter().find(|discovery| discovery.route.source == attempt.choice.source)?;
        discovery.lacks_commit.as_ref().filter(|_| attempt.lacks_commit)
    }

    /// It may yet be admitted.
    pub fn is_waiting(&self) -> bool {
        matches!(self.phase, Phase::New { .. } | Phase::Held { .. } | Phase::AwaitsTrust)
    }

    /// It is admitted, and some of its workflows may yet be started.
    pub fn has_undelivered(&self) -> bool {
        let is_open = |discovery: &Discovery| matches!(discovery.next, Next::LookAt(_));
        self.phase == Phase::Admitted
            && (self.discoveries.iter().any(is_open) || self.attempts.iter().any(Attempt::awaits_start))
    }

    /// Its workflows are being started, and nothing has held that up for long.
    pub fn is_dispatching(&self) -> bool {
        self.discoveries.iter().any(Discovery::is_under_way) || self.attempts.iter().any(Attempt::is_starting)
    }
}

impl Hold {
    pub fn problem(&self) -> Problem {
        match self {
            Self::Private => {
                Problem::failed("the change is private, or hidden from us", "it starts once the change is visible")
            }
            Self::WorkInProgress { rule } => Problem::failed(
                format!("the change is work in progress, and {rule} is on"),
                "it starts once the change is ready",
            ),
        }
    }
}

impl Discovery {
    pub fn new(route: Route, now: Time) -> Self {
        Self {
            route,
            knowledge: Knowledge::Pending,
            expected: Vec::new(),
            is_replicating: false,
            lacks_commit: None,
            stalled: None,
            next: Next::LookAt(now),
        }
    }

    pub fn is_known(&self) -> bool {
        matches!(self.knowledge, Knowledge::Listed | Knowledge::Absent)
    }

    pub fn is_under_way(&self) -> bool {
        self.knowledge == Knowledge::Pending && self.stalled.is_none()
    }

    /// Why the source's workflows are not known.
    pub fn problem(&self) -> Option<&Problem> {
        match &self.knowledge {
            Knowledge::Unknown(problem) => Some(problem),
            Knowledge::Pending => self.stalled.as_ref(),
            _ => None,
        }
    }

    /// Stops looking. What is known stays known.
    pub fn withdraw(&mut self) {
        if self.knowledge == Knowledge::Pending {
            self.knowledge = Knowledge::Withdrawn;
        }
        self.next = Next::Nothing;
    }
}

/// When to look again at something that has been amiss since `since`: soon at first, and then less often.
pub fn next_look(since: Time, now: Time, longest: Duration) -> Time {
    now + (now.since(since) / 4).clamp(2 * SECOND, longest)
}
