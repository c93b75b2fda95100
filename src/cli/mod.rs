//! The `g2p` command line: one file per subcommand.

pub mod output;

use clap::{Parser, Subcommand};

use crate::problem::{Exit, Problem};

/// Start GitHub Actions and GitLab CI for code reviewed in Gerrit
#[derive(Parser)]
#[command(name = "g2p", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

pub fn run() -> Result<Exit, Problem> {
    match Cli::parse().command {}
}
