//! Whether events are getting through, as `g2p status` and `g2p doctor` tell it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::wake;
use crate::clock;
use crate::config::paths::Paths;
use crate::domain::selection::Purpose;
use crate::problem::Problem;
use crate::store::{Census, Outcome, Run, RunState, Stage, Status, Store, Stored, Task};
use crate::time::{DAY, Time, spoken};

/// Well past the default wait for replication.
const STUCK_AFTER: Duration = Duration::from_mins(15);
const ERRORS_SHOWN: usize = 10;

#[derive(Default, Serialize)]
pub struct Health {
    pub worker_pid: Option<u32>,
    pub queue: Queue,
    pub oldest_wait_seconds: u64,
    /// In the last day.
    pub failures: usize,
    pub rate_limits: Vec<RateLimit>,
    /// Oldest first.
    pub last_errors: Vec<Failure>,
    /// None means healthy.
    pub problems: Vec<Problem>,
}

/// Open tasks.
#[derive(Default, Serialize)]
pub struct Queue {
    pub waiting: u32,
    pub held: u32,
    pub parked: u32,
    pub following: u32,
    pub comments: u32,
}

#[derive(Serialize)]
pub struct RateLimit {
    pub credential: String,
    pub remaining: Option<i64>,
    pub limit: Option<i64>,
    pub resets: Option<String>,
    pub blocked_until: Option<String>,
}

#[derive(Serialize)]
pub struct Failure {
    pub since: String,
    pub change: String,
    pub status: Status,
    pub message: String,
}

impl Queue {
    pub fn counts(&self) -> [(&'static str, u32); 5] {
        let Self { waiting, held, parked, following, comments } = *self;
        [("waiting", waiting), ("held", held), ("parked", parked), ("following", following), ("comments", comments)]
    }

    fn count(&mut self, census: &Census) {
        *match (census.status, census.stage) {
            (Status::Parked, _) => &mut self.parked,
            (Status::Held, _) => &mut self.held,
            (_, Stage::Post) => &mut self.comments,
            (_, Stage::Identify | Stage::Follow) => &mut self.following,
            _ => &mut self.waiting,
        } += census.count;
    }
}

impl Health {
    pub fn read(paths: &Paths, store: &Store) -> Stored<Self> {
        let (now, census) = (clock::now(), store.census()?);
        let mut health = Self::default();
        census.iter().for_each(|row| health.queue.count(row));
        let undelivered = census.iter().filter(|row| row.is_undelivered());
        let wait = undelivered.map(|row| now.since(row.oldest)).max().unwrap_or_default();
        health.oldest_wait_seconds = wait.as_secs();

        // A hook may have started the worker a moment ago.
        for _ in 0..30 {
            health.worker_pid = wake::worker_id(paths);
            if health.worker_pid.is_some() || census.is_empty() {
                break;
            }
            std::thread::sleep(Duration::from_millis(10));
        }

        let mut troubled = store.unfinished(now - DAY)?;
        troubled.retain(|task| task.trouble.is_some() && task.status != Status::Held);
        troubled.sort_by_key(|task| task.since);
        health.failures = troubled.iter().filter(|task| task.status == Status::Failed).count();
        for task in &troubled[troubled.len().saturating_sub(ERRORS_SHOWN)..] {
            let (since, change) = (task.since.to_string(), store.event(task.event)?.notice.key());
            let message = task.trouble.iter().map(|trouble| format!("{}: {trouble}", task.work.describe())).collect();
            health.last_errors.push(Failure { since, change, status: task.status, message });
        }

        let quotas: BTreeMap<_, _> = store.quotas()?.into_iter().map(|quota| (quota.label.clone(), quota)).collect();
        let future = |time: Option<Time>| time.filter(|time| *time > now).map(|time| time.to_string());
        health.rate_limits.extend(quotas.into_iter().map(|(credential, quota)| RateLimit {
            credential,
            remaining: quota.remaining,
            limit: quota.limit,
            resets: future(quota.reset),
            blocked_until: future(quota.blocked_until),
        }));

        let ours = troubled.iter().filter(|task| is_for_the_administrator(task)).count();
        let late = |task: &Task| {
            task.work.stage() == Stage::Post && task.status.is_open() && now.since(task.since) > STUCK_AFTER
        };
        let mut complain = |applies: bool, message: String, cure: &str| {
            health.problems.extend(applies.then(|| Problem::failed(message, cure)));
        };
        let (is_orphaned, parked) = (health.worker_pid.is_none() && !census.is_empty(), health.queue.parked);
        complain(is_orphaned, "work is queued, but no worker runs".into(), "run `g2p retry` to start one");
        complain(
            parked > 0,
            format!("{parked} tasks are parked"),
            "mend the setting or credential that `g2p log` names",
        );
        complain(
            wait > STUCK_AFTER,
            format!("the queue is stuck: an event has waited {}", spoken(wait)),
            "`g2p log` says why",
        );
        complain(troubled.iter().any(late), "comments are not reaching Gerrit".into(), "`g2p log` says why");
        let failed = format!("{ours} deliveries, comments or votes failed in the last day");
        complain(ours > 0, failed, "mend the cause that `g2p log` names, then run `g2p retry`");
        Ok(health)
    }
}

/// A verify run that is refused for what is in its file, or lost, is its author's business.
fn is_for_the_administrator(task: &Task) -> bool {
    let is_ours = |run: &Run| match run.state {
        RunState::Ended(Outcome::Refused) => run.is_forbidden || run.choice.purpose == Purpose::Merge,
        state => state == RunState::Ended(Outcome::Undelivered),
    };
    task.status == Status::Failed && task.run().is_none_or(is_ours)
}
