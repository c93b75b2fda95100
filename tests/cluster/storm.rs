//! The fault storm with three workers, which are killed and frozen while the database and the broker restart.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use nix::sys::signal::Signal;

use crate::support::broker::Broker;
use crate::support::postgres::Postgres;
use crate::support::site::{Call, Site, signal, suspend};
use crate::support::storm::{self, Storm};
use crate::{primaries, start_worker};

/// Well past a worker's lease.
const FREEZE: Duration = Duration::from_secs(22);

struct Cluster<'a> {
    nodes: &'a [Site],
    database: &'a Postgres,
    broker: Mutex<Broker>,
    strikes: AtomicUsize,
    /// A worker's process, and since when.
    frozen: Mutex<Option<(i32, Instant)>>,
    thaws: Mutex<Vec<DateTime<Utc>>>,
}

impl Cluster<'_> {
    fn thaw_after(&self, span: Duration) {
        if let Some((worker, _)) = self.frozen.lock().unwrap().take_if(|(_, since)| since.elapsed() >= span) {
            self.thaws.lock().unwrap().push(Utc::now());
            signal(worker, Signal::SIGCONT);
        }
    }
}

impl Storm for Cluster<'_> {
    /// Uploads come by hook, by the broker, or by both. Merges need one way, for their order to be known.
    fn send(&self, thread: usize, call: &Call) {
        let is_upload = call.hook == "patchset-created";
        if is_upload && thread >= 2 {
            let event = self.nodes[0].event_json(call.hook, call.change);
            self.broker.lock().unwrap().publish([event]).unwrap();
        }
        if !is_upload || thread != 3 {
            assert_eq!(call.by_gerrit().text(), "");
        }
    }

    fn strike(&self, dice: &mut fastrand::Rng) -> Vec<Instant> {
        std::thread::sleep(Duration::from_millis(dice.u64(500..2500)));
        self.thaw_after(FREEZE);
        let (node, mut frozen) = (&self.nodes[dice.usize(..self.nodes.len())], self.frozen.lock().unwrap());
        let worker = node.status()["worker_pid"].as_i64().map(|pid| pid as i32);
        let worker = worker.filter(|worker| frozen.is_none_or(|(other, _)| other != *worker));
        let began = Instant::now();
        match (self.strikes.fetch_add(1, Ordering::Relaxed) % 16, worker) {
            (3, _) => {
                let mut broker = self.broker.lock().unwrap();
                broker.kill();
                broker.resume();
            }
            (2 | 11, _) => {
                self.database.down();
                self.database.up();
            }
            (_, Some(worker)) if frozen.is_none() => {
                suspend(worker);
                *frozen = Some((worker, began));
            }
            (_, Some(worker)) => signal(worker, Signal::SIGKILL),
            (_, None) => drop(node.g2p(&["wake"])),
        }
        vec![began]
    }

    fn has_struck_enough(&self) -> bool {
        self.strikes.load(Ordering::Relaxed) > 5
    }

    fn may_reorder(&self) -> bool {
        true
    }

    fn thaws(&self) -> Vec<DateTime<Utc>> {
        self.thaws.lock().unwrap().clone()
    }

    fn hurry(&self) -> Option<Instant> {
        self.thaw_after(FREEZE);
        self.nodes.iter().for_each(|node| drop(node.g2p(&["wake"])));
        std::thread::sleep(Duration::from_millis(500));
        None
    }
}

fn survive(events: usize) {
    let database = Postgres::start("", &[]);
    let nodes: [Site; 3] = primaries(&database, "");
    let broker = Broker::start();
    let source = format!("[gerrit]\nurl = @URL@/gerrit\n[events]\namqp_url = {}", broker.url());
    for node in &nodes {
        node.configure(&(storm::settings() + &source));
        start_worker(node);
    }
    nodes[0].await_source(true);
    let cluster = Cluster {
        nodes: &nodes,
        database: &database,
        broker: Mutex::new(broker),
        strikes: AtomicUsize::new(0),
        frozen: Mutex::new(None),
        thaws: Mutex::default(),
    };
    storm::run(&nodes, events, &cluster);
}

#[test]
fn four_hundred_events_survive() {
    survive(400);
}

#[test]
#[ignore = "takes minutes"]
fn four_thousand_events_survive() {
    survive(4000);
}
