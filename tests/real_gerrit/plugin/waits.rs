//! The two waits that a contributor feels, for docs/performance.md. It prints them, and judges none.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::{project_with_workflows, start};
use crate::harness::{Change, Options, Project, RealSite};
use crate::support::eventually;
use crate::support::webhook::{LISTEN, Listener};

const CHANGES: u32 = 11;
const OTHERS: [&str; 4] =
    ["gerrit-a-verify.yaml", "gerrit-b-verify.yaml", "gerrit-c-verify.yaml", "gerrit-d-verify.yaml"];
const RUNS: usize = OTHERS.len() + 1;
/// The default.
const POLL_INTERVAL: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_mins(2);

#[test]
#[ignore = "is a benchmark, and needs the replication plugin; set GERRIT_PLUGINS or GERRIT_WAR, and add --nocapture"]
fn benchmark() {
    let hooks = measure(&RealSite::start(Options::default()), false);
    let plugin = measure(&start(Options { has_hooks: false, ..Options::default() }), true);
    println!("\n| Wait (ms) | Hooks alone | Plugin and webhooks |\n|---|--:|--:|");
    for (row, name) in
        ["The mirror has the ref, to the last run started", "The last run ended, to the vote"].iter().enumerate()
    {
        println!("| {name} | {} | {} |", hooks[row], plugin[row]);
    }
}

fn measure(real: &RealSite, has_webhooks: bool) -> [String; 2] {
    assert!(real.server.has_real_plugins, "only the real replication plugin raises ref-replicated");
    let webhooks = if has_webhooks { LISTEN } else { "" };
    real.configure(&format!("poll_interval = {}s\n{webhooks}", POLL_INTERVAL.as_secs()));
    real.site.g2p(&["wake"]).exits(0);
    let listener = has_webhooks.then(|| Listener::of(&real.site));
    let project = project_with_workflows(real, "widget", &OTHERS);
    real.site.world.state().round_trip = Duration::from_millis(50);

    let (mut changes, mut to_start) = (Vec::new(), Vec::new());
    for index in 0..CHANGES {
        let (change, arrived) = push_late(&project, Duration::from_secs(2) + spread(Duration::from_secs(1), index));
        to_start.push(change.await_run(RUNS).at - arrived);
        // No real run ends before the answer to its start has come back.
        let log = || real.site.g2p(&["log", &change.number.to_string()]).stdout;
        eventually("the worker knows its runs", || (log().matches("started gerrit-").count() == RUNS).then_some(()));
        (0..RUNS - 1).for_each(|place| end_run(&change, place, listener.as_ref()));
        changes.push(change);
    }
    [summary(to_start), summary(last_run_to_vote(&changes, listener.as_ref()))]
}

/// The worker looks at fixed intervals, so the samples fall evenly between two looks.
fn spread(interval: Duration, index: u32) -> Duration {
    interval * (2 * index + 1) / (2 * CHANGES)
}

/// Holds replication back, and says when the mirror got the ref.
fn push_late<'a>(project: &Project<'a>, delay: Duration) -> (Change<'a>, Instant) {
    let real = project.real;
    let mirror = real.site.world.state().repos[&project.repo].git_dir.clone().unwrap();
    real.mirror.pause();
    let change = project.push("");
    sleep(delay);
    real.mirror.resume();
    let resumed = Instant::now();
    while !mirror.join(change.git_ref(1)).exists() {
        assert!(resumed.elapsed() < LONGEST_WAIT, "the mirror never got the ref");
        sleep(Duration::from_millis(1));
    }
    (change, Instant::now())
}

fn end_run(change: &Change, place: usize, listener: Option<&Listener>) {
    let id = change.runs()[place].id;
    change.project.real.site.world.state().runs[id - 1].conclusion = Some("success");
    if let Some(listener) = listener {
        listener.tell(&change.runs()[place]);
    }
}

/// Side by side, since one after another would take a poll interval each.
fn last_run_to_vote(changes: &[Change], listener: Option<&Listener>) -> Vec<Duration> {
    let began = Instant::now();
    let mut running = Vec::new();
    for (index, change) in (0..).zip(changes) {
        let mut end = change.await_run(RUNS).at + spread(POLL_INTERVAL, index);
        while end < began {
            end += POLL_INTERVAL;
        }
        running.push((change, end));
    }
    let (mut ended, mut waits) = (Vec::new(), Vec::new());
    while waits.len() < changes.len() {
        assert!(began.elapsed() < LONGEST_WAIT, "a vote never came");
        for (change, _) in running.extract_if(.., |(_, end)| *end <= Instant::now()) {
            ended.push((change, Instant::now()));
            end_run(change, RUNS - 1, listener);
        }
        waits.extend(ended.extract_if(.., |(change, _)| change.vote() == 1).map(|(_, at)| at.elapsed()));
        sleep(Duration::from_millis(10));
    }
    waits
}

/// The median, with the best and the worst.
fn summary(mut waits: Vec<Duration>) -> String {
    waits.sort();
    let [best, median, worst] = [0, waits.len() / 2, waits.len() - 1].map(|place| waits[place].as_millis());
    format!("{median} ({best} to {worst})")
}
