//! Delivering in the foreground and telling what happened, for the hooks and `g2p dispatch`.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::output;
use super::story::Story;
use crate::clock;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::delivery::{Mode, block_on, foreground, wake};
use crate::domain::event::{Hook, Notice};
use crate::domain::names::is_yaml;
use crate::domain::selection::Workflow;
use crate::domain::trigger::Trigger;
use crate::problem::{Exit, Problem};
use crate::store::{Origin, Record, Store, StoreError};
use crate::text;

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
        config.routes(&notice.project)?.require_token()?;
    }
    if notice.url.is_none() && settings.gerrit.url.is_none() {
        return Err(Problem::usage("the change's link is unknown", "give `--change-url`, or set `url` under [gerrit]"));
    }
    let mut record = Record::new(notice, trigger, Origin::Shell);
    if options.is_dry() {
        return dry_run(paths, record, config, options);
    }
    let store = match Store::open(paths).and_then(|store| foreground::enter(&store, &mut record).map(|()| store)) {
        Ok(store) => Rc::new(store),
        Err(error) => return without_store(error, record, config, options),
    };
    let exit = entered(&store, &record, config, Mode::Foreground, options);
    if store.has_work()? {
        wake::summon(paths).unwrap_or_else(|problem| tracing::warn!(logger = "worker", "{problem}"));
    }
    exit
}

/// An event is worth more than its record.
pub fn without_store(
    error: StoreError,
    mut record: Record,
    config: Config,
    options: &Options,
) -> Result<Exit, Problem> {
    tracing::error!(logger = "store", "{}; delivering directly, with no retry", Problem::from(error));
    let store = Rc::new(Store::in_memory()?);
    foreground::enter(&store, &mut record)?;
    entered(&store, &record, config, Mode::Foreground, options)
}

/// The real steps, against a store that is thrown away.
fn dry_run(paths: &Paths, mut record: Record, config: Config, options: &Options) -> Result<Exit, Problem> {
    let mode = options.workflows.as_deref().map(local_workflows).transpose()?.map_or(Mode::DryRun, Mode::Offline);
    let store = Rc::new(Store::in_memory()?);
    if let (Mode::DryRun, Some(command), Some(change)) = (&mode, record.command(), record.notice.number) {
        let (real, length) = (Store::open_existing(paths).ok().flatten(), config.settings.chatops.cooldown);
        if let Some(until) = real.and_then(|real| real.cooldown(change, &command.name, length, clock::now()).ok()?) {
            store.begin_cooldown(change, &command.name, record.id, until - length)?;
        }
    }
    foreground::enter(&store, &mut record)?;
    entered(&store, &record, config, mode, options)
}

/// Delivers an event that is in the store.
pub fn entered(
    store: &Rc<Store>,
    record: &Record,
    config: Config,
    mode: Mode,
    options: &Options,
) -> Result<Exit, Problem> {
    block_on(foreground::deliver(store, record, config, mode))?;
    let story = Story::read(store, store.event(record.id)?)?;
    if options.json {
        output::json(&story.json(options.is_dry()));
    } else {
        story.print_outcome(options.is_dry());
    }
    Ok(Exit::failed_if(story.has_undelivered()))
}

fn local_workflows(folder: &Path) -> Result<Vec<Workflow>, Problem> {
    let listing = std::fs::read_dir(folder).map_err(|error| text::unreadable(folder, &error))?;
    let mut files: Vec<_> = listing.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    files.sort();
    Ok(files.into_iter().filter(|file| is_yaml(file)).map(|file| Workflow { file, id: None, inactive: None }).collect())
}
