//! Whether events are getting through, as `g2p status` and `g2p doctor` tell it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::import_health::{ImportHealth, Recorded};
use super::source_health::{self, SourceHealth};
use crate::config::Config;
use crate::config::paths::Paths;
use crate::problem::Problem;
use crate::queue::{Kind, Status};
use crate::sources::{ingest, rejected};
use crate::store::{Census, QueuedJob, Store, Stored};
use crate::time::{DAY, Time, spoken};
use crate::{clock, wake};

/// Well past the default wait for replication.
pub(super) const STUCK_AFTER: Duration = Duration::from_mins(15);
const ERRORS_SHOWN: usize = 10;

#[derive(Default, Serialize)]
pub struct Health {
    pub worker_pid: Option<u32>,
    /// The workers of a shared store.
    pub nodes: Vec<Node>,
    pub webhooks: Option<Listening>,
    pub queue: Queue,
    pub oldest_wait_seconds: u64,
    /// In the last day.
    pub failures: usize,
    pub rate_limits: Vec<RateLimit>,
    pub sources: Vec<SourceHealth>,
    /// `None` unless `import` is on.
    pub imports: Option<ImportHealth>,
    #[serde(skip)]
    pub recorded_imports: Recorded,
    /// Oldest first.
    pub last_errors: Vec<LastError>,
    /// None means healthy.
    pub problems: Vec<Problem>,
}

#[derive(Serialize)]
pub struct Node {
    pub name: String,
    pub pid: u32,
    pub alive: bool,
    pub last_heard: String,
    /// Those that it has claimed.
    pub jobs: u32,
}

/// Open jobs.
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
pub struct LastError {
    pub since: String,
    pub change: String,
    pub status: Status,
    pub message: String,
}

/// How this node's worker has fared with `[webhooks] listen`.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Listening {
    pub address: SocketAddr,
    pub worker_pid: u32,
    /// Why it does not listen.
    pub problem: Option<Problem>,
    /// When a request last lacked the secret, on the wall clock and to within a minute.
    #[serde(default)]
    pub last_refusal: Option<String>,
}

impl Listening {
    fn name(paths: &Paths) -> String {
        format!("webhooks {}", paths.node())
    }

    fn read(store: &Store, paths: &Paths) -> Stored<Option<Self>> {
        store.fact(&Self::name(paths))
    }

    /// A worker's refusals are kept.
    pub(super) fn record(mut self, store: &Store, paths: &Paths) -> Stored<()> {
        let known = Self::read(store, paths)?.filter(|known| known.worker_pid == self.worker_pid);
        self.last_refusal = known.as_ref().and_then(|known| known.last_refusal.clone());
        if known.as_ref() == Some(&self) { Ok(()) } else { store.set_fact(&Self::name(paths), &self) }
    }

    pub(super) fn record_refusal(store: &Store, paths: &Paths) -> Stored<()> {
        let Some(known) = Self::read(store, paths)? else { return Ok(()) };
        store.set_fact(&Self::name(paths), &Self { last_refusal: Some(clock::wall().to_string()), ..known })
    }
}

impl Queue {
    pub fn counts(&self) -> [(&'static str, u32); 5] {
        let Self { waiting, held, parked, following, comments } = *self;
        [("waiting", waiting), ("held", held), ("parked", parked), ("following", following), ("comments", comments)]
    }

    fn count(&mut self, census: &Census) {
        *match (census.status, census.kind) {
            (Status::Parked, _) => &mut self.parked,
            (Status::Held, _) => &mut self.held,
            (_, Kind::Post) => &mut self.comments,
            (_, Kind::Poll | Kind::Cancel) => &mut self.following,
            _ => &mut self.waiting,
        } += census.count;
    }
}

impl Health {
    pub fn read(paths: &Paths) -> Stored<Self> {
        if let Some((store, rejected)) = ingest::current_store(paths)? {
            return Self::of(&store, paths, !rejected.is_empty(), None);
        }
        let mut health = Self::of_sources(paths, None)?;
        health.problems.extend(has_set_aside_lately(paths).then(|| set_aside_problem(paths)));
        Ok(health)
    }

    fn of_sources(paths: &Paths, store: Option<&Store>) -> Stored<Self> {
        let sources = source_health::read(paths, store)?;
        Ok(Self { problems: source_health::problems(&sources), sources, ..Self::default() })
    }

    /// For another thread of the worker. It leaves the inbox alone, whose lock is the whole process's.
    pub(super) fn read_as_worker(paths: &Paths) -> Option<Self> {
        Self::of(&Store::open_current(paths)?, paths, false, Some(std::process::id())).ok()
    }

    /// Adds what is wrong with the settings, and with the listening that they ask for.
    pub fn with_settings(mut self, paths: &Paths) -> Self {
        match Config::load(paths).map(|config| config.settings) {
            Err(problem) => self.problems.push(problem),
            Ok(settings) => {
                self.problems.extend(settings.chatops.broken_guard);
                let has_worker = self.worker_pid.is_some() || self.nodes.iter().any(|node| node.alive);
                let (imports, problems) =
                    std::mem::take(&mut self.recorded_imports).judge(&settings.imports, has_worker).unzip();
                self.imports = imports;
                self.problems.extend(problems.unwrap_or_default());
                self.webhooks.take_if(|_| settings.webhooks.is_none());
                let no_secret = settings.webhooks.and_then(|webhooks| webhooks.secret().err());
                self.problems.extend(no_secret.or_else(|| self.webhooks.as_ref()?.problem.clone()));
            }
        }
        self
    }

