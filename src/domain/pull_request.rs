//! A temporary pull request, by which a patch set gets the CI that its project already has.
//!
//! It is one attempt, and the statuses and check runs on it decide that attempt's outcome. No platform says when all
//! have reported, and results belong to the commit, not to the pull request. The rules for both are here.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::{AttemptId, Outcome};
use super::change::Failure;
use super::event::{Notice, Revision};
use super::lookup::RunStatus;
use super::names;
use super::repo::{Platform, Repo};
use crate::time::Time;

/// The branches that we make begin so.
pub const BRANCH_PREFIX: &str = "gerrit-ci/";
/// The body of each pull request that we open holds this, whichever branch it is from.
pub const MARKER: &str = "<!-- gerrit-to-platform: temporary";

/// What the settings say of a patch set's pull request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub repo: Repo,
    /// The branch that replication makes of the patch set. Without one, we make our own.
    pub replicated_branch: Option<String>,
    pub title: String,
    pub body: String,
    pub waiting: WaitingRule,
}

/// When all checks are taken to have reported.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WaitingRule {
    pub expect: Vec<String>,
    pub quiet_period: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TemporaryPull {
    pub plan: Plan,
    pub branch: String,
    /// Tells it from every other, in its body and in the name of a branch that we make.
    pub mark: String,
    pub number: Option<u64>,
    /// What the commit had before the opening.
    pub older: Vec<Reported>,
    /// The commit has had a pull request against another branch.
    pub follows_move: bool,
    /// The checks that have not passed on this commit before. They must report and end, like those in `expect`.
    pub owed: Vec<String>,
    pub checks: Vec<PullCheck>,
    /// When the checks were last seen to change, or to be under way.
    pub changed: Time,
    pub tidying: Tidying,
    /// Until then, a request that got no answer may still make the branch or the pull request.
    pub in_doubt_until: Time,
}

/// Closing the pull request, and deleting the branch if we made it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Tidying {
    /// Nothing has been sent.
    NotNeeded,
    /// It falls due when the attempt ends.
    Owed,
    /// It has failed for long, and the commit's next pull request no longer waits for it.
    Stalled,
    /// It is done, and is repeated once no request is in doubt.
    Again,
    Done,
    GivenUp(Failure),
}

/// A commit status, a check run or a GitLab job.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reported {
    pub name: String,
    /// Tells checks of one name apart: two workflows may each have a job `build`.
    pub origin: String,
    /// A commit status on GitHub gets a new one whenever it changes. The others keep theirs.
    pub id: u64,
    pub status: RunStatus,
    pub url: Option<String>,
    pub took: Option<Duration>,
    /// GitLab's `allow_failure`, or GitHub's `continue-on-error`.
    pub may_fail: bool,
    /// It stands for a run that ended before it had a job, and so does not recur in a sound one.
    pub is_whole_run: bool,
    /// The check run or job to ask for findings.
    pub findings: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PullCheck {
    /// Its findings are stored under this.
    pub key: AttemptId,
    pub reported: Reported,
}

/// What a commit has, in the order of the ids.
#[derive(Clone, Debug, Default)]
pub struct Results {
    pub reported: Vec<Reported>,
    pub activity: Activity,
}

/// Whether checks may be to come that are not listed yet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Activity {
    #[default]
    None,
    /// Another service is at work, or a run waits for a person. Either may never end.
    Open,
    /// The platform's own CI is running.
    Running,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Mergeable,
    /// The platform has yet to look for a conflict.
    Unchecked,
    Conflict,
    /// By someone else.
    Closed,
    /// It is no longer of this commit, or against this branch.
    Altered,
    /// Another change has had a pull request for the same commit at the same time.
    Shared,
}

/// What a platform calls it, which is also the name of its check.
pub fn name(platform: Platform) -> &'static str {
    match platform {
        Platform::GitHub => "pull request",
        Platform::GitLab => "merge request",
    }
}

/// Stands for a run's id, since webhooks about results name the commit.
pub fn hint_key(commit: &Revision) -> u64 {
    let digits = commit.as_str();
    u64::from_str_radix(&digits[..digits.len().min(15)], 16).unwrap_or_default()
}

impl Reported {
    pub fn votes(&self) -> bool {
        !self.may_fail && !names::is_novote(&self.name)
    }

    pub fn has_ended(&self) -> bool {
        self.status.outcome().is_some()
    }

    fn is_same_check(&self, other: &Self) -> bool {
        self.name == other.name && self.origin == other.origin
    }
}

impl TemporaryPull {
    pub fn new(plan: Plan, notice: &Notice, id: AttemptId, now: Time) -> Self {
        let mark = format!("{}-{}", now.0 / 1000, id.0);
        let patchset = notice.patchset.map_or(0, |patchset| patchset.0.get());
        let own_branch = format!("{BRANCH_PREFIX}{}/{patchset}/{mark}", notice.short_name());
        Self {
            branch: plan.replicated_branch.clone().unwrap_or(own_branch),
            owed: Vec::new(),
            plan,
            mark,
            number: None,
            older: Vec::new(),
            follows_move: false,
            checks: Vec::new(),
            changed: now,
            tidying: Tidying::NotNeeded,
            in_doubt_until: Time::default(),
        }
    }

    /// It ends the body and the closing comment. Only what holds it is ours to close.
    pub fn marker(&self) -> String {
        format!("{MARKER} {} -->", self.mark)
    }

    pub fn has_own_branch(&self) -> bool {
        self.plan.replicated_branch.is_none()
    }

