//! A webhook tells of a run. That only brings a look forward, which may find that an ended run has been run again.

use super::{Decision, Position, RunHint};
use crate::domain::attempt::{Attempt, AttemptId, AttemptState};
use crate::domain::change::ChangeStatus;
use crate::domain::lookup::Progress;

impl Decision {
    pub(super) fn run_hint(&mut self, hint: RunHint) {
        // A repository can be renamed, so its name is not compared. Two servers' equal numbers cost one look.
        let is_meant = |attempt: &&Attempt| {
            attempt.link.as_ref().is_some_and(|link| link.id == hint.run)
                && attempt.choice.source.mirror.host.platform == hint.platform
                && attempt.is_followed
                && attempt.unwanted.is_none()
        };
        let attempts = self.state.attempts().map(|(_, attempt)| attempt);
        let meant: Vec<AttemptId> = attempts.filter(is_meant).map(|attempt| attempt.id).collect();
        for id in meant {
            let (Some(position), now) = (self.position_of(id), self.now) else { continue };
            let may_run_again = self.counts_if_run_again(position);
            let attempt = self.attempt(position);
            if !attempt.is_running() && !may_run_again {
                continue;
            }
            attempt.hints.count = attempt.hints.count.wrapping_add(1);
            attempt.hints.may_run_again = may_run_again;
            attempt.hints.ended = hint.has_ended.then_some(now).or(attempt.hints.ended);
            // That a running run is running is worth no request.
            if hint.has_ended || may_run_again {
                attempt.due = now;
            }
        }
    }

    /// Only a result on which the current patch set's vote rests can be replaced. What we have cancelled, voided or
    /// given up stays as it is, whatever becomes of it on the platform.
    fn counts_if_run_again(&self, Position(request, attempt): Position) -> bool {
        let request = &self.state.requests[request];
        let (attempt, patchset) = (&request.attempts[attempt], request.notice.patchset);
        if attempt.pull.is_some() {
            return false;
        }
        let has_result = attempt.outcome().is_some() && attempt.failure.is_none() && !attempt.lacks_commit;
        let is_wanted = attempt.unwanted.is_none() && !attempt.is_void && self.state.status == ChangeStatus::Open;
        let is_current = patchset == self.state.patchset_under_review() && patchset == self.state.newest_patchset();
        let verification = patchset.and_then(|patchset| self.state.verification(patchset));
        has_result && is_wanted && is_current && verification.is_some_and(|it| it.rests_on(attempt))
    }

    /// Takes the result back if the platform shows another round. The vote is derived, and so goes with it.
    pub(super) fn reopen_if_run_again(&mut self, position: Position, progress: Option<&Progress>) {
        let (counts, now) = (self.counts_if_run_again(position), self.now);
        let attempt = self.attempt(position);
        attempt.hints.may_run_again = false;
        let is_news = |progress: &&Progress| match progress.round.zip(attempt.round) {
            Some((shown, known)) if shown != known => shown > known,
            _ => progress.status.outcome() != attempt.outcome(),
        };
        let Some(progress) = progress.filter(|_| counts).filter(is_news) else {
            attempt.hints.ended = None;
            return;
        };
        attempt.state = AttemptState::Started;
        attempt.round = attempt.round.max(progress.round);
        attempt.ran_again = Some(now);
        attempt.ended = None;
        attempt.took = None;
        attempt.is_manual = false;
        attempt.failed_jobs.clear();
        let text = format!("{} has been run again on the platform", attempt.choice);
        self.state.requests[position.0].reporting.told_early = false;
        self.info(position.0, text);
    }
}
