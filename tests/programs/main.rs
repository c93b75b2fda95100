//! The built programs, tested from outside.

mod examples;
mod install;
mod lint;
mod saved_files;
#[path = "../support/mod.rs"]
mod support;
