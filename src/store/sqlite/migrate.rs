//! Bringing the store to today's format.

use std::time::{Duration, Instant};

use super::Sqlite;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::domain::change::Policy;
use crate::store::sql::params;
use crate::store::{Store, StoreError, Stored};
use crate::wake;

/// Entry N takes the format from version N to N + 1. A released entry is never edited.
const MIGRATIONS: [&str; 2] = [include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];
/// A worker that gives way stops listening at once.
const UNMOVED_AFTER: Duration = Duration::from_secs(3);

impl Store {
    fn version(&self) -> Stored<usize> {
        let version = self.number("PRAGMA user_version", params![])?.unwrap_or(0);
        if version as usize > MIGRATIONS.len() {
            return Err(StoreError::new(format!(
                "its format {version} is from a later release, which must be reinstalled"
            )));
        }
        Ok(version as usize)
    }

    pub(in crate::store) fn is_current(&self) -> Stored<bool> {
        Ok(self.version()? == MIGRATIONS.len())
    }

    /// An earlier release's worker may be in the middle of a request, and must record its outcome first.
    pub(in crate::store) fn migrate_beside_worker(&self, paths: &Paths) -> Stored<()> {
        if self.version()? == 0 {
            return self.migrate(Some(paths));
        }
        let (began, mut was_running) = (Instant::now(), false);
        while !self.is_current()? {
            let lock = wake::try_lock(paths, wake::WORKER_LOCK).map_err(|problem| StoreError::new(problem.message))?;
            if let Some(lock) = lock {
                self.migrate(Some(paths))?;
                drop(lock);
                if was_running {
                    wake::summon(paths).unwrap_or_else(|problem| tracing::warn!(logger = "worker", "{problem}"));
                }
                return Ok(());
            }
            let is_listening = wake::retire_earlier_release(paths);
            was_running |= is_listening;
            if began.elapsed() > if is_listening { UNMOVED_AFTER } else { wake::HANDOVER } {
                return Err(StoreError::new(wake::EARLIER_WORKER));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    pub(in crate::store) fn migrate(&self, paths: Option<&Paths>) -> Stored<()> {
        if self.is_current()? {
            return Ok(());
        }
        self.sqlite().map_or(Ok(()), Sqlite::use_write_ahead_log)?;
        self.atomically(|| {
            let version = self.version()?;
            MIGRATIONS[version..].iter().try_for_each(|migration| self.batch(migration))?;
            if version < 2 {
                self.convert_format_1(paths.filter(|_| version == 1).map(policy).unwrap_or_default())?;
            }
            self.batch(&format!("PRAGMA user_version = {}", MIGRATIONS.len()))
        })
    }
}

/// If the settings cannot be read, work in flight is kept going as if all were on. Posting then finds out.
fn policy(paths: &Paths) -> Policy {
    let ini = Ini::read(&paths.ini()).and_then(Ini::unless_empty);
    let cautious = Policy { reports: true, votes: true, holds_private: true, ..Policy::default() };
    ini.and_then(|ini| Settings::read(&ini)).map_or(cautious, |settings| settings.policy())
}
