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

use domain::event::Hook;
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

/// Runs the `change-restored` hook.
pub fn change_restored() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeRestored))
}

/// Runs the `change-deleted` hook.
pub fn change_deleted() -> ExitCode {
    finish(cli::hook::run(Hook::ChangeDeleted))
}

fn finish(outcome: Result<Exit, Problem>) -> ExitCode {
    let exit = outcome.unwrap_or_else(|problem| {
        cli::output::problem(&problem);
        problem.exit
    });
    exit.into()
}
