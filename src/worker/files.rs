//! Following changes to the settings, the program and the state folder.

use std::os::unix::fs::MetadataExt;
use std::rc::Rc;
use std::time::Instant;

use super::{Ending, Style, Worker};
use crate::config::Config;
use crate::config::ini::Ini;
use crate::config::stamp::Stamps;
use crate::handlers::{Mode, Setup, lapse};
use crate::problem::Problem;
use crate::store::Store;
use crate::time::Time;
use crate::wake::WORKER_LOCK;
use crate::{clock, logging};

impl Worker<'_> {
    /// Whether the state folder has been deleted or replaced, so that our lock guards nothing.
    pub(super) fn is_displaced(&self) -> bool {
        let inode = |meta: std::io::Result<std::fs::Metadata>| meta.ok().map(|meta| meta.ino());
        inode(self.paths.state.join(WORKER_LOCK).metadata()) != inode(self.lock.metadata())
    }

    pub(super) fn check_files(&mut self) -> Result<Option<Ending>, Problem> {
        self.files_checked = Instant::now();
        if self.is_displaced() {
            return Ok(Some(Ending::Stopped));
        }
        if self.program.changed() {
            return Ok(Some(Ending::Upgraded));
        }
        if self.stamps.as_ref().is_some_and(|stamps| !stamps.changed()) && self.setup.is_ok() {
            return Ok(None);
        }
        if self.store.is_outdated(self.paths) {
            return Ok(Some(Ending::Upgraded));
        }
        let (began, paths) = (clock::wall(), self.paths.again());
        if let Ok(ini) = Ini::read(&paths.ini()) {
            logging::configure(&ini);
        }
        let config = Config::load(&paths);
        match &config {
            Ok(config) => {
                config.settings.ignored.iter().for_each(|problem| tracing::warn!(logger = "config", "{problem}"))
            }
            Err(problem) if self.setup.as_ref().err() != Some(problem) => {
                tracing::error!(logger = "config", "{problem}")
            }
            Err(_) => {}
        }
        let sources = config.iter().flat_map(Config::sources);
        self.stamps = Some(Stamps::of_files_read_at(began, sources.chain([paths.ini(), Store::node_file(&paths)])));
        self.setup =
            config.map(|config| Rc::new(Setup::new(config, Mode::Worker, self.http.clone(), self.store.clone())));
        // The other machines must hear at once if this one can no longer do their work.
        self.next_beat = Time::default();
        if let Ok(setup) = &self.setup {
            if self.style == Style::Drain {
                self.services.import_once(self.paths, &self.store, setup);
            } else {
                self.services.configure(self.paths, &self.store, setup);
            }
            self.executor.turns.resume();
            // If the store is down, all this is done again.
            let stamps = self.stamps.take();
            self.store.unpark(clock::now())?;
            lapse::make_up(&self.store, setup.settings().policy())?;
            self.stamps = stamps;
        }
        Ok(None)
    }
}
