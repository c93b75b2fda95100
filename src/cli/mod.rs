//! The command lines: one file per `g2p` subcommand, and one for the hooks.

mod generate;
pub mod hook;
mod install;
mod lint;
mod new;
pub mod output;
mod uninstall;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};

/// Start GitHub Actions and GitLab CI for code reviewed in Gerrit
#[derive(Parser)]
#[command(name = "g2p", version)]
struct Cli {
    /// The folder of gerrit_to_platform.ini [default: $XDG_CONFIG_HOME/gerrit_to_platform]
    #[arg(long, global = true, value_name = "DIR")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Install(install::Args),
    Uninstall(uninstall::Args),
    Lint(lint::Args),
    New(new::Args),
    Generate(generate::Args),
}

pub fn run() -> Result<Exit, Problem> {
    let cli = Cli::parse();
    let paths = Paths::find(cli.config.as_deref())?;
    match cli.command {
        Command::Install(args) => install::run(args, &paths),
        Command::Uninstall(args) => uninstall::run(args, &paths),
        Command::Lint(args) => lint::run(args, &paths),
        Command::New(args) => new::run(args),
        Command::Generate(args) => generate::run(args),
    }
}
