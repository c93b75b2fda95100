//! The one function that moves a change on.
//!
//! An input may come twice, late, or for something that no longer exists. Each is checked against the state.

mod admit;
mod arrive;
mod discover;
mod fail;
mod follow;
mod observe;
mod post;
mod pull_request;
mod report;
mod run_hints;
mod screen;
mod start;
mod twin;
mod withdraw;

use std::collections::HashMap;
use std::time::Duration;

pub use admit::{Admission, Trust};
pub use discover::{Discovered, Waiting};
pub use pull_request::{Opening, PullLook, Rival};
use serde::{Deserialize, Serialize};
pub use start::LISTING_LAG;

use super::attempt::{Attempt, AttemptId};
use super::change::{ChangeState, Policy};
use super::comments::CommentId;
use super::event::{EventId, Notice, Origin};
use super::jobs::{Job, PlannedJob};
use super::lookup::{Dispatch, ListedRun, Look, Progress};
use super::repo::Platform;
use super::trigger::Trigger;
use crate::problem::Problem;
use crate::time::Time;

#[derive(Clone, Debug)]
pub enum Input {
    /// Something happened in Gerrit, or was asked for by hand.
    Arrived {
        id: EventId,
        origin: Origin,
        notice: Box<Notice>,
        trigger: Option<Trigger>,
    },
    Deleted,
    /// A wait may be over: a ref was replicated, or the change was published or marked ready.
    Hint,
    Looked(Look),
    Admit(Box<Admission>),
    Discovered(Box<Discovered>),

    /// The request to start a run is about to go out. It may only if the attempt is `Unsure` afterwards.
    Sending(AttemptId),
    Sent(AttemptId, Dispatch, Timing),
    /// The platform certainly did not start it.
    NotSent(AttemptId),
    /// It may have. A run that it did start is in its list by then.
    Unanswered {
        attempt: AttemptId,
        listed_by: Time,
    },
    /// The platform's recent runs, for an attempt that has no link. `None` if they could not be listed.
    Searched {
        attempt: AttemptId,
        runs: Option<Vec<ListedRun>>,
        timing: Timing,
    },
    /// `None` if the platform does not know the run.
    Polled {
        attempt: AttemptId,
        progress: Option<Progress>,
        /// The attempt's count of hints before the platform was asked.
        hints: u32,
        timing: Timing,
    },
    RunHint(RunHint),
    CancelSent(AttemptId, Timing),

    /// `Sending` for a pull request.
    Opening(Opening),
    Opened {
        attempt: AttemptId,
        number: u64,
        url: String,
        timing: Timing,
    },
    /// A look after an unknown outcome has found none.
    NotOpened(AttemptId),
    PullPolled(PullLook),
    /// Nothing was left of it, as of this time.
    Tidied(AttemptId, Time),

    /// The look before a vote. Afterwards `vote.sending` is to be posted if `vote.may_send`.
    LookedToVote(Look),
    Voted {
        label: String,
    },
    /// A worker that had lost the job may have voted all the same.
    VoteInDoubt,
    Commenting(CommentId),
    Commented(CommentId),
    FindingsDone(EventId),
    /// Gerrit answered 404 to a post.
    PostHidden,
    /// The account or the label has been taken out of the settings for good, or has come back.
    Reconfigured(Policy),

    /// A job is parked or has failed for minutes, and goes on trying. The policy is that of the settings now.
    Stalled {
        job: Job,
        problem: Problem,
        policy: Policy,
    },
    GaveUp {
        job: Job,
        problem: Problem,
        policy: Option<Policy>,
    },
    /// `g2p retry`, for what failed after this time.
    Retry {
        since: Time,
    },
}

/// A webhook's word that something has happened to a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunHint {
    pub platform: Platform,
    pub run: u64,
    /// Or waits for a person.
    pub has_ended: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub poll_interval: Duration,
    /// How long a run is followed.
    pub deadline: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// A new job, or a new schedule for one.
    Schedule(PlannedJob),
    Unschedule(Job),
    Note {
        event: EventId,
        level: Level,
        text: String,
    },
    /// Files that were not started, each with the reason.
    PassedOver {
        event: EventId,
        place: String,
        files: Vec<(String, String)>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Info,
    Warning,
    Error,
}

