//! Entry points of the programs. Nothing else is exported.

mod cli;
mod config;
mod delivery;
mod doctor;
mod event;
#[cfg(fuzzing)]
pub mod fuzz;
mod gerrit;
mod http;
mod lint;
mod logging;
mod plan;
mod platform;
mod problem;
mod report;
mod secret;
mod site;
mod store;
mod text;
mod time;

use std::process::ExitCode;

use event::Hook;
use problem::{Exit, Problem};

/// Runs `g2p`.
pub fn g2p() -> ExitCode {
    finish(cli::run())
}

/// Runs the `patchset-created` hook.
pub fn patchset_created() -> ExitCode {
    finish(cli::hook::run(Hook::PatchsetCreated))
}

/// Runs the `comment-added` hook.
pub fn comment_added() -> ExitCode {
    finish(cli::hook::run(Hook::CommentAdded))
}

/// Runs the `change-merged` hook.
pub fn change_merged() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeMerged))
}

/// Runs the `change-abandoned` hook.
pub fn change_abandoned() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeAbandoned))
}

fn finish(outcome: Result<Exit, Problem>) -> ExitCode {
    let exit = outcome.unwrap_or_else(|problem| {
        cli::output::problem(&problem);
        problem.exit
    });
    exit.into()
}