    fn of(store: &Store, paths: &Paths, has_unreadable: bool, own_pid: Option<u32>) -> Stored<Self> {
        let (now, census) = (clock::now(), store.census()?);
        let mut health = Self { rate_limits: rate_limits(store, now)?, ..Self::of_sources(paths, Some(store))? };
        census.iter().for_each(|row| health.queue.count(row));
        let undelivered = census.iter().filter(|row| row.is_undelivered());
        let wait = undelivered.map(|row| now.since(row.oldest)).max().unwrap_or_default();
        health.oldest_wait_seconds = wait.as_secs();

        // A hook may have started the worker a moment ago.
        for _ in 0..30 {
            health.worker_pid = own_pid.or_else(|| wake::worker_id(paths));
            if health.worker_pid.is_some() || census.is_empty() {
                break;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        health.webhooks = Listening::read(store, paths)?.filter(|it| Some(it.worker_pid) == health.worker_pid);

        let mut troubled = store.unfinished(now - DAY)?;
        troubled.retain(|job| job.tries.problem.is_some() && job.tries.status != Status::Held);
        troubled.sort_by_key(|job| job.tries.since);
        let failed: Vec<_> = troubled.iter().filter(|job| job.tries.status == Status::Failed).collect();
        health.failures = failed.len();
        for job in &troubled[troubled.len().saturating_sub(ERRORS_SHOWN)..] {
            health.last_errors.push(last_error(store, job)?);
        }

        health.recorded_imports = Recorded::read(store)?;
        health.add_nodes(store, paths)?;
        let has_worker = health.worker_pid.is_some() || health.nodes.iter().any(|node| node.alive);
        let (is_orphaned, parked) = (!has_worker && !census.is_empty(), health.queue.parked);
        let is_late = |job: &QueuedJob| {
            job.kind == Kind::Post && job.tries.status != Status::Failed && now.since(job.tries.since) > STUCK_AFTER
        };
        // A verify run that is refused for what is in its file, or lost, is its author's business.
        let ours = failed.iter().filter(|job| job.is_sites).count();
        let mut complain = |applies: bool, message: String, hint: &str| {
            health.problems.extend(applies.then(|| Problem::failed(message, hint)));
        };
        complain(is_orphaned, "work is queued, but no worker runs".into(), "run `g2p retry` to start one");
        complain(
            parked > 0,
            format!("{parked} jobs are parked"),
            "mend the setting, credential or mirror that `g2p log` names",
        );
        complain(
            wait > STUCK_AFTER,
            format!("the queue is stuck: an event has waited {}", spoken(wait)),
            "`g2p log` says why",
        );
        complain(troubled.iter().any(is_late), "comments are not reaching Gerrit".into(), "`g2p log` says why");
        complain(
            ours > 0,
            format!("deliveries, comments or votes that failed in the last day: {ours}"),
            "mend the cause that `g2p log` names, then run `g2p retry`",
        );
        health.problems.extend((has_unreadable || has_set_aside_lately(paths)).then(|| set_aside_problem(paths)));
        Ok(health)
    }

    fn add_nodes(&mut self, store: &Store, paths: &Paths) -> Stored<()> {
        for node in store.nodes()? {
            let last_heard = clock::to_wall(node.last_heard).to_string();
            if !node.is_alive {
                let message = format!("the worker of {} has been silent since {last_heard}", node.name);
                let hint = "start it again, since events may wait in its inbox; the others have taken over its jobs";
                self.problems.push(Problem::failed(message, hint));
            } else if node.is_outdone {
                let message =
                    format!("the settings of {} are broken, or lack the others' account or `vote`", node.name);
                self.problems
                    .push(Problem::failed(message, "give every node the same files; until then it takes no jobs"));
            }
            self.nodes.push(Node { name: node.name, pid: node.pid, alive: node.is_alive, last_heard, jobs: node.jobs });
        }
        if Store::awaits_transfer(paths) {
            let message = format!("{} has not been moved into the shared store", Store::file(paths).display());
            self.problems.push(Problem::failed(message, "run `g2p migrate`"));
        }
        Ok(())
    }
}

fn set_aside_problem(paths: &Paths) -> Problem {
    let message = format!("an event could not be read, and is set aside in {}", rejected::file(paths).display());
    Problem::failed(message, "run `g2p catch-up --since 1d`, then remove that file")
}

fn has_set_aside_lately(paths: &Paths) -> bool {
    let written = rejected::file(paths).metadata().and_then(|meta| meta.modified());
    written.is_ok_and(|written| written + DAY > SystemTime::now())
}

fn last_error(store: &Store, job: &QueuedJob) -> Stored<LastError> {
    let what = store.describe(job)?;
    Ok(LastError {
        since: clock::to_wall(job.tries.since).to_string(),
        change: store.event(job.event)?.notice.short_name(),
        status: job.tries.status,
        message: job.tries.problem.iter().map(|problem| format!("{what}: {problem}")).collect(),
    })
}

fn rate_limits(store: &Store, now: Time) -> Stored<Vec<RateLimit>> {
    let quotas: BTreeMap<_, _> = store.quotas()?.into_iter().map(|quota| (quota.label.clone(), quota)).collect();
    let future = |time: Option<Time>| time.filter(|time| *time > now).map(|time| clock::to_wall(time).to_string());
    let limits = quotas.into_iter().map(|(credential, quota)| RateLimit {
        credential,
        remaining: quota.remaining,
        limit: quota.limit,
        resets: future(quota.reset),
        blocked_until: future(quota.blocked_until),
    });
    Ok(limits.collect())
}