pub fn decide(state: &ChangeState, input: Input, now: Time) -> (ChangeState, Vec<Effect>) {
    let mut decision = Decision { state: state.clone(), effects: Vec::new(), now };
    decision.take(input);
    decision.withdraw_unwanted();
    decision.verify_disinherited();
    decision.queue_reports();

    let Decision { state: next, mut effects, .. } = decision;
    let mut before: HashMap<_, _> = state.jobs().into_iter().map(|planned| (planned.job.clone(), planned)).collect();
    for planned in next.jobs() {
        if before.remove(&planned.job).as_ref() != Some(&planned) {
            effects.push(Effect::Schedule(planned));
        }
    }
    effects.extend(before.into_keys().map(Effect::Unschedule));
    (next, effects)
}

/// The next state, while it is being worked out.
struct Decision {
    state: ChangeState,
    effects: Vec<Effect>,
    now: Time,
}

/// Where an attempt is in the state: its request's place, and its own place there.
#[derive(Clone, Copy)]
struct Position(usize, usize);

impl Decision {
    fn take(&mut self, input: Input) {
        match input {
            Input::Arrived { id, origin, notice, trigger } => self.arrive(id, origin, *notice, trigger),
            Input::Deleted => self.delete(),
            Input::Hint => self.hint(),
            Input::Looked(look) => self.observe(&look),
            Input::Admit(admission) => self.admit(*admission),
            Input::Discovered(discovered) => self.discover(*discovered),
            Input::Sending(attempt) => self.sending(attempt),
            Input::Sent(attempt, dispatch, timing) => self.sent(attempt, dispatch, timing),
            Input::NotSent(attempt) => self.not_sent(attempt),
            Input::Unanswered { attempt, listed_by } => self.unanswered(attempt, listed_by),
            Input::Searched { attempt, runs, timing } => self.searched(attempt, runs, timing),
            Input::Polled { attempt, progress, hints, timing } => self.polled(attempt, progress, hints, timing),
            Input::RunHint(hint) => self.run_hint(hint),
            Input::CancelSent(attempt, timing) => self.cancel_sent(attempt, timing),
            Input::Opening(opening) => self.opening(opening),
            Input::Opened { attempt, number, url, timing } => self.opened(attempt, number, url, timing),
            Input::NotOpened(attempt) => self.not_opened(attempt),
            Input::PullPolled(look) => self.pull_polled(look),
            Input::Tidied(attempt, asked) => self.tidied(attempt, asked),
            Input::LookedToVote(look) => self.looked_to_vote(&look),
            Input::Voted { label } => self.voted(&label),
            Input::VoteInDoubt => self.doubt_vote(),
            Input::Commenting(comment) => self.commenting(comment),
            Input::Commented(comment) => self.commented(comment),
            Input::FindingsDone(event) => self.findings_done(event),
            Input::PostHidden => self.post_later(),
            Input::Reconfigured(policy) => self.reconfigure(policy),
            Input::Stalled { job, problem, policy } => self.stall(&job, problem, policy),
            Input::GaveUp { job, problem, policy } => self.give_up(&job, problem, policy),
            Input::Retry { since } => self.retry(since),
        }
    }

    fn index_of(&self, event: EventId) -> Option<usize> {
        self.state.requests.iter().position(|request| request.id == event)
    }

    fn position_of(&self, id: AttemptId) -> Option<Position> {
        let mut requests = self.state.requests.iter().enumerate();
        requests.find_map(|(index, request)| {
            request.attempts.iter().position(|attempt| attempt.id == id).map(|own| Position(index, own))
        })
    }

    fn attempt(&mut self, Position(request, attempt): Position) -> &mut Attempt {
        &mut self.state.requests[request].attempts[attempt]
    }

    /// Adds to the history of the request at `index`.
    fn note(&mut self, index: usize, level: Level, text: impl Into<String>) {
        self.effects.push(Effect::Note { event: self.state.requests[index].id, level, text: text.into() });
    }

    fn info(&mut self, index: usize, text: impl Into<String>) {
        self.note(index, Level::Info, text);
    }
}
