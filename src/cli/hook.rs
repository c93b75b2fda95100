//! The hook programs.

use super::output;
use crate::event::Hook;
use crate::event::args::HookArgs;
use crate::problem::{Exit, Problem};

/// What `--help` prints, and the source of the man page.
pub fn command(hook: Hook) -> clap::Command {
    clap::Command::new(hook.name()).version(env!("CARGO_PKG_VERSION")).about("Gerrit hook")
}

pub fn run(hook: Hook) -> Result<Exit, Problem> {
    let args = HookArgs::parse(&std::env::args_os().skip(1).collect::<Vec<_>>())?;
    if args.has("version") {
        output::raw(&command(hook).render_version());
        return Ok(Exit::Done);
    }
    args.notice(hook)?;
    Err(Problem::usage("delivery is not part of this build", "use a later one"))
}
