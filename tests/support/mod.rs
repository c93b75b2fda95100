//! What the tests and the benchmark share: stand-ins for the three services, and a site that uses them.

#![allow(dead_code, unused_imports, reason = "each target that includes this module uses a part of it")]

pub mod broker;
pub mod change;
pub mod event_json;
pub mod gerrit;
pub mod github;
mod github_pull_ci;
mod github_pulls;
mod gitlab;
mod gitlab_pull_ci;
mod gitlab_pulls;
pub mod home;
pub mod hook_call;
pub mod imports;
pub mod postgres;
pub mod pull_ci;
pub mod pulls;
pub mod recorded;
pub mod repo;
pub mod run;
pub mod server;
pub mod site;
pub mod storm;
pub mod webhook;
pub mod world;

use std::time::{Duration, Instant};

/// Waits until `probe` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_secs(45), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
