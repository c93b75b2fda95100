//! `g2p status`

use std::time::Duration;

use super::output::{self, BAD, GOOD};
use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};
use crate::time::spoken;
use crate::wake;
use crate::worker::health::Health;
use crate::worker::metrics;

/// Show the queue, the worker, rate limits and the last errors; exit 1 when unhealthy
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p status
  g2p status --prometheus > /var/lib/node_exporter/g2p.prom")]
pub struct Args {
    /// Print JSON
    #[arg(long, conflicts_with = "prometheus")]
    json: bool,
    /// Print metrics in Prometheus's text format
    #[arg(long)]
    prometheus: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let unreadable =
        |problem| Health { worker_pid: wake::worker_id(paths), problems: vec![problem], ..Health::default() };
    let read = Health::read(paths);
    let is_read = read.is_ok();
    let health = read.unwrap_or_else(|error| unreadable(error.into())).with_settings(paths);
    if args.json {
        let mut value = serde_json::json!(health);
        value["healthy"] = health.problems.is_empty().into();
        output::json(&value);
    } else if args.prometheus {
        metrics::text(&health).lines().for_each(output::line);
    } else {
        print_text(&health, is_read);
    }
    Ok(Exit::failed_if(!health.problems.is_empty()))
}

fn print_text(health: &Health, is_read: bool) {
    let worker = health
        .worker_pid
        .map_or("not running; the next event starts it".into(), |pid| format!("running, process {pid}"));
    output::line(format!("worker: {worker}"));
    for node in &health.nodes {
        let state =
            if node.alive { format!("{} jobs", node.jobs) } else { format!("silent since {}", node.last_heard) };
        output::line(format!("node {}: process {}, {state}", node.name, node.pid));
    }
    if let Some(listening) = health.webhooks.as_ref().filter(|listening| listening.problem.is_none()) {
        let refusal = listening.last_refusal.as_ref().map(|at| format!("; one with a wrong secret came at {at}"));
        output::line(format!("webhooks: listening on {}{}", listening.address, refusal.unwrap_or_default()));
    }
    if is_read {
        output::line(format!(
            "queue: {}",
            health.queue.counts().map(|(name, count)| format!("{count} {name}")).join(", ")
        ));
        output::line(format!("oldest wait: {}", spoken(Duration::from_secs(health.oldest_wait_seconds))));
    }
    health.sources.iter().for_each(|source| output::line(format!("source: {source}")));
    health.imports.iter().for_each(|imports| output::line(format!("imports: {imports}")));
    for limit in &health.rate_limits {
        let facts = [
            limit.remaining.zip(limit.limit).map(|(remaining, limit)| format!("{remaining} of {limit} left")),
            limit.resets.as_ref().map(|time| format!("resets at {time}")),
            Some(limit.blocked_until.as_ref().map_or("not blocked".into(), |time| format!("blocked until {time}"))),
        ];
        output::line(format!(
            "rate limit of {}: {}",
            limit.credential,
            facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
        ));
    }
    for failure in &health.last_errors {
        output::line(format!("error since {}, change {}: {}", failure.since, failure.change, failure.message));
    }
    health.problems.iter().for_each(|problem| output::tagged(BAD, "unhealthy:", problem.to_string()));
    if health.problems.is_empty() {
        output::tagged(GOOD, "healthy:", "events are getting through");
    }
}