    /// Keeps the last word of each build that the commit has had. `all` is in the order of the ids.
    pub fn set_older(&mut self, all: Vec<Reported>) {
        self.older.clear();
        for reported in all {
            self.older.retain(|known| !known.is_same_check(&reported) || known.url != reported.url);
            self.older.push(reported);
        }
    }

    /// The last of the older results under each name.
    pub fn latest_older(&self) -> Vec<Reported> {
        let is_latest = |it: &&Reported| !self.older.iter().any(|other| other.is_same_check(it) && other.id > it.id);
        self.older.iter().filter(is_latest).cloned().collect()
    }

    /// A check that did not pass is not got rid of by a service that does not run it again.
    pub fn await_again(&mut self, earlier: &Reported) {
        let is_open = !earlier.has_ended() && self.expect().is_empty();
        let has_failed = matches!(earlier.status, RunStatus::Failed | RunStatus::Unclear);
        if (is_open || has_failed) && earlier.votes() && !earlier.is_whole_run && !self.owed.contains(&earlier.name) {
            self.owed.push(earlier.name.clone());
        }
    }

    fn expect(&self) -> &[String] {
        &self.plan.waiting.expect
    }

    /// The checks that must report and end.
    pub fn awaited(&self) -> impl Iterator<Item = &String> {
        self.expect().iter().chain(self.owed.iter().filter(|name| !self.expect().contains(name)))
    }

    /// Whether the result waits for a check that is under way.
    pub fn waits_for(&self, reported: &Reported) -> bool {
        let is_awaited = self.expect().is_empty() || self.awaited().any(|name| *name == reported.name);
        !reported.has_ended() && self.votes(reported) && is_awaited
    }

    /// Takes in a result, unless it is from before the opening. Says whether that was news.
    pub fn record(&mut self, reported: Reported, new_key: impl FnOnce() -> AttemptId) -> bool {
        if self.is_older(&reported) {
            return false;
        }
        match self.checks.iter_mut().find(|check| check.reported.is_same_check(&reported)) {
            Some(check) if check.reported == reported || check.reported.id > reported.id => return false,
            Some(check) => check.reported = reported,
            None => self.checks.push(PullCheck { key: new_key(), reported }),
        }
        true
    }

    /// An older build that was still going ends with a new status, which only its link gives away. Some services use
    /// one link for all builds, so against the same branch a new start under that link counts as a new build.
    fn is_older(&self, reported: &Reported) -> bool {
        if self.older.iter().any(|older| older.is_same_check(reported) && older.id >= reported.id) {
            return true;
        }
        // Its origin may change, as when GitLab files the end of a build under the newest pipeline.
        let mut namesakes = self.older.iter().filter(|older| older.name == reported.name);
        let continues = namesakes.any(|older| !older.has_ended() && older.url == reported.url);
        let is_known = |check: &PullCheck| check.reported.is_same_check(reported) && check.reported.url == reported.url;
        let has_started_anew = !reported.has_ended() || self.checks.iter().any(is_known);
        continues && (self.follows_move || !has_started_anew)
    }

    fn reported(&self) -> impl Iterator<Item = &Reported> {
        self.checks.iter().map(|check| &check.reported)
    }

    /// Naming a check in `expect` gives it a vote, even if it is allowed to fail.
    pub fn votes(&self, reported: &Reported) -> bool {
        reported.votes() || self.expect().contains(&reported.name)
    }

    fn voting(&self) -> impl Iterator<Item = &Reported> {
        self.reported().filter(|reported| self.votes(reported))
    }

    /// The awaited checks that have not reported at all.
    pub fn missing(&self) -> impl Iterator<Item = &String> {
        self.awaited().filter(|name| self.reported().all(|reported| reported.name != **name))
    }

    /// The checks that hold the result back, and are under way.
    pub fn unfinished(&self) -> impl Iterator<Item = &Reported> {
        self.reported().filter(|reported| self.waits_for(reported))
    }

    pub fn has_failure(&self) -> bool {
        self.voting().any(|reported| reported.status == RunStatus::Failed)
    }

    pub fn quiet_from(&self) -> Time {
        self.changed + self.plan.waiting.quiet_period
    }

    /// `None` while more may come. `asked` is when the platform was last asked.
    pub fn outcome(&self, standing: Standing, activity: Activity, asked: Time) -> Option<Outcome> {
        if self.checks.is_empty() || self.unfinished().next().is_some() || activity == Activity::Running {
            return None;
        }
        let is_quiet = asked >= self.quiet_from() && activity == Activity::None;
        let has_all = self.missing().next().is_none() && (is_quiet || !self.expect().is_empty());
        let any = |status| self.voting().any(|reported| reported.status == status);
        let is_named = |reported: &&Reported| self.expect().is_empty() || self.expect().contains(&reported.name);

        let worst = [RunStatus::Failed, RunStatus::Cancelled, RunStatus::Unclear].into_iter().find(|it| any(*it));
        if let Some(worst) = worst {
            // What depends on a check that did not pass may never report.
            worst.outcome().filter(|_| has_all || is_quiet)
        } else if !has_all {
            None
        } else if standing != Standing::Mergeable {
            // With a conflict, GitHub runs no workflow, while other services may pass.
            None
        } else if self.voting().filter(is_named).any(|reported| reported.status == RunStatus::Passed) {
            Some(Outcome::Passed)
        } else {
            Some(Outcome::Skipped)
        }
    }
}
