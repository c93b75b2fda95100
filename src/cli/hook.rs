//! The hook programs. Started by Gerrit they hand the event to the worker; from a shell they deliver it.

use std::io::IsTerminal;
use std::rc::Rc;

use clap::{Arg, ArgAction};

use super::deliver::{self, Options};
use super::output;
use crate::config::Config;
use crate::config::ini::Ini;
use crate::config::paths::{Paths, gerrit_site};
use crate::domain::event::{Hook, Origin};
use crate::handlers::Mode;
use crate::problem::{Exit, Problem};
use crate::sources::hook_args::HookArgs;
use crate::sources::inbox::{self, Content, Entry};
use crate::store::{ReceivedEvent, Store, StoreError};
use crate::worker::foreground;
use crate::{logging, sources, wake};

pub fn run(hook: Hook) -> Result<Exit, Problem> {
    let args = HookArgs::parse(&std::env::args_os().skip(1).collect::<Vec<_>>())?;
    if args.has("help") || args.has("version") {
        let mut command = command(hook);
        output::raw(&if args.has("help") { command.render_help().to_string() } else { command.render_version() });
        return Ok(Exit::Done);
    }
    if hook == Hook::ChangeDeleted {
        return deleted(&args);
    }
    let (notice, paths) = (args.notice(hook)?, Paths::find(args.folder("config").as_deref())?);
    let options = Options { dry_run: args.has("dry-run"), json: args.has("json"), workflows: args.folder("workflows") };
    // Administrators' shells often have GERRIT_SITE too, but Gerrit never gives a hook a terminal.
    let by_gerrit = gerrit_site().is_some() && !options.is_dry() && !std::io::stdout().is_terminal();
    let ini = Ini::read(&paths.ini()).and_then(Ini::unless_empty);
    logging::configure(ini.as_ref().unwrap_or(&Ini::default()));
    let trigger = sources::trigger(&notice, &ini);
    if trigger == Ok(None) && !options.is_dry() && !options.json {
        tracing::debug!(logger = hook.logger(), "{notice} asks for nothing");
        return Ok(Exit::Done);
    }
    if by_gerrit {
        hand_off(&paths, ReceivedEvent::new(notice, trigger.ok().flatten(), Origin::Gerrit))
    } else {
        deliver::from_shell(&paths, notice, &options)
    }
}

/// One durable append and a wake-up: no database, no runtime, no TLS, and no file but the ini.
fn hand_off(paths: &Paths, mut event: ReceivedEvent) -> Result<Exit, Problem> {
    let _span = event.span().entered();
    let entry = Entry::new(Content::Hook { event: Box::new(event.clone()) });
    if let Err(problem) = append(paths, &entry) {
        return deliver::without_store(&problem, event, Config::load(paths)?, &Options::default());
    }
    if let Some(site) = &paths.site {
        // For a worker that systemd starts, and for `g2p`. It fails if the link is there already.
        let _ = std::os::unix::fs::symlink(site, paths.site_link());
    }
    tracing::info!("queued {}", event.notice);
    let Err(problem) = wake::summon(paths) else { return Ok(Exit::Done) };
    tracing::error!("{problem}; delivering directly");
    let store = Rc::new(Store::open(paths)?);
    if !store.atomically(|| {
        Ok::<_, StoreError>(store.take_inbox_key(&entry.id)? && foreground::enter(&store, &mut event)?)
    })? {
        return Ok(Exit::Done);
    }
    deliver::entered(&store, &event, Config::load(paths)?, Mode::Foreground, &Options::default())
}

fn append(paths: &Paths, entry: &Entry) -> Result<(), Problem> {
    inbox::append(paths, entry).map_err(|error| inbox::unwritable(paths, &error))
}

/// There is nothing to wait for, so from a shell too it is left to the worker.
fn deleted(args: &HookArgs) -> Result<Exit, Problem> {
    let paths = Paths::find(args.folder("config").as_deref())?;
    if let Some(key) = args.change()?.filter(|_| !args.has("dry-run") && args.folder("workflows").is_none()) {
        append(&paths, &Entry::new(Content::Deleted { deleted: key }))?;
        wake::summon(&paths)?;
    }
    Ok(Exit::Done)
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
