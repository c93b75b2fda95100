//! `g2p status`

use std::time::Duration;

use super::output::{self, BAD, GOOD};
use crate::config::Config;
use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};
use crate::time::spoken;
use crate::worker::health::Health;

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
    let mut health = Health::read(paths).unwrap_or_else(|error| Health {
        worker_pid: crate::wake::worker_id(paths),
        problems: vec![error.into()],
        ..Health::default()
    });
    health.problems.extend(Config::load(paths).map_or_else(Some, |config| config.settings.chatops.broken_guard));
    if args.json {
        let mut value = serde_json::json!(health);
        value["healthy"] = health.problems.is_empty().into();
        output::json(&value);
    } else if args.prometheus {
        print_metrics(&health);
    } else {
        print_text(&health);
    }
    Ok(Exit::failed_if(!health.problems.is_empty()))
}

fn print_text(health: &Health) {
    let worker = health
        .worker_pid
        .map_or("not running; the next event starts it".into(), |pid| format!("running, process {pid}"));
    output::line(format!("worker: {worker}"));
    for node in &health.nodes {
        let state =
            if node.alive { format!("{} jobs", node.jobs) } else { format!("silent since {}", node.last_heard) };
        output::line(format!("node {}: process {}, {state}", node.name, node.pid));
    }
    output::line(format!("queue: {}", health.queue.counts().map(|(name, count)| format!("{count} {name}")).join(", ")));
    output::line(format!("oldest wait: {}", spoken(Duration::from_secs(health.oldest_wait_seconds))));
    health.sources.iter().for_each(|source| output::line(format!("source: {source}")));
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

fn print_metrics(health: &Health) {
    let gauge = |name: &str, help: &str, samples: Vec<(String, i64)>| {
        output::line(format!("# HELP g2p_{name} {help}"));
        output::line(format!("# TYPE g2p_{name} gauge"));
        samples.iter().for_each(|(labels, value)| output::line(format!("g2p_{name}{labels} {value}")));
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
    let limits = health.rate_limits.iter().map(|limit| (label("credential", &limit.credential), limit));
    let remaining = limits.clone().filter_map(|(labels, limit)| Some((labels, limit.remaining?)));
    gauge("rate_limit_remaining", "Requests left, as the platform last said.", remaining.collect());
    let blocked = limits.map(|(labels, limit)| (labels, limit.blocked_until.is_some().into()));
    gauge("rate_limit_blocked", "Whether the platform has asked us to wait.", blocked.collect());
}
