//! The built programs under a real Gerrit, with a real git mirror behind the stand-in GitHub.
//! `.ci/real-gerrit` fetches the server and runs these.

mod account;
mod doctor;
mod findings;
mod flow;
mod groups;
mod harness;
mod hook_calls;
mod import;
mod jobs;
mod plugin;
mod plugins;
mod pull_requests;
mod stand_in;
mod stream;
#[path = "../support/mod.rs"]
mod support;
mod votes;
