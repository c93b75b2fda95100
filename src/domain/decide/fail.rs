//! Jobs that are stuck or given up, and trying them again. None of this is ever the author's fault.

use super::follow::MAX_CANCELS;
use super::{Decision, Level};
use crate::domain::attempt::{AttemptId, AttemptState, Outcome};
use crate::domain::change::{Failure, Policy};
use crate::domain::event::EventId;
use crate::domain::jobs::{Job, Schedule};
use crate::domain::pull_request::Tidying;
use crate::domain::request::{Discovery, Knowledge, Next, Phase};
use crate::domain::route::Source;
use crate::problem::Problem;
use crate::time::Time;

impl Decision {
    fn is_open(&self, job: &Job) -> bool {
        self.state.job(job).is_some_and(|planned| planned.due().is_some())
    }

    fn discovery(&mut self, event: EventId, source: &Source) -> Option<(usize, &mut Discovery)> {
        let index = self.index_of(event)?;
        let mut discoveries = self.state.requests[index].discoveries.iter_mut();
        Some((index, discoveries.find(|discovery| discovery.route.source == *source)?))
    }

    /// The author is told once that something is stuck, and what else has ended is no longer kept waiting for it.
    pub(super) fn stall(&mut self, job: &Job, problem: Problem, policy: Policy) {
        if !self.is_open(job) {
            return;
        }
        let (index, earlier) = match job {
            Job::Admit(event) => {
                // Until it is read, a comment may be mere talk.
                let is_read = |index: &usize| self.state.requests[*index].trigger.is_some();
                let Some(index) = self.index_of(*event).filter(is_read) else { return };
                self.state.policy = policy;
                (index, self.state.requests[index].stalled.replace(problem))
            }
            Job::Discover(event, source) => {
                let Some((index, discovery)) = self.discovery(*event, source) else { return };
                if discovery.knowledge != Knowledge::Pending {
                    return;
                }
                (index, discovery.stalled.replace(problem))
            }
            Job::Start(id) => {
                let Some(position) = self.position_of(*id) else { return };
                (position.0, self.attempt(position).stalled.replace(problem))
            }
            Job::Tidy(id) => {
                if let Some(pull) = self.pull(*id).filter(|pull| pull.tidying == Tidying::Owed) {
                    pull.tidying = Tidying::Stalled;
                }
                return;
            }
            _ => return,
        };
        self.state.requests[index].reporting.has_starts |= earlier.is_none();
    }

    pub(super) fn give_up(&mut self, job: &Job, problem: Problem, policy: Option<Policy>) {
        let Some(planned) = self.state.job(job).filter(|planned| planned.due().is_some()) else { return };
        let Some(index) = self.index_of(planned.event) else { return };
        let (now, text) = (self.now, format!("{}: {problem}", self.state.describe(job)));
        let failure = Failure { at: now, problem: problem.clone(), is_sites: true };
        match job {
            Job::Admit(_) => {
                self.state.policy = policy.unwrap_or(self.state.policy);
                let request = &mut self.state.requests[index];
                request.phase = Phase::Failed(failure);
                request.reporting.has_starts = request.trigger.is_some();
            }
            Job::Discover(event, source) => {
                let Some((_, discovery)) = self.discovery(*event, source) else { return };
                discovery.next = Next::GaveUpAt(now);
                discovery.stalled = None;
                if discovery.lacks_commit.is_none() {
                    discovery.knowledge = Knowledge::Unknown(problem);
                    self.state.requests[index].reporting.has_starts = true;
                }
            }
            Job::Start(id) => return self.fail_attempt(*id, Outcome::Undelivered, problem),
            Job::Poll(id) if self.state.attempt(*id).is_some_and(|(_, attempt)| attempt.outcome().is_some()) => {
                let Some(position) = self.position_of(*id) else { return };
                self.attempt(position).hints.may_run_again = false;
                return self.note(index, Level::Warning, format!("keeping the earlier result of {text}"));
            }
            Job::Poll(id) => return self.fail_attempt(*id, Outcome::Lost, problem),
            Job::Cancel(id) => {
                let Some(position) = self.position_of(*id) else { return };
                let attempt = self.attempt(position);
                attempt.state = AttemptState::Cancelling;
                attempt.cancels = MAX_CANCELS;
                return self.note(index, Level::Warning, format!("cannot cancel {text}"));
            }
            Job::Tidy(id) => {
                if let Some(pull) = self.pull(*id) {
                    pull.tidying = Tidying::GivenUp(failure);
                }
            }
            Job::Vote => {
                let owed = self.state.owed_vote().map(|(ballot, _)| ballot);
                let vote = &mut self.state.vote;
                // Only what was sent has been refused. If the vote has changed since, the new one gets its own try.
                let refused = vote.sending.clone().filter(|_| vote.may_send).or(owed);
                vote.refused = refused.map(|ballot| (ballot, failure));
                vote.may_send = false;
            }
            Job::Comment(id) => {
                let comments = self.state.comments.iter_mut();
                comments
                    .filter(|comment| comment.id == *id)
                    .for_each(|comment| comment.failure = Some(failure.clone()));
            }
            Job::Findings(event) => {
                self.findings_done(*event);
                return self.note(index, Level::Warning, format!("going on without {text}"));
            }
        }
        self.note(index, Level::Error, text);
    }

    fn fail_attempt(&mut self, id: AttemptId, outcome: Outcome, problem: Problem) {
        if let Some(position) = self.position_of(id) {
            self.fail(position, outcome, problem, true);
        }
    }

    /// Only failures that still matter are among the jobs, so nothing that has been replaced comes back.
    pub(super) fn retry(&mut self, since: Time) {
        for planned in self.state.jobs() {
            let is_chosen = matches!(&planned.schedule, Schedule::Failed(failure) if failure.at > since);
            if let Some(index) = self.index_of(planned.event).filter(|_| is_chosen) {
                self.revive(index, &planned.job);
            }
        }
    }

    fn revive(&mut self, index: usize, job: &Job) {
        let now = self.now;
        self.state.requests[index].released = now;
        match job {
            Job::Admit(_) => self.admit_again(index),
            Job::Discover(event, source) => {
                if let Some((_, discovery)) = self.discovery(*event, source) {
                    discovery.next = Next::LookAt(now);
                    if discovery.lacks_commit.is_none() {
                        discovery.knowledge = Knowledge::Pending;
                    }
                }
            }
            Job::Start(id) | Job::Poll(id) | Job::Cancel(id) => {
                let Some(position) = self.position_of(*id) else { return };
                let attempt = self.attempt(position);
                if attempt.pull.is_some() {
                    return self.open_another(position);
                }
                attempt.state = match (attempt.has_started(), attempt.sent.is_empty()) {
                    (true, _) => AttemptState::Started,
                    (false, false) => AttemptState::Unsure,
                    (false, true) => AttemptState::Waiting,
                };
                attempt.failure = None;
                attempt.ended = None;
                attempt.misses = 0;
                attempt.due = now;
            }
            Job::Tidy(id) => {
                if let Some(pull) = self.pull(*id) {
                    pull.tidying = Tidying::Owed;
                }
            }
            Job::Vote => self.state.vote.refused = None,
            Job::Comment(id) => {
                let comments = self.state.comments.iter_mut();
                comments.filter(|comment| comment.id == *id).for_each(|comment| comment.failure = None);
            }
            Job::Findings(_) => {}
        }
    }
}
