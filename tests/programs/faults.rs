//! The fault storm, with one worker that is killed at random.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::site::{Call, Site, signal};
use crate::support::storm::{self, Storm};

pub struct Kills<'a>(pub &'a Site);

impl Storm for Kills<'_> {
    fn send(&self, _: usize, call: &Call) {
        assert_eq!(call.by_gerrit().text(), "");
    }

    fn strike(&self, dice: &mut fastrand::Rng) -> Vec<Instant> {
        std::thread::sleep(Duration::from_millis(dice.u64(100..1500)));
        let kill = |worker| {
            signal(worker, Signal::SIGKILL);
            Instant::now()
        };
        self.0.workers().into_iter().map(kill).collect()
    }

    fn hurry(&self) -> Option<Instant> {
        self.0.skip_pauses();
        let killed = Instant::now();
        self.0.g2p(&["worker", "--drain"]);
        Some(killed)
    }
}

fn survive(events: usize) {
    let nodes = [Site::with(&[])];
    nodes[0].configure(&storm::settings());
    storm::run(&nodes, events, &Kills(&nodes[0]));
}

#[test]
fn four_hundred_events_survive() {
    survive(400);
}

#[test]
#[ignore = "takes minutes"]
fn ten_thousand_events_survive() {
    survive(10_000);
}
