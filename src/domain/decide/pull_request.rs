//! A temporary pull request, from its opening until all is tidied up.

use std::time::Duration;

use super::{Decision, Level, Position, Timing};
use crate::domain::attempt::{Attempt, AttemptId, AttemptState, Outcome};
use crate::domain::change::ChangeState;
use crate::domain::lookup::{RunLink, RunStatus};
use crate::domain::pull_request::{Reported, Results, Standing, TemporaryPull, Tidying, hint_key};
use crate::domain::request::Request;
use crate::problem::Problem;
use crate::time::{Time, spoken};

/// How long after we stopped waiting for its answer a request may still be carried out.
const LONGEST_DOUBT: Duration = Duration::from_mins(1);
const NAMES_SHOWN: usize = 10;

/// One look at a pull request and its commit.
#[derive(Clone, Debug)]
pub struct PullLook {
    pub attempt: AttemptId,
    pub asked: Time,
    pub standing: Standing,
    pub results: Results,
    /// The attempt's count of hints before the platform was asked.
    pub hints: u32,
    pub timing: Timing,
}

impl ChangeState {
    /// The earlier pull requests for the same commit and mirror that were, or may have been, opened.
    fn earlier_pulls(&self, request: &Request, attempt: &Attempt) -> Vec<(&Attempt, &TemporaryPull)> {
        let is_earlier = |(its, other): &(&Request, &Attempt)| {
            its.notice.patchset == request.notice.patchset
                && other.choice.source == attempt.choice.source
                && other.id < attempt.id
        };
        let earlier = self.attempts().filter(is_earlier).filter_map(|(_, other)| Some((other, other.pull.as_deref()?)));
        earlier.filter(|(_, pull)| pull.tidying != Tidying::NotNeeded).collect()
    }

    /// A commit has one pull request at a time, since their results cannot be told apart. `None` until the last one is
    /// closed. After a move, services also get time to show what they are still building for the old branch.
    pub(in crate::domain) fn opening_time(&self, request: &Request, attempt: &Attempt) -> Option<Time> {
        let mut due = attempt.due;
        for (earlier, pull) in self.earlier_pulls(request, attempt) {
            if pull.tidying == Tidying::Owed && earlier.stalled.is_none() {
                return None;
            }
            if let Some(ended) = earlier.ended.filter(|_| earlier.target != attempt.target && earlier.was_dropped()) {
                due = due.max(ended + pull.plan.quiet_period);
            }
        }
        Some(due)
    }
}

impl Decision {
    pub(super) fn pull(&mut self, id: AttemptId) -> Option<&mut TemporaryPull> {
        let position = self.position_of(id)?;
        self.attempt(position).pull.as_deref_mut()
    }

    /// The first request for it is about to go out, and the commit has these results so far.
    pub(super) fn opening(&mut self, id: AttemptId, older: Vec<Reported>) {
        self.sending(id);
        let Some((request, attempt)) = self.state.attempt(id) else { return };
        let Some(mut pull) = attempt.pull.clone().filter(|pull| pull.tidying == Tidying::NotNeeded) else { return };
        if attempt.state != AttemptState::Unsure {
            return;
        }
        let earlier = self.state.earlier_pulls(request, attempt);
        pull.tidying = Tidying::Owed;
        pull.follows_move = earlier.iter().any(|(earlier, _)| earlier.target != attempt.target);
        pull.set_older(older);
        if earlier.is_empty() && !pull.has_own_branch() {
            // These began when replication pushed the branch, and will not begin again.
            pull.older.retain(Reported::has_ended);
        }
        let same_branch = earlier.iter().filter(|(earlier, _)| earlier.target == attempt.target);
        let before = same_branch.flat_map(|(_, earlier)| &earlier.checks).map(|check| check.reported.clone());
        for reported in before.filter(Reported::has_ended).chain(pull.latest_older()) {
            pull.await_again(&reported);
        }
        if let Some(stored) = self.pull(id) {
            *stored = *pull;
        }
    }

    pub(super) fn opened(&mut self, id: AttemptId, number: u64, url: String, timing: Timing) {
        let (Some(position), now) = (self.position_in(id, AttemptState::Unsure), self.now) else { return };
        let Some(pull) = self.pull(id) else { return };
        pull.number = Some(number);
        pull.changed = now;
        let branch = pull.branch.clone();
        let name = &self.state.requests[position.0].attempts[position.1].choice.file;
        self.info(position.0, format!("opened a {name} from {branch}: {url}"));
        let link = RunLink { id: hint_key(&self.state.requests[position.0].notice.revision), url: Some(url) };
        self.started(position, Some(link), timing);
        // Even with nobody to tell, it must be closed when it is done.
        self.attempt(position).is_followed = true;
    }

