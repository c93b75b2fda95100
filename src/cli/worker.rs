//! `g2p worker`

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use super::output;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::config::stamp::Stamps;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::store::Store;
use crate::time::SECOND;
use crate::wake;
use crate::worker::{self, Ending, Style};

/// Work through the queue, in the foreground
///
/// Hooks start a worker by themselves, so this is for systemd, a sidecar or cron. It takes over from one that a hook
/// has started, and on SIGTERM finishes the requests under way.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p worker
  g2p worker --drain")]
pub struct Args {
    /// Exit once nothing is due; the status is 1 if an event is left undelivered
    #[arg(long)]
    drain: bool,
    /// As started by a hook
    #[arg(long, hide = true, conflicts_with = "drain")]
    background: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let style = match args {
        Args { drain: true, .. } => Style::Drain,
        Args { background: true, .. } => Style::Background,
        _ => Style::Service,
    };
    if style == Style::Background {
        wake::detach();
    }
    let program = std::env::current_exe().unwrap_or_default();
    let ending = block_on(worker::work(paths, style, Stamps::take([program.clone()])));
    match (ending?, style) {
        (Ending::Upgraded, _) => Err(become_new(&program)),
        (Ending::NotNeeded, Style::Service) => Err(Problem::failed(
            format!("another worker serves {}", paths.state.display()),
            "stop it first; `g2p status` shows it",
        )),
        (Ending::NotNeeded, Style::Drain) => {
            output::line("another worker is running, and has been woken");
            Ok(Exit::Done)
        }
        (Ending::Idle { relied_on }, Style::Drain) => finish_drain(paths, relied_on),
        _ => Ok(Exit::Done),
    }
}

/// In place, so that a supervisor keeps its process. An installer may still be writing the file.
fn become_new(program: &Path) -> Problem {
    let attempt = |pauses| {
        std::thread::sleep(SECOND / 4 * pauses);
        Command::new(program).args(std::env::args_os().skip(1)).exec()
    };
    let error = (0..6).map(attempt).fold(String::new(), |_, error| error.to_string());
    Problem::failed(format!("{} has changed and cannot be started: {error}", program.display()), "install it again")
}

fn finish_drain(paths: &Paths, relied_on: bool) -> Result<Exit, Problem> {
    let census = Store::open(paths)?.census()?;
    let imports = || Config::load(paths).is_ok_and(|config| config.settings.imports.is_on_anywhere());
    if relied_on && (!census.is_empty() || imports()) {
        wake::summon(paths)?;
    }
    let left: u32 = census.iter().filter(|row| row.is_undelivered()).map(|row| row.count).sum();
    if left > 0 {
        output::line(format!("{left} jobs are left in the queue; `g2p status` says why"));
    }
    Ok(Exit::failed_if(left > 0))
}
