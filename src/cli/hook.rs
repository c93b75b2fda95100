//! A whole hook, as `g2p hook` and the library run it: the hand-off, and whatever that leaves to do.

use std::ffi::OsString;
use std::rc::Rc;

use clap::{Arg, ArgAction};

use super::deliver::{self, Options};
use super::hand_off::{self, Rest};
use super::output;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::event::Hook;
use crate::handlers::Mode;
use crate::problem::{Exit, Problem};
use crate::sources::hook_args::HookArgs;
use crate::store::{ReceivedEvent, Store, StoreError};
use crate::worker::foreground;

pub fn run(hook: Hook, words: &[OsString]) -> Result<Exit, Problem> {
    let args = HookArgs::parse(words)?;
    match hand_off::run(hook, &args)? {
        Rest::Nothing => Ok(Exit::Done),
        Rest::Help => {
            output::raw(&command(hook).render_help().to_string());
            Ok(Exit::Done)
        }
        Rest::FromShell { paths, event } => deliver::from_shell(&paths, event.notice, &hand_off::options(&args)),
        Rest::NotQueued { paths, event, why } => event.span().in_scope(|| deliver_unqueued(&paths, event, &why)),
        Rest::NoWorker { paths, event, key, why } => event.span().in_scope(|| {
            tracing::error!("{why}; delivering directly");
            deliver_queued(&paths, event, &key)
        }),
    }
}

/// A shared store does not depend on this machine's disk, and the other nodes follow the runs from there.
fn deliver_unqueued(paths: &Paths, mut event: ReceivedEvent, why: &Problem) -> Result<Exit, Problem> {
    let (config, options) = (Config::load(paths)?, Options::default());
    if config.settings.store.is_some()
        && let Ok(store) = Store::open(paths)
        && let Ok(is_new) = foreground::enter(&store, &mut event)
    {
        tracing::error!(logger = "store", "{why}; delivering through the shared store");
        if !is_new {
            return Ok(Exit::Done);
        }
        return deliver::entered(&Rc::new(store), &event, config, Mode::Foreground, &options);
    }
    deliver::without_store(why, event, config, &options)
}

fn deliver_queued(paths: &Paths, mut event: ReceivedEvent, key: &str) -> Result<Exit, Problem> {
    let store = Rc::new(Store::open(paths)?);
    let enter = || Ok::<_, StoreError>(store.take_inbox_key(key)? && foreground::enter(&store, &mut event)?);
    if !store.atomically(enter)? {
        return Ok(Exit::Done);
    }
    deliver::entered(&store, &event, Config::load(paths)?, Mode::Foreground, &Options::default())
}

/// For `--help` and the man page only: [`HookArgs`] reads the command line.
pub fn command(hook: Hook) -> clap::Command {
    let value = |name: &'static str, value: &'static str, help: &'static str| {
        Arg::new(name).long(name).value_name(value).help(help)
    };
    let switch =
        |name: &'static str, help: &'static str| Arg::new(name).long(name).action(ArgAction::SetTrue).help(help);
    let (about, own, example) = match hook {
        Hook::PatchsetCreated => (
            "Gerrit hook: start the verify workflows for a new patch set",
            vec![
                value("patchset", "N", "The patch set's number"),
                value("kind", "KIND", "How it differs from the one before"),
            ],
            " --patchset 2",
        ),
        Hook::CommentAdded => (
            "Gerrit hook: start the workflows that a comment asks for",
            vec![value("comment", "TEXT", "The comment"), value("author-username", "NAME", "Who wrote it")],
            " --comment 'Patch Set 2: recheck'",
        ),
        Hook::ChangeMerged => (
            "Gerrit hook: start the merge workflows for a submitted change",
            vec![value("newrev", "SHA", "The branch's tip after the merge")],
            "",
        ),
        Hook::ChangeAbandoned => ("Gerrit hook: cancel an abandoned change's runs", Vec::new(), ""),
        Hook::ChangeRestored => ("Gerrit hook: verify a restored change, unless it has its result", Vec::new(), ""),
        Hook::ChangeDeleted => ("Gerrit hook: cancel a deleted change's runs", Vec::new(), ""),
    };
    clap::Command::new(hook.name())
        .version(env!("CARGO_PKG_VERSION"))
        .about(about)
        .args([
            value("change", "ID", "PROJECT~NUMBER or PROJECT~BRANCH~CHANGE-ID").required(true),
            value("project", "NAME", "The Gerrit project").required(true),
            value("branch", "NAME", "The target branch").required(true),
            value("commit", "SHA", "The patch set's commit").required(true),
            value("change-url", "URL", "The change's link [default: from `url` under [gerrit]]"),
        ])
        .args(own)
        .args([
            switch("dry-run", "Print the plan and start nothing"),
            switch("json", "Print the result as JSON"),
            value("workflows", "DIR", "Plan from this folder of workflows, without token or network"),
            value("config", "DIR", "The folder of gerrit_to_platform.ini"),
        ])
        .after_help(format!(
            "Examples:\n  {hook} --dry-run --change widget~42 --project widget --branch main --commit 3f2a9c1 \\\n    \
             --change-url https://review.example.org/c/widget/+/42{example}\n\n\
             Other flags are ignored. `g2p dispatch` does the same from a change's number alone."
        ))
}
