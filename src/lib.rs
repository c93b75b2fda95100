//! Entry points of the programs.

mod cli;
mod plan;
mod problem;
mod text;

use std::process::ExitCode;

/// Runs `g2p`.
pub fn g2p() -> ExitCode {
    let exit = cli::run().unwrap_or_else(|problem| {
        cli::output::problem(&problem);
        problem.exit
    });
    exit.into()
}
