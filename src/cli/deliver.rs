//! Delivering in the foreground and telling what happened, for the hooks and `g2p dispatch`.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::event_report::EventReport;
use super::output;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::domain::event::{Hook, Notice, Origin};
use crate::domain::names::is_yaml;
use crate::domain::selection::Workflow;
use crate::domain::trigger::Trigger;
use crate::gerrit::{Detail, Gerrit};
use crate::handlers::Mode;
use crate::http::Http;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::sources::inbox::{self, Content, Entry, Reader};
use crate::sources::ingest::{ingest, mark_delivered};
use crate::store::{ReceivedEvent, Store, Stored};
use crate::worker::foreground;
use crate::{text_file, wake};

#[derive(Default, clap::Args)]
pub struct Options {
    /// Print the plan and start nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    /// Plan from this folder of workflows, without token or network; implies --dry-run
    #[arg(long, value_name = "DIR")]
    pub workflows: Option<PathBuf>,
}

impl Options {
    pub fn is_dry(&self) -> bool {
        self.dry_run || self.workflows.is_some()
    }

    pub fn config(&self, paths: &Paths) -> Result<Config, Problem> {
        if self.workflows.is_some() { Config::load_offline(paths) } else { Config::load(paths) }
    }
}

pub fn from_shell(paths: &Paths, notice: Notice, options: &Options) -> Result<Exit, Problem> {
    let config = options.config(paths)?;
    let settings = &config.settings;
    settings.ignored.iter().for_each(|problem| tracing::warn!(logger = "config", "{problem}"));
    // Whoever typed this can mend a fault in the configuration and type it again, so nothing is parked.
    let trigger = Trigger::of(&notice, settings.username(), || settings.keywords.clone())?;
    if notice.hook != Hook::ChangeAbandoned {
        config.routes(&notice.project)?.require_token(settings)?;
    }
    if notice.url.is_none() && settings.gerrit.url.is_none() {
        return Err(Problem::usage("the change's link is unknown", "give `--change-url`, or set `url` under [gerrit]"));
    }
    if trigger.is_some() && settings.policy().reports && !options.is_dry() {
        block_on(check_commit(settings, &notice))?;
    }
    let mut event = ReceivedEvent::new(notice, trigger, Origin::Shell);
    if options.is_dry() {
        return dry_run(paths, event, config, options);
    }
    let store = match enter(paths, &mut event) {
        Ok(store) => Rc::new(store),
        // Alone, this machine cannot know what the others have started.
        Err(error) if settings.store.is_some() => return Err(error.into()),
        Err(error) => {
            if settings.policy().votes && event.trigger.as_ref().is_some_and(|it| !it.merges() && it.command.is_none())
            {
                keep_for_the_vote(paths, &event).unwrap_or_else(|error| tracing::warn!(logger = "store", "{error}"));
            }
            return without_store(&error.into(), event, config, options);
        }
    };
    let exit = entered(&store, &event, config, Mode::Foreground, options);
    if store.has_work()? {
        wake::summon(paths).unwrap_or_else(|problem| tracing::warn!(logger = "worker", "{problem}"));
    }
    exit
}

/// A typed commit and a typed number must be of one patch set, or its result would be another's. If Gerrit cannot
/// tell, the delivery deals with that.
async fn check_commit(settings: &Settings, notice: &Notice) -> Result<(), Problem> {
    let is_about_status = matches!(notice.hook, Hook::ChangeMerged | Hook::ChangeAbandoned);
    let Some(key) = notice.key().filter(|_| !is_about_status) else { return Ok(()) };
    let http = Http::default();
    let gerrit = Gerrit::find(&http, &settings.gerrit, notice.link().as_ref())?;
    let Ok(Some(change)) = gerrit.change(&key, &[Detail::AllRevisions]).await else { return Ok(()) };
    let (facts, commit, number) = (change.facts(None), notice.revision.as_str(), key.number);
    let message = match (facts.patchset_of(&notice.revision), notice.patchset) {
        (Some(its), Some(given)) if its.number != given => {
            format!("commit {commit} is patch set {} of change {number}, not {given}", its.number)
        }
        (None, _) if !facts.patchsets.is_empty() => format!("commit {commit} is no patch set of change {number}"),
        _ => return Ok(()),
    };
    Err(Problem::usage(message, format!("correct that, or run `g2p dispatch {number}`, which asks Gerrit")))
}

/// After whatever Gerrit has told us before.
fn enter(paths: &Paths, event: &mut ReceivedEvent) -> Stored<Store> {
    let store = Store::open(paths)?;
    ingest(&store, paths, &mut Reader::default())?;
    foreground::enter(&store, event)?;
    Ok(store)
}

/// Nobody follows the runs of a direct delivery, so the event runs again once the store is back.
fn keep_for_the_vote(paths: &Paths, event: &ReceivedEvent) -> std::io::Result<()> {
    let entry = Entry::new(Content::Hook { event: Box::new(event.clone()) });
    inbox::append(paths, &entry)?;
    mark_delivered(paths, &entry.id, true)
}

/// An event is worth more than its record.
pub fn without_store(
    why: &Problem,
    mut event: ReceivedEvent,
    config: Config,
    options: &Options,
) -> Result<Exit, Problem> {
    tracing::error!(logger = "store", "{why}; delivering directly, with no retry");
    let store = Rc::new(Store::in_memory()?);
    foreground::enter(&store, &mut event)?;
    entered(&store, &event, config, Mode::Foreground, options)
}

/// The real jobs, on a copy of the change's state that is thrown away.
fn dry_run(paths: &Paths, mut event: ReceivedEvent, config: Config, options: &Options) -> Result<Exit, Problem> {
    let mode = options.workflows.as_deref().map(local_workflows).transpose()?.map_or(Mode::DryRun, Mode::Offline);
    let store = Rc::new(Store::in_memory()?);
    let real = Store::open_current(paths).filter(|_| matches!(mode, Mode::DryRun));
    if let Some(state) = real.zip(event.notice.key()).and_then(|(real, key)| real.change(&key).ok()?) {
        store.copy_change(&state)?;
        event.id = state.requests.iter().map(|request| request.id).max().unwrap_or_default();
    }
    foreground::enter(&store, &mut event)?;
    entered(&store, &event, config, mode, options)
}

/// Delivers an event that is in the store.
pub fn entered(
    store: &Rc<Store>,
    event: &ReceivedEvent,
    config: Config,
    mode: Mode,
    options: &Options,
) -> Result<Exit, Problem> {
    block_on(foreground::deliver(store, event.id, config, mode))?;
    let (report, is_dry) = (EventReport::read(store, store.event(event.id)?)?, options.is_dry());
    if options.json {
        output::json(&report.json(is_dry));
    } else {
        report.print_outcome(is_dry);
    }
    Ok(Exit::failed_if(if is_dry { report.has_failed() } else { report.has_undelivered() }))
}

fn local_workflows(folder: &Path) -> Result<Vec<Workflow>, Problem> {
    let listing = std::fs::read_dir(folder).map_err(|error| text_file::unreadable(folder, &error))?;
    let mut files: Vec<_> = listing.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    files.sort();
    Ok(files.into_iter().filter(|file| is_yaml(file)).map(|file| Workflow { file, id: None, inactive: None }).collect())
}
