//! `g2p tied`, which the worker starts its `ssh` through.

use std::ffi::OsString;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::Command;

use crate::problem::{Exit, Problem};

/// Become a program that dies with its parent
#[derive(clap::Args)]
pub struct Args {
    parent: u32,
    program: OsString,
    arguments: Vec<OsString>,
}

pub fn run(args: Args) -> Result<Exit, Problem> {
    // Only the child itself can ask for this. Elsewhere, an orphaned `ssh` ends with the next event.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL);
    if parent_id() != args.parent {
        return Ok(Exit::Failed);
    }
    let error = Command::new(&args.program).args(args.arguments).exec();
    Err(Problem::failed(format!("cannot start {}: {error}", args.program.display()), "put it on the path"))
}
