//! One event that starts five workflows, 50 ms from the platform.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::support::eventually;
use crate::support::home::program;
use crate::support::site::{ACCOUNT, Call, Site};
use crate::support::webhook::{LISTEN, Listener};
use crate::{await_run, median, millis, time, worker_file, worker_peak_mb};

const RUNS: usize = 5;
const SAMPLES: usize = 11;
const BURST: usize = 10;
const IDLE: Duration = Duration::from_secs(20);
const ROWS: [&str; 7] = [
    "Hook thread held, per event (ms)",
    "The same, comment with no trigger (ms)",
    "Event to last run started, no worker yet (ms)",
    "Event to last run started, warm (ms)",
    "Burst of 10 events (ms)",
    "Calls counted against the rate limit, per event",
    "Peak memory of a hook (MB)",
];

pub fn run(peer: Option<&Path>) {
    let (ours, site) = measure(program("g2p").parent().unwrap());
    let peak = worker_peak_mb(&site);
    let cpu = || worker_file(&site, "schedstat").split(' ').next().unwrap().parse::<f64>().unwrap() / 1e6;
    let before = cpu();
    std::thread::sleep(IDLE);
    let idle = cpu() - before;
    let theirs = peer.map(|folder| measure(folder).0);
    println!("| | This | Peer | Ratio |\n|---|--:|--:|--:|");
    for (row, (name, ours)) in ROWS.iter().zip(ours).enumerate() {
        let peer = theirs.map_or("|".into(), |theirs| format!("{:.1} | {:.1}", theirs[row], theirs[row] / ours));
        println!("| {name} | {ours:.1} | {peer} |");
    }
    println!("| Webhook to vote (ms) | {:.1} | | |", webhook_to_vote());
    println!("| Peak memory of the worker (MB) | {peak:.1} | | |");
    println!("| CPU time of an idle worker in {} s (ms) | {idle:.1} | | |\n", IDLE.as_secs());
}

fn measure(folder: &Path) -> ([f64; 7], Site) {
    let site =
        Site::with(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml", "gerrit-c-verify.yaml", "gerrit-merge.yaml"]);
    site.world.repo("acme/.github", ["gerrit-required-verify.yaml", "gerrit-required-info-verify.yaml"]);
    // The samples come faster than the default pace allows.
    site.configure("[github.com]\nstarts_per_minute = 1000");
    site.world.state().round_trip = Duration::from_millis(50);
    let command = |call: Call| {
        let mut command = call.command_in(folder);
        // GH_HOST is how the peer is pointed at the stand-in.
        command.env("GERRIT_SITE", site.home.path("site")).env("GH_HOST", format!("{}/github", site.world.url()));
        command
    };
    let events = |count: usize| {
        site.world.state().seen.clear();
        let wanted = site.world.runs().len() + count * RUNS;
        let hooks: Vec<_> = (0..count).map(|_| time(&mut command(site.created(site.change())))).collect();
        let last = await_run(&site, wanted);
        std::thread::sleep(Duration::from_millis(100));
        let billed = site.world.seen("/github").iter().filter(|seen| seen.status != 304).count();
        [hooks[0].1, millis(last - hooks[0].0), billed as f64]
    };
    let cold = events(1)[1];
    let singles: Vec<_> = (0..SAMPLES).map(|_| events(1)).collect();
    let [held, warm, billed] = [0, 1, 2].map(|column| median(singles.iter().map(|row| row[column])));
    let chatter = median((0..SAMPLES).map(|_| time(&mut command(site.comment(site.change(), "Done"))).1));
    let burst = events(BURST)[1];

    let hook = command(site.created(site.change()));
    let mut parent = site.command(std::env::current_exe().unwrap());
    parent.arg("--peak").arg(hook.get_program()).args(hook.get_args());
    parent.envs(hook.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let peak: f64 = String::from_utf8(parent.output().unwrap().stdout).unwrap().trim().parse().unwrap();
    site.settle();
    ([held, chatter, cold, warm, burst, billed, peak / 1024.0], site)
}

/// From sending GitHub's word that a run has ended until Gerrit has the vote. Every other run fails, which takes one
/// more request, and the slower kind's median is given.
fn webhook_to_vote() -> f64 {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure(&format!("{ACCOUNT}vote = Verified\npoll_interval = 1h\n{LISTEN}"));
    site.world.state().round_trip = Duration::from_millis(50);
    let sample = |conclusion| {
        site.created(site.change()).by_gerrit();
        site.settle();
        let listener = Listener::of(&site);
        site.world.finish("verify", conclusion);
        site.world.state().seen.clear();
        let (run, began) = (site.world.runs().pop().unwrap(), Instant::now());
        listener.tell(&run);
        let posts = || site.world.seen("POST /gerrit").into_iter();
        let vote = eventually("the vote", || posts().find(|seen| seen.request.body["labels"]["Verified"].is_i64()));
        millis(vote.at - began)
    };
    let pairs: Vec<_> = (0..SAMPLES).map(|_| ["success", "failure"].map(sample)).collect();
    median(pairs.iter().map(|pair| pair[0])).max(median(pairs.iter().map(|pair| pair[1])))
}
