//! The built programs, tested from outside.

mod access;
mod account;
mod annotate;
mod checks;
mod credentials;
mod delivery;
mod doctor;
mod examples;
mod faults;
mod findings;
mod gitlab;
mod hooks;
mod import;
mod inbox;
mod install;
mod keywords;
mod layers;
mod lint;
mod logging;
mod polling;
mod pull_requests;
mod readme;
mod recorded;
mod reports;
mod rules;
mod saved_files;
mod sources;
mod stored;
mod stream;
#[path = "../support/mod.rs"]
mod support;
mod votes;
mod webhooks;
mod worker;
