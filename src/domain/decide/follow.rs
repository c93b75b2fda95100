//! A started run, until it ends.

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

impl Decision {
    pub(super) fn polled(&mut self, id: AttemptId, progress: Option<Progress>, timing: Timing) {
        let Some(position) = self.position_of(id).filter(|position| self.attempt(*position).is_running()) else {
            return;
        };
        let Some(progress) = progress else {
            return self.miss(position, Problem::failed("the run is gone from the platform", "start it again"), timing);
        };
        let now = self.now;
        let attempt = self.attempt(position);
        attempt.misses = 0;
        let outcome = match progress.status {
            RunStatus::Running => return self.still_running(position, false, timing),
            RunStatus::Manual => return self.still_running(position, true, timing),
            RunStatus::Passed => Outcome::Passed,
            // A job that is cut short can fail, and that is not the author's doing.
            RunStatus::Failed if attempt.may_be_cut_short => Outcome::Cancelled,
            RunStatus::Failed => Outcome::Failed,
            RunStatus::Cancelled => Outcome::Cancelled,
            RunStatus::Skipped => Outcome::Skipped,
            RunStatus::Unclear => {
                let hint = "look at it on the platform, where it may await approval, and start it again";
                return self.fail(
                    position,
                    Outcome::Lost,
                    Problem::failed("the run ended without a verdict", hint),
                    false,
                );
            }
        };
        attempt.end(outcome, now);
        attempt.took = progress.took.or(attempt.sent.first().map(|sent| now.since(*sent)));
        if outcome == Outcome::Failed || attempt.was_cancelled_by_others() {
            attempt.failed_jobs = progress.failed_jobs;
        }
        let (text, is_followed) = (format!("{} ended: {}", attempt.choice, attempt.state_name()), attempt.is_followed);
        let has_findings = attempt.may_have_findings() && self.state.policy.posts_findings;
        let reporting = &mut self.state.requests[position.0].reporting;
        reporting.has_results |= is_followed;
        reporting.has_findings |= has_findings;
        self.info(position.0, text);
    }

    fn still_running(&mut self, position: Position, is_manual: bool, timing: Timing) {
        let now = self.now;
        let attempt = self.attempt(position);
        if attempt.unwanted.is_some() && attempt.cancels < MAX_CANCELS {
            attempt.state = AttemptState::Started;
            attempt.may_be_cut_short = true;
            attempt.due = now;
            return;
        }
        if attempt.sent.last().is_some_and(|sent| now.since(*sent) >= timing.deadline) {
            let message = format!("the run has not ended after {}", spoken(timing.deadline));
            let problem = Problem::failed(message, "start it again, or raise `deadline` under [report]");
            return self.fail(position, Outcome::Lost, problem, false);
        }
        attempt.due = now + timing.poll_interval;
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
