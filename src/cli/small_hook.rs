//! The hook programs. They hand the event off, and for all else become the `g2p` beside them.
//!
//! Gerrit waits while a hook is loaded, so nothing here may lead to the store, the network or clap.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::hand_off::{self, Rest};
use crate::config::paths::Paths;
use crate::domain::event::Hook;
use crate::problem::{Exit, Problem};
use crate::sources::hook_args::HookArgs;
use crate::sources::inbox::{self, Content, Entry};
use crate::wake;

pub fn run(hook: Hook, words: &[OsString]) -> Result<Exit, Problem> {
    let args = HookArgs::parse(words)?;
    let become_whole_hook = || become_g2p(|g2p| g2p.args(["hook", hook.name()]).args(words));
    let needs_g2p = !hand_off::is_by_gerrit(&args) && !args.has("version");
    // First of all, so that no warning is given twice. It returns only if g2p cannot be started.
    let tried = if needs_g2p { Some(become_whole_hook()) } else { None };
    let become_or_explain = || tried.unwrap_or_else(become_whole_hook);
    match hand_off::run(hook, &args)? {
        Rest::Nothing => Ok(Exit::Done),
        Rest::Help => Err(become_or_explain()),
        Rest::FromShell { .. } if hand_off::options(&args).is_dry() => Err(become_or_explain()),
        Rest::FromShell { paths, event } => {
            let missing = become_or_explain();
            let entry = Entry::new(Content::Hook { event: Box::new(event) });
            hand_off::append(&paths, &entry).map_err(|why| not_kept(&why, &missing))?;
            wake::call(&paths, wake::Call::Work);
            Err(kept(&paths, missing))
        }
        Rest::NotQueued { why, .. } => Err(not_kept(&why, &become_or_explain())),
        Rest::NoWorker { paths, .. } => {
            // This needs no new process, which may be what was lacking.
            let missing = become_g2p(|g2p| g2p.args(["worker", "--drain", "--config"]).arg(&paths.config));
            Err(kept(&paths, missing))
        }
    }
}

/// In place, so that output, status and signals are `g2p`'s own. It returns only if that fails.
fn become_g2p(arguments: impl FnOnce(&mut Command) -> &mut Command) -> Problem {
    let program = wake::g2p_program();
    let error = arguments(&mut Command::new(&program)).exec();
    wake::cannot_start(&program, &error)
}

fn kept(paths: &Paths, missing: Problem) -> Problem {
    let hint = format!("{}; the event waits in {} for the next worker", missing.hint, inbox::file(paths).display());
    Problem { hint, ..missing }
}

fn not_kept(unwritable: &Problem, missing: &Problem) -> Problem {
    Problem::failed(
        format!("the event is neither queued nor delivered: {}, and {}", unwritable.message, missing.message),
        format!("{}, {}, and run `g2p catch-up`", unwritable.hint, missing.hint),
    )
}