    pub(super) fn not_opened(&mut self, id: AttemptId) {
        let (Some(position), now) = (self.position_in(id, AttemptState::Unsure), self.now) else { return };
        let attempt = self.attempt(position);
        attempt.state = AttemptState::Waiting;
        attempt.due = now;
        if let Some(pull) = &mut attempt.pull {
            pull.in_doubt_until = now + LONGEST_DOUBT;
        }
    }

    pub(super) fn pull_polled(&mut self, look: PullLook) {
        let (Some(position), now) = (self.position_in(look.attempt, AttemptState::Started), self.now) else { return };
        let Some(mut pull) = self.attempt(position).pull.clone() else { return };
        let mut has_news = look.results.is_busy;
        for reported in look.results.reported {
            has_news |= pull.record(reported, || AttemptId(self.state.next_serial()));
        }
        if has_news {
            pull.changed = now;
        }
        let attempt = self.attempt(position);
        attempt.pull = Some(pull.clone());
        // The answer may be older than what a hint told of. The job stays due, and asks again.
        let is_stale = attempt.hints.count != look.hints;
        let is_overdue = attempt.age(now).is_some_and(|age| age >= look.timing.deadline);
        let outcome = pull.outcome(look.standing, look.results.is_busy, look.asked).filter(|_| !is_stale);

        if let Some((outcome, problem)) = obstacle(look.standing, attempt) {
            self.fail(position, outcome, problem, false);
        } else if let Some(outcome) = outcome.or((is_overdue && pull.has_failure()).then_some(Outcome::Failed)) {
            self.attempt(position).took = self.attempt(position).age(now);
            self.ended(position, outcome);
        } else if is_overdue {
            self.fail(position, Outcome::Lost, overdue(&pull, look.timing.deadline), false);
        } else if !is_stale {
            let is_manual = pull.unfinished().any(|reported| reported.status == RunStatus::Manual);
            self.still_running(position, is_manual, look.timing);
            if pull.quiet_from() > look.asked {
                let attempt = self.attempt(position);
                attempt.due = attempt.due.min(pull.quiet_from());
            }
        }
    }

    pub(super) fn tidied(&mut self, id: AttemptId, asked: Time) {
        let Some(position) = self.position_of(id) else { return };
        let attempt = self.attempt(position);
        let (name, has_ended) = (attempt.choice.file.clone(), attempt.outcome().is_some());
        let Some(pull) = attempt.pull.as_mut().filter(|_| has_ended) else { return };
        let is_news = matches!(pull.tidying, Tidying::Owed | Tidying::Stalled);
        pull.tidying = if asked < pull.in_doubt_until { Tidying::Again } else { Tidying::Done };
        pull.older.clear();
        let branch = if pull.has_own_branch() { format!(", and {} is gone", pull.branch) } else { String::new() };
        if is_news {
            self.note(position.0, Level::Info, format!("the {name} is closed{branch}"));
        }
    }

    /// One that has ended is closed, or about to be. So trying again means opening another.
    pub(super) fn open_another(&mut self, position: Position) {
        let ended = self.attempt(position).clone();
        self.add_attempt(position.0, ended.choice, ended.pull.map(|pull| pull.plan));
    }
}

/// What ends it whatever its checks say.
fn obstacle(standing: Standing, attempt: &Attempt) -> Option<(Outcome, Problem)> {
    let (name, branch) = (&attempt.choice.file, &attempt.choice.branch);
    match standing {
        Standing::Mergeable | Standing::Unchecked => None,
        Standing::Conflict => {
            let message = format!("the patch set has a conflict with the branch {branch}");
            Some((Outcome::Lost, Problem::quoting(message, "rebase the change, and upload it again")))
        }
        Standing::Closed => {
            let hint = "start it again; if that recurs, `g2p doctor` may tell an administrator why";
            Some((Outcome::Cancelled, Problem::failed(format!("the {name} was closed before it had a result"), hint)))
        }
        Standing::Altered => {
            let message = format!("someone has changed the commit or the target of the {name}");
            Some((Outcome::Lost, Problem::failed(message, "start it again")))
        }
    }
}

fn overdue(pull: &TemporaryPull, deadline: Duration) -> Problem {
    let names = pull.missing().chain(pull.unfinished().map(|reported| &reported.name));
    let names: Vec<&str> = names.take(NAMES_SHOWN).map(String::as_str).collect();
    let waited = spoken(deadline);
    if !names.is_empty() {
        let message = format!("{} gave no result within {waited}", names.join(", "));
        Problem::quoting(message, "start it again, or have an administrator check `expect` and that service")
    } else if pull.checks.is_empty() {
        let hint = "check that the project's CI reacts to pull requests against this branch";
        Problem::failed(format!("no check reported within {waited}"), hint)
    } else {
        let hint = "start it again, or raise `deadline` under [report]";
        Problem::failed(format!("the checks came to no result within {waited}"), hint)
    }
}
