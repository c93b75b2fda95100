//! What a hook does without database, runtime or TLS: it reads the ini file, and leaves the event to the worker.

use std::io::IsTerminal;

use super::deliver::Options;
use super::output;
use crate::config::ini::Ini;
use crate::config::paths::{Paths, gerrit_site};
use crate::domain::event::{Hook, Origin};
use crate::problem::Problem;
use crate::sources::hook_args::HookArgs;
use crate::sources::inbox::{self, Content, Entry};
use crate::store::ReceivedEvent;
use crate::{logging, sources, wake};

/// What is left to do afterwards.
pub enum Rest {
    Nothing,
    Help,
    /// Someone waits for the outcome.
    FromShell {
        paths: Paths,
        event: ReceivedEvent,
    },
    /// The inbox cannot be written.
    NotQueued {
        paths: Paths,
        event: ReceivedEvent,
        why: Problem,
    },
    /// It is in the inbox under `key`, but no worker can be started.
    NoWorker {
        paths: Paths,
        event: ReceivedEvent,
        key: String,
        why: Problem,
    },
}

pub fn options(args: &HookArgs) -> Options {
    Options { dry_run: args.has("dry-run"), json: args.has("json"), workflows: args.folder("workflows") }
}

/// Administrators' shells often have GERRIT_SITE too, but Gerrit never gives a hook a terminal.
pub fn is_by_gerrit(args: &HookArgs) -> bool {
    gerrit_site().is_some() && !options(args).is_dry() && !std::io::stdout().is_terminal()
}

pub fn run(hook: Hook, args: &HookArgs) -> Result<Rest, Problem> {
    if args.has("help") {
        return Ok(Rest::Help);
    }
    if args.has("version") {
        output::raw(&format!("{hook} {}\n", env!("CARGO_PKG_VERSION")));
        return Ok(Rest::Nothing);
    }
    if hook == Hook::ChangeDeleted {
        return queue_deletion(args).map(|()| Rest::Nothing);
    }
    let (notice, paths) = (args.notice(hook)?, Paths::find(args.folder("config").as_deref())?);
    let ini = Ini::read(&paths.ini()).and_then(Ini::unless_empty);
    let (trigger, options, blank) = (sources::trigger(&notice, &ini), options(args), Ini::default());
    let is_only_talk = trigger == Ok(None) && !options.is_dry() && !options.json;
    let settings = ini.as_ref().unwrap_or(&blank);
    // Most comments are, and starting to log is a good part of their cost.
    if !is_only_talk || logging::has_anything_to_say(settings) {
        logging::configure(settings);
    }
    if is_only_talk {
        tracing::debug!(logger = hook.logger(), "{notice} asks for nothing");
        return Ok(Rest::Nothing);
    }
    if is_by_gerrit(args) {
        Ok(queue(paths, ReceivedEvent::new(notice, trigger.ok().flatten(), Origin::Hook)))
    } else {
        // The text of a comment stays, for it is read again with all the settings.
        Ok(Rest::FromShell { paths, event: ReceivedEvent::new(notice, None, Origin::Shell) })
    }
}

/// One durable append and a wake-up.
fn queue(paths: Paths, event: ReceivedEvent) -> Rest {
    let _span = event.span().entered();
    let entry = Entry::new(Content::Hook { event: Box::new(event.clone()) });
    if let Err(why) = append(&paths, &entry) {
        return Rest::NotQueued { paths, event, why };
    }
    if let Some(site) = &paths.site {
        // For a worker that systemd starts, and for `g2p`. It fails if the link is there already.
        let _ = std::os::unix::fs::symlink(site, paths.site_link());
    }
    tracing::info!("queued {}", event.notice);
    match wake::summon(&paths) {
        Ok(()) => Rest::Nothing,
        Err(why) => Rest::NoWorker { paths, event, key: entry.id, why },
    }
}

/// There is nothing to wait for, so from a shell too it is left to the worker.
fn queue_deletion(args: &HookArgs) -> Result<(), Problem> {
    let paths = Paths::find(args.folder("config").as_deref())?;
    if let Some(key) = args.change()?.filter(|_| !options(args).is_dry()) {
        append(&paths, &Entry::new(Content::Deleted { deleted: key }))?;
        wake::summon(&paths)?;
    }
    Ok(())
}

pub fn append(paths: &Paths, entry: &Entry) -> Result<(), Problem> {
    inbox::append(paths, entry).map_err(|error| inbox::unwritable(paths, &error))
}
