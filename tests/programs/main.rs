//! The built programs, tested from outside.

mod examples;
mod install;
mod lint;
#[path = "../support/mod.rs"]
mod support;
