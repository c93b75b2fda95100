//! Starting a run. Neither platform makes that idempotent, so the doubt is recorded before the request goes out.

use std::time::Duration;

use super::{Decision, Level, Position, Timing};
use crate::domain::attempt::{AttemptId, AttemptState, Outcome};
use crate::domain::change::Failure;
use crate::domain::lookup::{Dispatch, ListedRun, RunLink};
use crate::domain::run_name;
use crate::domain::selection::Purpose;
use crate::problem::Problem;
use crate::time::{SECOND, Time};

/// A run that a failed request did start takes a moment to show in the platform's list.
pub const LISTING_LAG: Duration = Duration::from_secs(3);
/// How long a platform may take to answer a request.
const ANSWER_TIME: Duration = Duration::from_secs(30);
/// After this many failed looks for a run that may exist, a duplicate is the lesser evil.
const MAX_FAILED_LOOKS: u32 = 3;

impl Decision {
    pub(super) fn position_in(&mut self, id: AttemptId, state: AttemptState) -> Option<Position> {
        self.position_of(id).filter(|position| self.attempt(*position).state == state)
    }

    pub(super) fn sending(&mut self, id: AttemptId) {
        let (Some(position), now) = (self.position_in(id, AttemptState::Waiting), self.now) else { return };
        // `g2p retry` brings an attempt back whatever has been seen of the change since.
        if let Some(hold) = self.state.hold_on(&self.state.requests[position.0]) {
            return self.hold(position.0, hold);
        }
        let attempt = self.attempt(position);
        attempt.state = AttemptState::Unsure;
        attempt.sent.push(now);
        attempt.misses = 0;
        attempt.due = now + LISTING_LAG;
    }

    pub(super) fn not_sent(&mut self, id: AttemptId) {
        let (Some(position), now) = (self.position_in(id, AttemptState::Unsure), self.now) else { return };
        let attempt = self.attempt(position);
        attempt.state = AttemptState::Waiting;
        attempt.sent.pop();
        attempt.due = now;
    }

    pub(super) fn unanswered(&mut self, id: AttemptId, listed_by: Time) {
        if let Some(position) = self.position_in(id, AttemptState::Unsure) {
            self.attempt(position).due = listed_by;
        }
    }

    pub(super) fn sent(&mut self, id: AttemptId, dispatch: Dispatch, timing: Timing) {
        let (Some(position), now) = (self.position_in(id, AttemptState::Unsure), self.now) else { return };
        let attempt = self.attempt(position);
        let choice = attempt.choice.clone();
        if !matches!(dispatch, Dispatch::Started(_)) {
            attempt.sent.pop();
        }
        match dispatch {
            Dispatch::Started(link) => {
                let url = link.as_ref().and_then(|link| link.url.as_ref()).map(|url| format!(": {url}"));
                self.info(position.0, format!("started {choice} on {}{}", choice.git_ref(), url.unwrap_or_default()));
                self.started(position, link, timing);
            }
            Dispatch::NothingToRun => {
                attempt.end(Outcome::Skipped, now);
                self.info(position.0, format!("{choice} has nothing to run: its rules leave no job"));
            }
            Dispatch::NotOnBranch => {
                attempt.end(Outcome::Skipped, now);
                attempt.is_absent = true;
                self.info(position.0, format!("passed over {choice}: the branch `{}` lacks it", choice.branch));
            }
            // Nobody reviews a merged change any more, so its failure is the administrator's to see.
            Dispatch::Rejected(problem) => {
                self.fail(position, Outcome::Refused, problem, choice.purpose == Purpose::Merge)
            }
            Dispatch::Unpassable(problem) => {
                self.fail(position, Outcome::Undelivered, problem, choice.purpose == Purpose::Merge)
            }
        }
    }

    pub(super) fn started(&mut self, position: Position, link: Option<RunLink>, timing: Timing) {
        let (now, is_followed) = (self.now, self.state.policy.reports);
        let attempt = self.attempt(position);
        attempt.state = AttemptState::Started;
        attempt.started = Some(now);
        attempt.link = link;
        attempt.is_followed = is_followed;
        attempt.misses = 0;
        attempt.stalled = None;
        attempt.due = match (&attempt.link, &attempt.unwanted) {
            (None, _) => now + SECOND,
            (_, Some(_)) => now,
            _ => now + timing.poll_interval,
        };
        self.state.requests[position.0].reporting.has_starts = true;
    }

    pub(super) fn fail(&mut self, position: Position, outcome: Outcome, problem: Problem, is_sites: bool) {
        let now = self.now;
        let attempt = self.attempt(position);
        let (text, had_started) = (format!("{}: {problem}", attempt.choice), attempt.has_started());
        attempt.end(outcome, now);
        attempt.failure = Some(Failure { at: now, problem, is_sites });
        let reporting = &mut self.state.requests[position.0].reporting;
        if had_started {
            reporting.has_results = true;
        } else {
            reporting.has_starts = true;
        }
        self.note(position.0, Level::Error, text);
    }

    pub(super) fn searched(&mut self, id: AttemptId, runs: Option<Vec<ListedRun>>, timing: Timing) {
        let Some(position) = self.position_of(id) else { return };
        let found = runs.as_ref().and_then(|runs| run_name::identify(&self.state, id, runs));
        let rivals = run_name::rivals(&self.state, id);
        let rivals_started = rivals.iter().filter_map(|rival| rival.started).max();
        let later_in_doubt = rivals.iter().filter(|rival| rival.id > id && rival.state == AttemptState::Unsure);
        let is_answer_due =
            later_in_doubt.flat_map(|rival| &rival.sent).any(|sent| self.now.since(*sent) < ANSWER_TIME);
        let (now, all_listed) = (self.now, rivals_started.unwrap_or_default() + LISTING_LAG);
        let attempt = self.attempt(position);
        let choice = attempt.choice.clone();
        match (attempt.state, found) {
            // The run may be that of a later request, whose answer is still on its way.
            (AttemptState::Unsure, Some(_)) if is_answer_due => attempt.due = now + LISTING_LAG,
            (AttemptState::Unsure, Some(link)) => {
                let url = link.url.as_deref().unwrap_or("found by its name");
                self.info(position.0, format!("{choice} had started after all: {url}"));
                self.started(position, Some(link), timing);
            }
            (AttemptState::Unsure, None) if runs.is_none() && attempt.misses < MAX_FAILED_LOOKS => attempt.misses += 1,
            // The run that was left to another attempt may be ours, if that one's is not in the list yet.
            (AttemptState::Unsure, None) if now < all_listed => attempt.due = all_listed,
            (AttemptState::Unsure, None) => {
                attempt.state = AttemptState::Waiting;
                attempt.due = now;
                self.info(position.0, format!("found no run of {choice} from the last attempt"));
            }
            _ if !attempt.is_running() || attempt.link.is_some() => {}
            (_, Some(link)) => {
                attempt.link = Some(link);
                attempt.misses = 0;
            }
            (_, None) => {
                let hint = "put the change and patch set numbers in the workflow's run name, as `g2p new` does";
                let problem = Problem::failed("the server gave no run id, and no run has a name that tells", hint);
                self.miss(position, problem, timing);
            }
        }
    }
}
