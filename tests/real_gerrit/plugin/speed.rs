//! The figures of docs/checks-tab.md. It prints them, and judges none.

use std::time::{Duration, Instant};
use std::{fs, thread};

use super::{project_with_workflows, start};
use crate::harness::{Options, RealSite};

const CHANGES: usize = 15;
const COMMENTS: usize = 200;

#[test]
#[ignore = "is a benchmark, and needs the replication plugin; set GERRIT_PLUGINS or GERRIT_WAR, and add --nocapture"]
fn benchmark() {
    let real = start(Options { has_hooks: false, ..Options::default() });
    assert!(real.server.has_real_plugins, "only the real replication plugin raises ref-replicated");
    listener_cost(&real);
    mirror_to_last_run(&real);
    println!("load average: {}", fs::read_to_string("/proc/loadavg").unwrap());
}

/// Gerrit times every call of a plugin's listener itself. Of a comment's several events we write one.
fn listener_cost(real: &RealSite) {
    let change = real.project("comments").push("");
    for number in 0..COMMENTS {
        change.reply("rev", &format!("Remark {number}"));
    }
    let metrics = real.rest("admin").get("config/server/metrics?p=plugin/latency");
    let timer = &metrics["plugin/latency"]["buckets"]["g2p"]["gerrittoplatform.Listener"][""];
    let figure = |name: &str| timer[name].as_f64().unwrap_or_else(|| panic!("no {name} in {metrics:#}"));
    println!("listener: {:.1} calls a comment", figure("count") / COMMENTS as f64);
    for name in ["p50", "p75", "p95", "p99"] {
        println!("listener: {name} of a call {:.2} ms", figure(name));
    }
}

fn mirror_to_last_run(real: &RealSite) {
    let others = ["gerrit-a-verify.yaml", "gerrit-b-verify.yaml", "gerrit-c-verify.yaml", "gerrit-d-verify.yaml"];
    let project = project_with_workflows(real, "widget", &others);
    let mirror = real.site.world.state().repos[&project.repo].git_dir.clone().unwrap();
    real.site.world.state().round_trip = Duration::from_millis(50);
    let mut lags = Vec::new();
    for _ in 0..CHANGES {
        real.mirror.pause();
        let change = project.push("");
        // By now the worker looks only seldom, so that it is the event that ends its wait.
        thread::sleep(Duration::from_secs(3));
        real.mirror.resume();
        let resumed = Instant::now();
        while !mirror.join(change.git_ref(1)).exists() {
            assert!(resumed.elapsed() < Duration::from_mins(1), "the mirror never got the ref");
            thread::sleep(Duration::from_millis(1));
        }
        let arrived = Instant::now();
        lags.push(change.await_run(others.len() + 1).at - arrived);
        real.site.world.finish("verify", "success");
        change.await_vote(1);
    }
    lags.sort();
    println!(
        "mirror has the ref to last run started: best {:.0?}, median {:.0?}, worst {:.0?}",
        lags[0],
        lags[CHANGES / 2],
        lags[CHANGES - 1]
    );
}
