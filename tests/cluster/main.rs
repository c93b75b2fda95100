//! Several primaries on one real PostgreSQL. `.ci/cluster` runs these.

mod migration;
mod nodes;
mod settings;
mod storm;
#[path = "../support/mod.rs"]
mod support;

use support::eventually;
use support::postgres::Postgres;
use support::site::{ACCOUNT, Site};

const FILES: [&str; 3] = ["gerrit-verify.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"];

fn voting(extra: &str) -> String {
    format!("{ACCOUNT}vote = Verified\n[github.com]\nstarts_per_minute = 0\n{extra}")
}

fn primaries<const N: usize>(server: &Postgres, extra: &str) -> [Site; N] {
    let first = Site::using(Some(server.url()), &FILES);
    let nodes = [(); N].map(|()| first.node());
    nodes.iter().for_each(|node| node.configure(&voting(extra)));
    nodes
}

/// Starts a node's worker, and returns its process id.
fn start_worker(node: &Site) -> i32 {
    node.g2p(&["wake"]).exits(0);
    eventually("the worker has enlisted", || {
        let status = node.status();
        let pid = status["worker_pid"].as_i64()?;
        status["nodes"].as_array()?.iter().any(|node| node["pid"] == pid && node["alive"] == true).then_some(pid as i32)
    })
}
