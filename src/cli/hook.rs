//! The hook programs. Started by Gerrit they hand the event to the worker; from a shell they deliver it.

use std::io::IsTerminal;
use std::rc::Rc;

use clap::{Arg, ArgAction};

use super::deliver::{self, Options};
use super::output;
use crate::config::ini::Ini;
use crate::config::keywords::Keywords;
use crate::config::paths::{Paths, gerrit_site};
use crate::config::{Config, settings};
use crate::delivery::{Mode, wake};
use crate::domain::event::{Hook, Notice};
use crate::domain::trigger::Trigger;
use crate::logging;
use crate::problem::{Exit, Problem};
use crate::sources::hook_args::HookArgs;
use crate::store::{Origin, Record, Store};

pub fn run(hook: Hook) -> Result<Exit, Problem> {
    let args = HookArgs::parse(&std::env::args_os().skip(1).collect::<Vec<_>>())?;
    if args.has("help") || args.has("version") {
        let mut command = command(hook);
        output::raw(&if args.has("help") { command.render_help().to_string() } else { command.render_version() });
        return Ok(Exit::Done);
    }
    let (notice, paths) = (args.notice(hook)?, Paths::find(args.folder("config").as_deref())?);
    let options = Options { dry_run: args.has("dry-run"), json: args.has("json"), workflows: args.folder("workflows") };
    // Administrators' shells often have GERRIT_SITE too, but Gerrit never gives a hook a terminal.
    let by_gerrit = gerrit_site().is_some() && !options.is_dry() && !std::io::stdout().is_terminal();
    let ini = Ini::read(&paths.ini());
    logging::configure(ini.as_ref().unwrap_or(&Ini::default()));
    let trigger = trigger(&notice, &ini);
    if trigger == Ok(None) && !options.is_dry() && !options.json {
        tracing::debug!(logger = hook.logger(), "{notice} asks for nothing");
        return Ok(Exit::Done);
    }
    if by_gerrit {
        hand_off(&paths, notice, trigger.ok().flatten())
    } else {
        deliver::from_shell(&paths, notice, &options)
    }
}

/// An error means that the ini file must be mended before anyone can tell.
fn trigger(notice: &Notice, ini: &Result<Ini, Problem>) -> Result<Option<Trigger>, Problem> {
    let account = ini.as_ref().ok().and_then(settings::username);
    let trigger = Trigger::of(notice, account.as_deref(), || Keywords::read(ini.as_ref().map_err(Clone::clone)?))?;
    match ini {
        // It may be a comment of our own.
        Err(problem) if notice.hook == Hook::CommentAdded && trigger.is_some() => Err(problem.clone()),
        // Without an account, a malformed command can get no answer.
        _ => {
            Ok(trigger
                .filter(|trigger| account.is_some() || trigger.malformed.is_none() || !trigger.filters.is_empty()))
        }
    }
}

/// One durable write and a wake-up: no runtime, no TLS, and no file but the ini.
fn hand_off(paths: &Paths, notice: Notice, trigger: Option<Trigger>) -> Result<Exit, Problem> {
    let mut record = Record::new(notice, trigger, Origin::Gerrit);
    let _span = tracing::info_span!("event", cid = record.cid.as_str(), logger = record.notice.hook.logger()).entered();
    if let Err(error) = Store::open_briefly(paths).and_then(|store| store.record(&mut record, None)) {
        return deliver::without_store(error, record, Config::load(paths)?, &Options::default());
    }
    if let Some(site) = &paths.site {
        // For a worker that systemd starts, and for `g2p`. It fails if the link is there already.
        let _ = std::os::unix::fs::symlink(site, paths.site_link());
    }
    tracing::info!("queued {}", record.notice);
    match wake::summon(paths) {
        Ok(()) => Ok(Exit::Done),
        Err(problem) => {
            tracing::error!("{problem}; delivering directly");
            deliver::entered(
                &Rc::new(Store::open(paths)?),
                &record,
                Config::load(paths)?,
                Mode::Foreground,
                &Options::default(),
            )
        }
    }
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
