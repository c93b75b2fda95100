//! What importing one commit costs, under a real Gerrit and with a real git mirror.

use std::time::Duration;

use crate::harness::pulls::Platform;
use crate::harness::{Options, RealSite};
use crate::support::home::program;
use crate::support::imports::MEMBER;
use crate::support::world::World;
use crate::{median, time};

const WARM_UP: usize = 3;
const SAMPLES: usize = 11;
const IDLE_POLLS: usize = 20;

pub fn run() {
    // Without hooks, no CI starts, and so every request is the import's.
    let real = RealSite::start(Options { has_hooks: false, ..Options::default() });
    real.site.replicate(&real.site.home.read("site/etc/replication.config"));
    let world = &real.site.world;
    let hub = real.hub("speed", Platform::GitHub, "");
    println!(
        "| Import | Platform's round trip (ms) | Median (ms) | Slowest (ms) | Most billed calls |\n|---|--:|--:|--:|--:|"
    );
    for round_trip in [0, 50] {
        world.state().round_trip = Duration::from_millis(round_trip);
        let mut samples = [Vec::new(), Vec::new(), Vec::new()];
        for round in 0..WARM_UP + SAMPLES {
            hub.project.check_out("master");
            hub.commit("one", &format!("Add one in round {round} of {round_trip}"));
            let pull = hub.open(MEMBER);
            let measure = || {
                let (before, mut command) = (billed(world), real.site.command(program("g2p")));
                let (_, taken) = time(command.args(["import", &hub.project.name, &pull.number.to_string()]));
                (taken, billed(world) - before)
            };
            samples[0].push(measure());
            hub.commit("two", "Add two");
            pull.push();
            samples[1].push(measure());
            samples[2].push(measure());
        }
        for (name, samples) in ["A new pull request", "A new push", "Nothing new"].iter().zip(samples) {
            let times = || samples[WARM_UP..].iter().map(|(taken, _)| *taken);
            let calls = samples[WARM_UP..].iter().map(|(_, calls)| *calls).max().unwrap_or(0);
            println!(
                "| {name} | {round_trip} | {:.0} | {:.0} | {calls} |",
                median(times()),
                times().fold(0.0, f64::max)
            );
        }
    }

    world.state().round_trip = Duration::ZERO;
    hub.configure("import = true");
    real.site.g2p(&["worker", "--drain"]).exits(0);
    real.site.g2p(&["worker", "--drain"]).exits(0);
    let (before, lists) = (billed(world), world.seen("/pulls$").len());
    real.site.g2p(&["wake"]).exits(0);
    world.await_requests("/pulls$", lists + IDLE_POLLS);
    println!("\nBilled calls in {IDLE_POLLS} polls of an idle repository: {}", billed(world) - before);
}

/// GitHub counts every request but those that it answers with 304.
fn billed(world: &World) -> usize {
    world.seen("^[A-Z]+ /github/").iter().filter(|seen| seen.status != 304).count()
}
