//! A started run, until it ends.

use std::time::Duration;

use super::{Decision, Position, Timing};
use crate::domain::attempt::{Attempt, AttemptId, AttemptState, Outcome, PROMPT_LOOKS};
use crate::domain::comments::Topic;
use crate::domain::lookup::{Progress, RunStatus};
use crate::problem::Problem;
use crate::time::{SECOND, spoken};

/// A new run can be missing from the API for a little while.
const MAX_MISSES: u32 = 4;
/// A platform takes no notice of a cancel that comes before the run is queued, so it is asked again.
pub(super) const MAX_CANCELS: u32 = 5;
/// For how long after a webhook has told of a run's end the API is asked at short intervals. It can lag behind.
const API_LAG: Duration = Duration::from_secs(10);

impl Decision {
    pub(super) fn polled(&mut self, id: AttemptId, progress: Option<Progress>, hints: u32, timing: Timing) {
        let (Some(position), now) = (self.position_of(id), self.now) else { return };
        let attempt = self.attempt(position);
        // The answer may be older than what a hint told of. The job stays due, and asks again.
        if attempt.hints.count != hints && attempt.unwanted.is_none() {
            return;
        }
        if attempt.hints.may_run_again {
            self.reopen_if_run_again(position, progress.as_ref());
        }
        let attempt = self.attempt(position);
        if !attempt.is_running() {
            return;
        }
        let Some(progress) = progress else {
            return self.miss(position, Problem::failed("the run is gone from the platform", "start it again"), timing);
        };
        attempt.misses = 0;
        let is_stale = progress.round.is_some() && progress.round < attempt.round;
        let outcome = match progress.status.outcome().filter(|_| !is_stale) {
            None => return self.still_running(position, progress.status == RunStatus::Manual, timing),
            // A job that is cut short can fail, and that is not the author's doing. And a pass may be that of a round
            // that someone began after our cancel.
            Some(Outcome::Failed | Outcome::Passed) if attempt.may_be_cut_short => Outcome::Cancelled,
            Some(outcome) => outcome,
        };
        attempt.round = attempt.round.max(progress.round);
        attempt.took = progress.took.or(attempt.age(now));
        if outcome == Outcome::Failed || (outcome == Outcome::Cancelled && attempt.unwanted.is_none()) {
            attempt.failed_jobs = progress.failed_jobs;
        }
        self.ended(position, outcome);
    }

    pub(super) fn ended(&mut self, position: Position, outcome: Outcome) {
        let now = self.now;
        let attempt = self.attempt(position);
        attempt.end(outcome, now);
        let (text, is_followed) = (format!("{} ended: {}", attempt.choice, attempt.state_name()), attempt.is_followed);
        let has_findings = attempt.may_have_findings() && self.state.policy.posts_findings;
        let reporting = &mut self.state.requests[position.0].reporting;
        reporting.has_results |= is_followed;
        reporting.has_findings |= has_findings;
        self.info(position.0, text);
    }

    pub(super) fn still_running(&mut self, position: Position, is_manual: bool, timing: Timing) {
        let now = self.now;
        let attempt = self.attempt(position);
        if attempt.unwanted.is_some() && attempt.cancels < MAX_CANCELS {
            attempt.state = AttemptState::Started;
            attempt.may_be_cut_short = true;
            attempt.due = now;
            return;
        }
        if attempt.age(now).is_some_and(|age| age >= timing.deadline) {
            let message = format!("the run has not ended after {}", spoken(timing.deadline));
            let problem = Problem::failed(message, "start it again, or raise `deadline` under [report]");
            return self.fail(position, Outcome::Lost, problem, false);
        }
        attempt.hints.ended.take_if(|told| is_manual || now.since(*told) >= API_LAG);
        let prompt = attempt.hints.ended.map(|told| now.since(told).max(SECOND));
        attempt.due = now + prompt.map_or(timing.poll_interval, |prompt| prompt.min(timing.poll_interval));
        let is_news = is_manual && !attempt.is_manual && attempt.unwanted.is_none();
        attempt.is_manual = is_manual;
        let (id, choice) = (attempt.id, attempt.choice.clone());
        if is_news {
            self.info(position.0, format!("{choice} waits for a person to start a manual job"));
            self.queue_comment(position.0, Topic::Manual(id));
        }
        if !choice.votes() {
            self.tell_early(position.0);
        }
    }

    /// A run without a vote may go on for hours. The vote that came before it should not stand unexplained.
    fn tell_early(&mut self, index: usize) {
        let request = &mut self.state.requests[index];
        let voting: Vec<&Attempt> = request.attempts.iter().filter(|attempt| attempt.choice.votes()).collect();
        let is_over = |attempt: &&Attempt| attempt.ended.is_some_and(|ended| self.now.since(ended) >= 2 * SECOND);
        let is_due = !voting.is_empty() && voting.iter().all(is_over) && !request.is_dispatching();
        if is_due && request.reporting.has_results && !request.reporting.told_early {
            request.reporting.told_early = true;
            request.reporting.has_results = false;
            self.queue_comment(index, Topic::Summary);
        }
    }

    pub(super) fn miss(&mut self, position: Position, problem: Problem, timing: Timing) {
        let now = self.now;
        let attempt = self.attempt(position);
        attempt.misses += 1;
        if attempt.misses > MAX_MISSES {
            return self.fail(position, Outcome::Lost, problem, false);
        }
        let is_prompt = attempt.link.is_none() && attempt.misses < PROMPT_LOOKS;
        attempt.due = now + if is_prompt { SECOND * (attempt.misses + 1) } else { timing.poll_interval };
    }

    pub(super) fn cancel_sent(&mut self, id: AttemptId, timing: Timing) {
        let (Some(position), now) = (self.position_of(id), self.now) else { return };
        let attempt = self.attempt(position);
        if let (AttemptState::Started, Some(why)) = (attempt.state, attempt.unwanted.clone()) {
            attempt.state = AttemptState::Cancelling;
            attempt.due = now + timing.poll_interval;
            attempt.cancels += 1;
            let again = if attempt.cancels > 1 { " again" } else { "" };
            let text = format!("cancelled {}{again}: {why}", attempt.choice);
            self.info(position.0, text);
        }
    }
}
