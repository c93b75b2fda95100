//! Each dimension at its usual size and at ten times that, with no network delay and no pacing.

use std::time::Instant;

use crate::support::eventually;
use crate::support::site::{REMOTE, REPO, Site};
use crate::{await_run, median, millis, time, worker_peak_mb};

const UNPACED: &str = "[github.com]\nstarts_per_minute = 0\nstarts_per_hour = 0";
const SAMPLES: usize = 21;

pub fn run() {
    println!("| Size | Hook (ms) | Delivery (ms) | Worker's peak (MB) |\n|---|--:|--:|--:|");
    type Case = (&'static str, usize, fn(&Site, usize) -> [f64; 2]);
    let cases: [Case; 4] = [
        ("remotes", 500, remotes),
        ("workflows", 100, workflows),
        ("events of history", 10_000, history),
        ("events of backlog", 1000, backlog),
    ];
    for (name, usual, measure) in cases {
        for size in [usual, 10 * usual] {
            let site = Site::with(&["gerrit-verify.yaml"]);
            site.configure(UNPACED);
            let [hook, delivery] = measure(&site, size);
            println!("| {size} {name} | {hook:.1} | {delivery:.1} | {:.1} |", worker_peak_mb(&site));
        }
    }
}

/// The medians of the hook's time, and of the time until its run starts.
fn single_events(site: &Site) -> [f64; 2] {
    let sample = |_| {
        let wanted = site.world.state().runs.len() + 1;
        let (began, held) = time(&mut site.created(site.change()).gerrit_command());
        let started = millis(await_run(site, wanted) - began);
        std::thread::sleep(std::time::Duration::from_millis(30));
        [held, started]
    };
    let samples: Vec<_> = (0..SAMPLES).map(sample).collect();
    [0, 1].map(|column| median(samples.iter().map(|row| row[column])))
}

fn remotes(site: &Site, count: usize) -> [f64; 2] {
    let remote = |n| {
        format!("[remote \"github-{n}\"]\nurl = git@github.com:o{n}/${{name}}.git\nprojects = ^team{n}/(?!old).*\n")
    };
    site.replicate(&(1..count).map(remote).chain([REMOTE.into()]).collect::<String>());
    single_events(site)
}

fn workflows(site: &Site, count: usize) -> [f64; 2] {
    site.world.repo(REPO, (1..count).map(|n| format!("job-{n}.yaml")).chain(["gerrit-verify.yaml".into()]));
    single_events(site)
}

/// Copies of one real event's rows, each on a change of its own.
fn history(site: &Site, count: usize) -> [f64; 2] {
    site.created(site.change()).in_shell().exits(0);
    let numbers = format!("WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < {count})");
    let copy = |table: &str, own: &str, values: &str, same: &str, id: &str| {
        format!("{numbers} INSERT INTO {table} ({own}, {same}) SELECT {values}, {same} FROM n, {table} WHERE {id} = 1;")
    };
    let statements = [
        copy("events", "id, number", "i, 1000000 + i", "received, project, record", "id"),
        copy("changes", "number", "1000000 + i", "project, version, updated, is_kept, state", "id"),
        copy("notes", "event", "i", "at, level, text", "event"),
    ];
    site.store().execute_batch(&statements.concat()).unwrap();
    single_events(site)
}

/// Real hooks during an outage. The hook's time is of the last ones; delivery is of the whole backlog.
fn backlog(site: &Site, count: usize) -> [f64; 2] {
    site.world.fail("/github", 503);
    let held: Vec<_> = (0..count).map(|_| time(&mut site.created(site.change()).gerrit_command()).1).collect();
    site.kill_workers();
    site.world.recover();
    site.world.state().seen.clear();
    site.skip_pauses();
    let began = Instant::now();
    time(&mut site.created(site.change()).gerrit_command());
    let took = millis(await_run(site, count + 1) - began);
    eventually("the worker is there", || site.workers().pop());
    [median(held[count - 100..].iter().copied()), took]
}
