//! A temporary pull request, from its opening until all is tidied up.

use std::time::Duration;

use super::{Decision, Level, Position, Timing};
use crate::domain::attempt::{Attempt, AttemptId, AttemptState, Outcome};
use crate::domain::change::ChangeState;
use crate::domain::event::{ChangeNumber, Revision};
use crate::domain::lookup::{RunLink, RunStatus};
use crate::domain::pull_request::{
    Activity, Reported, Results, Standing, TemporaryPull, Tidying, WaitingRule, hint_key,
};
use crate::domain::repo::Repo;
use crate::domain::request::Request;
use crate::problem::Problem;
use crate::time::{Time, spoken};

/// How long after we stopped waiting for its answer a request may still be carried out.
const LONGEST_DOUBT: Duration = Duration::from_mins(1);
const NAMES_SHOWN: usize = 10;

/// What a commit has just before its pull request is opened.
#[derive(Clone, Debug)]
pub struct Opening {
    pub attempt: AttemptId,
    pub older: Vec<Reported>,
    pub rival: Option<Rival>,
    pub timing: Timing,
}

/// The last pull request that another change has had for the same commit.
#[derive(Clone, Copy, Debug)]
pub struct Rival {
    pub change: ChangeNumber,
    /// `None` while it is open.
    pub ended: Option<Time>,
}

/// One look at a pull request and its commit.
#[derive(Clone, Debug)]
pub struct PullLook {
    pub attempt: AttemptId,
    pub asked: Time,
    pub standing: Standing,
    pub results: Results,
    /// As the settings have it now, unless they no longer call for a pull request.
    pub waiting: Option<WaitingRule>,
    /// The attempt's count of hints before the platform was asked.
    pub hints: u32,
    pub timing: Timing,
}

impl ChangeState {
    /// This change as a rival of another's pull request.
    pub fn as_rival(&self, repo: &Repo, commit: &Revision) -> Option<Rival> {
        let is_same = |(request, attempt): &(&Request, &Attempt)| {
            let is_there = attempt.pull.as_ref().is_some_and(|pull| pull.number.is_some() && pull.plan.repo == *repo);
            is_there && request.notice.revision == *commit
        };
        let (_, last) = self.attempts().filter(is_same).max_by_key(|(_, attempt)| attempt.id)?;
        Some(Rival { change: self.key.number, ended: last.ended })
    }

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
                due = due.max(ended + pull.plan.waiting.quiet_period);
            }
        }
        Some(due)
    }

    /// Notes which of a commit's results are not the new pull request's, and which checks owe it one.
    fn take_stock(&self, id: AttemptId, pull: &mut TemporaryPull, older: Vec<Reported>, has_rival: bool) {
        let Some((request, attempt)) = self.attempt(id) else { return };
        let earlier = self.earlier_pulls(request, attempt);
        pull.follows_move = has_rival || earlier.iter().any(|(earlier, _)| earlier.target != attempt.target);
        pull.set_older(older);
        if earlier.is_empty() && !has_rival && !pull.has_own_branch() {
            // These began when replication pushed the branch, and will not begin again.
            let is_repeat = request.is_asked_for() || request.notice.by_administrator;
            pull.older.retain(|older| is_repeat && older.has_ended());
        }
        let same_branch = earlier.iter().filter(|(earlier, _)| earlier.target == attempt.target);
        let before = same_branch.flat_map(|(_, earlier)| &earlier.checks).map(|check| check.reported.clone());
        for reported in before.filter(Reported::has_ended).chain(pull.latest_older()) {
            pull.await_again(&reported);
        }
    }
}

impl Decision {
    pub(super) fn pull(&mut self, id: AttemptId) -> Option<&mut TemporaryPull> {
        let position = self.position_of(id)?;
        self.attempt(position).pull.as_deref_mut()
    }

    pub(super) fn opening(&mut self, Opening { attempt: id, older, rival, timing }: Opening) {
        let Some(position) = self.position_in(id, AttemptState::Waiting) else { return };
        let Some(mut pull) = self.pull(id).cloned() else { return };
        if pull.tidying == Tidying::NotNeeded {
            self.state.take_stock(id, &mut pull, older, rival.is_some());
            if let Some(problem) = reason_to_wait(&pull, rival) {
                return self.put_off_opening(position, problem, timing);
            }
            pull.tidying = Tidying::Owed;
        }
        self.sending(id);
        let attempt = self.attempt(position);
        if attempt.state == AttemptState::Unsure {
            attempt.pull = Some(Box::new(pull));
        }
    }

    fn put_off_opening(&mut self, position: Position, problem: Problem, timing: Timing) {
        let now = self.now;
        let attempt = self.attempt(position);
        if now.since(attempt.queued) >= timing.deadline {
            return self.fail(position, Outcome::Undelivered, problem, false);
        }
        attempt.due = now + timing.poll_interval;
        if attempt.stalled.replace(problem.clone()).as_ref() != Some(&problem) {
            self.state.requests[position.0].reporting.has_starts = true;
            self.info(position.0, format!("waiting: {problem}"));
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
        if let Some(waiting) = look.waiting {
            pull.plan.waiting = waiting;
        }
        let mut has_news = look.results.activity != Activity::None;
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
        let outcome = pull.outcome(look.standing, look.results.activity, look.asked).filter(|_| !is_stale);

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

/// A status does not tell which branch it was built for. So builds for another one must end first.
fn reason_to_wait(pull: &TemporaryPull, rival: Option<Rival>) -> Option<Problem> {
    let message = match rival {
        Some(Rival { change, ended: None }) => format!("change {change} has the same commit, and its CI goes first"),
        _ if pull.follows_move => {
            let building = pull.latest_older().into_iter().find(|older| pull.waits_for(older))?;
            format!("{} is still building this commit for another branch", building.name)
        }
        _ => return None,
    };
    Some(Problem::quoting(message, "wait for that to end, or upload a new patch set"))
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
        Standing::Shared => {
            let message = format!("another change's {name} has the same commit, so their results are mixed");
            Some((Outcome::Lost, Problem::failed(message, "start it again")))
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
