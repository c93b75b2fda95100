//! Health for monitoring: as metrics, and read without holding up the worker.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::health::Health;
use crate::config::paths::Paths;
use crate::time::SECOND;

const PATIENCE: Duration = Duration::from_secs(5);

/// When it was made, and `None` if the store could not be read.
type Reading = (Instant, Option<Arc<Health>>);

/// Reads on a thread and a connection of its own, and once a second at most, however many ask.
#[derive(Default)]
pub(super) struct Monitor {
    latest: Arc<Mutex<Option<Reading>>>,
}

impl Monitor {
    /// `None` if the store cannot be read, or not in time.
    pub async fn health(&self, paths: &Paths) -> Option<Arc<Health>> {
        let read = async {
            let mut latest = self.latest.clone().lock_owned().await;
            if let Some((_, health)) = latest.as_ref().filter(|(at, _)| at.elapsed() < SECOND) {
                return health.clone();
            }
            let paths = paths.again();
            // The thread keeps the lock, so a store that hangs holds only one thread.
            let thread = tokio::task::spawn_blocking(move || {
                let health = Health::read_as_worker(&paths).map(|health| Arc::new(health.with_settings(&paths)));
                *latest = Some((Instant::now(), health.clone()));
                health
            });
            thread.await.ok()?
        };
        tokio::time::timeout(PATIENCE, read).await.ok()?
    }
}

/// In Prometheus's text format, without the last line break.
pub fn text(health: &Health) -> String {
    let mut lines = Vec::new();
    let mut gauge = |name: &str, help: &str, samples: Vec<(String, i64)>| {
        lines.push(format!("# HELP g2p_{name} {help}"));
        lines.push(format!("# TYPE g2p_{name} gauge"));
        lines.extend(samples.iter().map(|(labels, value)| format!("g2p_{name}{labels} {value}")));
    };
    let single = |value: i64| vec![(String::new(), value)];
    let label =
        |name: &str, value: &str| format!("{{{name}=\"{}\"}}", value.replace('\\', "\\\\").replace('"', "\\\""));
    gauge("healthy", "Whether g2p status finds no problem.", single(health.problems.is_empty().into()));
    gauge("worker_running", "Whether a worker is running.", single(health.worker_pid.is_some().into()));
    gauge(
        "queue_tasks",
        "Open tasks.",
        health.queue.counts().map(|(name, count)| (label("state", name), count.into())).into(),
    );
    gauge("oldest_wait_seconds", "Age of the oldest undelivered event.", single(health.oldest_wait_seconds as i64));
    gauge("failures_last_day", "Tasks that failed in the last 24 hours.", single(health.failures as i64));
    let sources = health.sources.iter().map(|source| {
        (label("node", &source.node).replacen('{', &format!("{{source=\"{}\",", source.source), 1), source.up.into())
    });
    gauge("source_up", "Whether events get through from a node's source.", sources.collect());
    let nodes = health.nodes.iter().map(|node| (label("node", &node.name), node.alive.into()));
    gauge("node_alive", "Whether a worker of the shared store holds its lease.", nodes.collect());
    let limits = health.rate_limits.iter().map(|limit| (label("credential", &limit.credential), limit));
    let remaining = limits.clone().filter_map(|(labels, limit)| Some((labels, limit.remaining?)));
    gauge("rate_limit_remaining", "Requests left, as the platform last said.", remaining.collect());
    let blocked = limits.map(|(labels, limit)| (labels, limit.blocked_until.is_some().into()));
    gauge("rate_limit_blocked", "Whether the platform has asked us to wait.", blocked.collect());
    lines.join("\n")
}
