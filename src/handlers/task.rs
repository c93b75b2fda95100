//! A job while someone is on it, with the latest state of its change.

use std::time::Duration;

use super::Setup;
use crate::clock;
use crate::domain::attempt::{Attempt, AttemptId, AttemptState};
use crate::domain::change::{ChangeState, Policy};
use crate::domain::decide::{Input, Level};
use crate::domain::event::ChangeKey;
use crate::domain::repo::Repo;
use crate::domain::request::Request;
use crate::http::{Class, RequestError};
use crate::platform::{Ask, Urgency};
use crate::problem::Problem;
use crate::queue::{Status, Tries};
use crate::store::{HEARTBEAT, Holder, QueuedJob, Store, StoreError, Stored};
use crate::time::{MINUTE, Time};

pub struct Task<'a> {
    pub store: &'a Store,
    pub job: &'a QueuedJob,
    pub state: ChangeState,
    holder: Holder,
}

impl<'a> Task<'a> {
    pub fn open(store: &'a Store, holder: Holder, job: &'a QueuedJob, key: &ChangeKey) -> Stored<Self> {
        let state = store.change(key)?.unwrap_or_else(|| ChangeState::new(key.clone()));
        Ok(Self { store, job, state, holder })
    }

    /// The state may have moved on since the job was queued.
    pub fn is_wanted(&self) -> bool {
        self.state.job(&self.job.job).is_some_and(|planned| planned.due().is_some())
    }

    pub fn request(&self) -> Result<&Request, RequestError> {
        self.state.request(self.job.event).ok_or_else(incomplete)
    }

    pub fn attempt(&self, id: AttemptId) -> Option<&Attempt> {
        self.state.attempt(id).map(|(_, attempt)| attempt)
    }

    pub fn is_in(&self, id: AttemptId, state: AttemptState) -> bool {
        self.attempt(id).is_some_and(|attempt| attempt.state == state)
    }

    /// After a wait, in which other jobs may have moved the change on.
    pub fn refresh(&mut self) -> Stored<()> {
        if let Some(state) = self.store.change(&self.state.key)? {
            self.state = state;
        }
        Ok(())
    }

    /// Commits an input, and stays on the job. It fails if the claim has been lost.
    pub fn apply(&mut self, input: Input) -> Result<(), RequestError> {
        self.state = self.store.in_project(self.job.project(), || {
            self.confirm_claim()?;
            Ok::<_, RequestError>(self.store.update(&self.state.key, input)?)
        })?;
        Ok(())
    }

    /// Commits an input, and lets go of the job in the same transaction.
    pub fn finish<E: From<StoreError>>(self, input: Option<Input>) -> Result<(), E> {
        self.store.in_project(self.job.project(), || {
            let state = match input {
                Some(input) => Some(self.store.update(&self.state.key, input)?),
                None => self.store.change(&self.state.key)?,
            };
            let next = state.as_ref().and_then(|state| Some((state.owner.as_str(), state.job(&self.job.job)?)));
            Ok(self.store.finish(self.job, self.holder, next)?)
        })
    }

    /// Lets go of the job if an earlier one with its ordering key is not done, and says whether it did.
    pub fn wait_in_line(&mut self, setup: Option<&Setup>) -> Result<bool, RequestError> {
        if self.store.job_ahead(self.job.id)?.is_none() {
            return Ok(false);
        }
        self.store.in_project(self.job.project(), || {
            let Some(ahead) = self.store.job_ahead(self.job.id)? else { return Ok(false) };
            if let (Status::Parked, Some(cause), Some(setup)) = (ahead.tries.status, ahead.tries.problem, setup) {
                let problem = Problem::quoting(format!("an earlier event is stuck: {}", cause.message), cause.hint);
                self.apply(Input::Stalled { job: self.job.job.clone(), problem, policy: setup.settings().policy() })?;
            }
            let tries = Tries { status: Status::Blocked, due: None, problem: None, ..self.job.tries.clone() };
            self.store.put_off(&QueuedJob { tries, ..self.job.clone() }, self.holder)?;
            Ok(true)
        })
    }

    /// A process that has lost its claim must not act.
    pub fn confirm_claim(&self) -> Result<(), RequestError> {
        let asked = clock::now();
        // If this process was frozen meanwhile, the answer is too old to act on.
        if self.store.is_held_by(self.job.id, self.holder)? && clock::now().since(asked) < HEARTBEAT {
            return Ok(());
        }
        Err(RequestError::new(Class::Temporary, "another process has taken this job over", "see `g2p log`"))
    }

    /// For a post whose account or label has gone from the settings. That may be a file in the middle of being
    /// rewritten, so it is parked for a while before it is dropped.
    pub fn await_setting(self, what: &str, policy: Policy) -> Result<(), RequestError> {
        let tries = &self.job.tries;
        if tries.status == Status::Parked && clock::now().since(tries.since) >= 10 * MINUTE {
            return self.finish(Some(Input::Reconfigured(policy)));
        }
        let message = format!("the settings no longer have {what}");
        Err(Problem::usage(message, "put it back, or this is dropped in ten minutes").into())
    }

    pub fn note(&self, level: Level, text: impl AsRef<str>) -> Stored<()> {
        self.store.note(self.job.event, level, text.as_ref())
    }

    /// Any answer from after the job became due is as good as our own.
    pub fn ask<'r>(&self, repo: &'r str, urgency: Urgency) -> Ask<'r> {
        Ask { repo, since: self.fresh_since(), urgency }
    }

    pub fn fresh_since(&self) -> Time {
        self.job.tries.due.unwrap_or_default().max(self.job.tries.since).min(clock::now())
    }
}

/// No earlier answer will do, not even one of this millisecond: it may be older than a hint, or a write of ours.
pub fn ask_now(repo: &Repo, urgency: Urgency) -> Ask<'_> {
    Ask { repo: &repo.path, since: clock::now() + Duration::from_millis(1), urgency }
}

pub fn incomplete() -> RequestError {
    RequestError::new(Class::Permanent, "the stored event is incomplete", "start it with `g2p dispatch`")
}
