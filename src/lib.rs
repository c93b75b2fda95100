//! Entry points of the programs. Nothing else is exported.

mod cli;
mod clock;
mod config;
mod doctor;
mod domain;
mod findings;
#[cfg(fuzzing)]
pub mod fuzz;
mod gerrit;
mod handlers;
mod http;
mod import;
mod lint;
mod logging;
mod loopback;
mod pattern;
mod platform;
mod problem;
mod queue;
mod report;
mod secret;
#[cfg(test)]
mod simulator;
mod site;
mod sources;
mod store;
mod text;
mod text_file;
mod time;
mod wake;
mod worker;

use std::process::ExitCode;

#[doc(hidden)]
pub use domain::event::Hook;
use problem::{Exit, Problem};

/// Runs `g2p`.
pub fn g2p() -> ExitCode {
    finish(cli::run())
}

/// Runs the `patchset-created` hook.
pub fn patchset_created() -> ExitCode {
    finish(cli::hook::run(Hook::PatchsetCreated, &cli::words()))
}

/// Runs the `comment-added` hook.
pub fn comment_added() -> ExitCode {
    finish(cli::hook::run(Hook::CommentAdded, &cli::words()))
}

/// Runs the `change-merged` hook.
pub fn change_merged() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeMerged, &cli::words()))
}

/// Runs the `change-abandoned` hook.
pub fn change_abandoned() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeAbandoned, &cli::words()))
}

/// Runs the `change-restored` hook.
pub fn change_restored() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeRestored, &cli::words()))
}

/// Runs the `change-deleted` hook.
pub fn change_deleted() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeDeleted, &cli::words()))
}

/// Runs a hook that leaves all but queueing to the `g2p` in its folder, and so is small. For this package's programs.
#[doc(hidden)]
pub fn small_hook(hook: Hook) -> ExitCode {
    finish(cli::small_hook::run(hook, &cli::words()))
}

fn finish(outcome: Result<Exit, Problem>) -> ExitCode {
    let exit = outcome.unwrap_or_else(|problem| {
        cli::output::problem(&problem);
        problem.exit
    });
    exit.into()
}
