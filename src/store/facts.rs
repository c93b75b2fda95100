//! What is remembered of the site as a whole.

use rusqlite::params;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Store, StoreError, Stored, from_json, to_json};
use crate::clock::Anchor;
use crate::domain::repo::Repo;
use crate::time::Time;

const CLOCK: &str = "clock";
const REPORTING: &str = "reporting";
const SWEPT: &str = "swept";

impl Store {
    fn fact<T: DeserializeOwned>(&self, name: &str) -> Stored<Option<T>> {
        self.row("SELECT value FROM facts WHERE name = ?", [name], |row| from_json(row, 0))
    }

    fn set_fact(&self, name: &str, value: &impl Serialize) -> Stored<()> {
        self.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", params![name, to_json(value)]).map(drop)
    }

    /// Has this process keep the same steady time as all others on this store.
    pub(super) fn set_clock(&self) -> Stored<()> {
        let read = || {
            let stored: Option<Anchor> = self.fact(CLOCK)?;
            let latest_use = self.number("SELECT max(updated) FROM changes", [])?.map(Time).unwrap_or_default();
            let anchor = Anchor::renew(stored.clone(), latest_use);
            anchor.adopt();
            Ok::<_, StoreError>(Some(anchor).filter(|anchor| stored.as_ref() != Some(anchor)))
        };
        if read()?.is_some() {
            self.atomically(|| read()?.map_or(Ok(()), |anchor| self.set_fact(CLOCK, &anchor)))?;
        }
        Ok(())
    }

    /// What the worker has last noted of the settings for comments and votes.
    pub fn reporting<T: DeserializeOwned>(&self) -> Stored<Option<T>> {
        self.fact(REPORTING)
    }

    pub fn set_reporting(&self, noted: &impl Serialize) -> Stored<()> {
        self.set_fact(REPORTING, noted)
    }

    /// Until when, by the wall clock, Gerrit's updates have been looked through for moves.
    pub fn swept(&self) -> Stored<Option<Time>> {
        self.fact(SWEPT)
    }

    pub fn set_swept(&self, until: Time) -> Stored<()> {
        self.set_fact(SWEPT, &until)
    }

    /// The verify workflows that a repository had when it was last listed; `None` if it never was.
    pub fn last_listed(&self, repo: &Repo) -> Stored<Option<Vec<String>>> {
        let name = repo.to_string().to_lowercase();
        self.row("SELECT workflows FROM repositories WHERE name = ?", [name], |row| from_json(row, 0))
    }

    pub fn set_listed(&self, repo: &Repo, verify_files: &[String]) -> Stored<()> {
        if self.last_listed(repo)?.as_deref() == Some(verify_files) {
            return Ok(());
        }
        let name = repo.to_string().to_lowercase();
        self.run("INSERT OR REPLACE INTO repositories VALUES (?, ?)", params![name, to_json(&verify_files)]).map(drop)
    }
}
