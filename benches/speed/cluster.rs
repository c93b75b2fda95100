//! Events per second through a backlog, with SQLite, and with one and three workers on PostgreSQL.

use std::time::Instant;

use crate::await_run;
use crate::support::postgres::Postgres;
use crate::support::site::Site;

const PROJECTS: usize = 50;
const SETTINGS: &str = "[gerrit]\nurl = @URL@/gerrit\nvisibility_check = false\n\
                        [github.com]\nstarts_per_minute = 0\nstarts_per_hour = 0\nrequired_repo = none";

pub fn run() {
    println!("| Store | Workers | Platform's round trip (ms) | Backlog | Events per second |\n|---|--:|--:|--:|--:|");
    let server = Postgres::start("", &[]);
    for (round_trip, backlog) in [(0, 500), (0, 5000), (200, 500)] {
        for (store, workers) in [("SQLite", 1), ("PostgreSQL", 1), ("PostgreSQL", 3)] {
            let first = Site::using((store == "PostgreSQL").then(|| server.url()), &[]);
            first.world.state().round_trip = std::time::Duration::from_millis(round_trip);
            let nodes: Vec<Site> = (0..workers).map(|_| first.node()).collect();
            println!("| {store} | {workers} | {round_trip} | {backlog} | {:.0} |", drain(&nodes, backlog));
        }
    }
}

/// Each node is given its share of the events at once.
fn drain(nodes: &[Site], backlog: usize) -> f64 {
    let site = &nodes[0];
    (0..PROJECTS).for_each(|project| site.world.repo(&format!("acme/p{project}"), ["gerrit-verify.yaml"]));
    let upload = |index| site.event_json("patchset-created", site.change_in(&format!("p{}", index % PROJECTS)));
    let events: Vec<String> = (0..backlog).map(|index| upload(index).to_string() + "\n").collect();
    for (node, share) in nodes.iter().zip(events.chunks(backlog.div_ceil(nodes.len()))) {
        node.configure(SETTINGS);
        node.home.write("events", share.concat());
    }
    let began = Instant::now();
    for node in nodes {
        node.g2p(&["ingest", "events"]).exits(0);
    }
    backlog as f64 / (await_run(site, backlog) - began).as_secs_f64()
}
