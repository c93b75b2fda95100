//! `cargo bench --bench speed [-- [--peer DIR] [floor] [events] [growth] [cluster] [import]]` prints the tables of docs/performance.md.
//!
//! `DIR` holds the hook programs of the Python package. Linux only: memory and CPU time come from /proc.
//! `cluster` needs PostgreSQL and `import` a real Gerrit, and each runs only if it is named.

mod cluster;
mod events;
mod floor;
mod growth;
#[allow(dead_code, unused_imports, reason = "the benchmark uses a part of it")]
#[path = "../../tests/real_gerrit/harness/mod.rs"]
mod harness;
mod import;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::path::Path;
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use support::site::Site;

fn main() {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    if let [flag, program, rest @ ..] = &args[..]
        && flag == "--peak"
    {
        return print_peak(program, rest);
    }
    let peer = args.iter().position(|arg| arg == "--peer").map(|at| Path::new(args.get(at + 1).expect("--peer DIR")));
    let is_named = |part: &str| args.iter().any(|arg| arg == part);
    let names_none = !["floor", "events", "growth", "cluster", "import"].into_iter().any(is_named);
    if names_none || is_named("floor") {
        floor::run();
    }
    if names_none || is_named("events") {
        events::run(peer);
    }
    if names_none || is_named("growth") {
        growth::run();
    }
    if is_named("cluster") {
        cluster::run();
    }
    if is_named("import") {
        import::run();
    }
}

/// A fresh process that has had no other child, so that the figure is this program's alone.
fn print_peak(program: &str, args: &[String]) {
    assert!(std::process::Command::new(program).args(args).output().unwrap().status.success());
    println!("{}", getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss());
}

fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1e3
}

/// When the program began, and how long its output stayed open, which is how long Gerrit's thread is held.
fn time(command: &mut std::process::Command) -> (Instant, f64) {
    let began = Instant::now();
    let output = command.output().unwrap();
    let held = millis(began.elapsed());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    (began, held)
}

/// When the run with this number started.
fn await_run(site: &Site, count: usize) -> Instant {
    let began = Instant::now();
    loop {
        if let Some(run) = site.world.state().runs.get(count - 1) {
            return run.at;
        }
        assert!(began.elapsed() < Duration::from_mins(10), "{count} runs never started");
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn worker_file(site: &Site, name: &str) -> String {
    std::fs::read_to_string(format!("/proc/{}/{name}", site.workers()[0])).unwrap()
}

fn worker_peak_mb(site: &Site) -> f64 {
    let status = worker_file(site, "status");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}
