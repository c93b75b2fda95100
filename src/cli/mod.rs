//! The command lines: one file per `g2p` subcommand, and three for the hooks.

mod account;
mod annotate;
mod catch_up;
mod change;
mod checks;
mod deliver;
mod dispatch;
mod doctor;
mod event_report;
mod generate;
mod hand_off;
pub mod hook;
mod import;
mod import_report;
mod ingest;
mod install;
mod lint;
mod log;
mod migrate;
mod new;
pub mod output;
mod rerun;
mod retry;
pub mod small_hook;
mod status;
mod tied;
mod uninstall;
mod worker;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Parser, Subcommand};

use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::domain::event::Hook;
use crate::problem::{Exit, Problem};
use crate::{logging, wake};

/// Start GitHub Actions and GitLab CI for code reviewed in Gerrit
#[derive(Parser)]
#[command(
    name = "g2p",
    version,
    after_help = "Examples:
  g2p install --site /srv/gerrit
  g2p doctor
  g2p log 12345"
)]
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
    Account(account::Args),
    Doctor(doctor::Args),
    Dispatch(dispatch::Args),
    Status(status::Args),
    Log(log::Args),
    Checks(checks::Args),
    Rerun(rerun::RerunArgs),
    Cancel(rerun::CancelArgs),
    Retry(retry::Args),
    CatchUp(catch_up::Args),
    Ingest(ingest::Args),
    Annotate(annotate::Args),
    Import(import::Args),
    Worker(worker::Args),
    Migrate(migrate::Args),
    Lint(lint::Args),
    New(new::Args),
    Generate(generate::Args),
    /// Wake the worker, or start one; for our Gerrit plugin
    #[command(hide = true)]
    Wake,
    #[command(hide = true)]
    Tied(tied::Args),
}

/// The command line, without the program's name.
pub fn words() -> Vec<OsString> {
    std::env::args_os().skip(1).collect()
}

pub fn run() -> Result<Exit, Problem> {
    // `g2p hook NAME …` is what a hook program becomes. Its flags are not for clap.
    if let [command, name, flags @ ..] = &words()[..]
        && command == "hook"
        && let Some(hook) = Hook::ALL.into_iter().find(|hook| name == hook.name())
    {
        return hook::run(hook, flags);
    }
    let cli = Cli::parse();
    let paths = Paths::find(cli.config.as_deref())?;
    logging::configure(&Ini::read(&paths.ini()).unwrap_or_default());
    match cli.command {
        Command::Install(args) => install::run(args, &paths),
        Command::Uninstall(args) => uninstall::run(args, &paths),
        Command::Account(args) => account::run(args, &paths),
        Command::Doctor(args) => doctor::run(args, &paths),
        Command::Dispatch(args) => dispatch::run(args, &paths),
        Command::Status(args) => status::run(args, &paths),
        Command::Log(args) => log::run(args, &paths),
        Command::Checks(args) => checks::run(args, &paths),
        Command::Rerun(args) => rerun::rerun(args, &paths),
        Command::Cancel(args) => rerun::cancel(args, &paths),
        Command::Wake => wake::summon(&paths).map(|()| Exit::Done),
        Command::Retry(args) => retry::run(args, &paths),
        Command::CatchUp(args) => catch_up::run(args, &paths),
        Command::Ingest(args) => ingest::run(args, &paths),
        Command::Tied(args) => tied::run(args),
        Command::Annotate(args) => annotate::run(args, &paths),
        Command::Import(args) => import::run(args, &paths),
        Command::Worker(args) => worker::run(args, &paths),
        Command::Migrate(args) => migrate::run(args, &paths),
        Command::Lint(args) => lint::run(args, &paths),
        Command::New(args) => new::run(args),
        Command::Generate(args) => generate::run(args),
    }
}
