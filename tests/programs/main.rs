//! The built programs, tested from outside.

mod credentials;
mod delivery;
mod doctor;
mod examples;
mod faults;
mod gitlab;
mod hooks;
mod install;
mod lint;
mod logging;
mod readme;
mod recorded;
mod reports;
mod rules;
mod saved_files;
mod stored;
#[path = "../support/mod.rs"]
mod support;
mod votes;
mod worker;
