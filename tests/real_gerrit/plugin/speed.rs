//! The figures of docs/checks-tab.md. It prints them, and judges none.

use std::fs;

use super::start;
use crate::harness::{Options, RealSite};

const COMMENTS: usize = 200;

#[test]
#[ignore = "is a benchmark; add --include-ignored --nocapture"]
fn benchmark() {
    let real = start(Options { has_hooks: false, ..Options::default() });
    listener_cost(&real);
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
