//! The pull requests that are followed for importing. It says when to look, and what happened: Gerrit and the pull
//! request hold the truth, so losing all this costs only some requests.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::open::node_id;
use super::sql::{Row, params, to_json};
use super::{Store, Stored};
use crate::config::paths::Paths;
use crate::domain::event::ChangeKey;
use crate::time::Time;

const COLUMNS: &str = "repository, number, project, due, journal";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImportKey {
    pub repository: String,
    pub number: u64,
    pub project: String,
}

pub struct ImportRow<T> {
    pub key: ImportKey,
    pub due: Option<Time>,
    pub journal: T,
}

/// How a look has ended.
pub struct Looked {
    /// What `due` was when it began. If that has changed since, there is news for another look.
    pub was_due: Option<Time>,
    pub due: Option<Time>,
    /// `None` if the look did not get that far.
    pub is_open: Option<bool>,
    /// It has a change that can still be restored, so it is never pruned.
    pub is_kept: bool,
}

fn read<T: DeserializeOwned>(row: &Row) -> Stored<ImportRow<T>> {
    let key = ImportKey { repository: row.get(0)?, number: row.get::<i64>(1)? as u64, project: row.get(2)? };
    Ok(ImportRow { key, due: row.get::<Option<i64>>(3)?.map(Time), journal: row.json(4)? })
}

impl Store {
    /// Makes a look due.
    pub fn want_import(&self, key: &ImportKey, now: Time) -> Stored<()> {
        let sql = "INSERT INTO imports (repository, number, project, due, updated) VALUES (?1, ?2, ?3, ?4, ?4)
                   ON CONFLICT (repository, number) DO UPDATE SET project = ?3, due = ?4";
        self.run(sql, params![key.repository, key.number as i64, key.project, now.0]).map(drop)
    }

    /// Makes a look due for the pull request that this change came from, if any.
    pub fn want_import_of(&self, change: &ChangeKey, now: Time) -> Stored<()> {
        for row in self.imports_of::<serde_json::Value>(&change.project)? {
            let mut changes = row.journal["outcome"]["changes"].as_array().into_iter().flatten();
            if changes.any(|imported| imported["number"] == change.number.0.get()) {
                self.want_import(&row.key, now)?;
            }
        }
        Ok(())
    }

    /// Notes how it is listed among the open ones, or that it is not, and makes a look due.
    pub fn set_import_listed(&self, key: &ImportKey, listed: Option<&str>, now: Time) -> Stored<()> {
        self.atomically(|| {
            self.want_import(key, now)?;
            let sql = "UPDATE imports SET listed = ? WHERE repository = ? AND number = ?";
            self.run(sql, params![listed, key.repository, key.number as i64]).map(drop)
        })
    }

    /// Each open pull request's number, and how it was last listed.
    pub fn listed_imports(&self, repository: &str) -> Stored<Vec<(u64, String)>> {
        let sql = "SELECT number, listed FROM imports WHERE repository = ? AND listed IS NOT NULL";
        self.rows(sql, params![repository], |row| Ok((row.get::<i64>(0)? as u64, row.get(1)?)))
    }

    pub fn due_imports(&self, until: Time) -> Stored<Vec<ImportKey>> {
        let sql = "SELECT repository, number, project, due, NULL FROM imports WHERE due <= ? ORDER BY due, number";
        self.rows(sql, params![until.0], |row| Ok(read::<()>(row)?.key))
    }

    pub fn import<T: DeserializeOwned>(&self, key: &ImportKey) -> Stored<Option<ImportRow<T>>> {
        let sql = format!("SELECT {COLUMNS} FROM imports WHERE repository = ? AND number = ?");
        self.row(&sql, params![key.repository, key.number as i64], read)
    }

    pub fn imports_of<T: DeserializeOwned>(&self, project: &str) -> Stored<Vec<ImportRow<T>>> {
        self.rows(&format!("SELECT {COLUMNS} FROM imports WHERE project = ?"), params![project], read)
    }

    /// Those that are open, or are to be looked at again.
    pub fn live_imports<T: DeserializeOwned>(&self) -> Stored<Vec<ImportRow<T>>> {
        let sql = format!("SELECT {COLUMNS} FROM imports WHERE listed IS NOT NULL OR due IS NOT NULL ORDER BY updated");
        self.rows(&sql, params![], read)
    }

    /// The one that was looked at last comes first.
    pub fn latest_imports<T: DeserializeOwned>(&self, most: u32) -> Stored<Vec<ImportRow<T>>> {
        self.rows(&format!("SELECT {COLUMNS} FROM imports ORDER BY updated DESC LIMIT ?"), params![most], read)
    }

    pub fn finish_import(&self, key: &ImportKey, looked: &Looked, journal: &impl Serialize, now: Time) -> Stored<()> {
        let listed = match looked.is_open {
            Some(true) => "coalesce(listed, '')",
            Some(false) => "NULL",
            None => "listed",
        };
        let sql = format!(
            "UPDATE imports SET journal = ?3, updated = ?4, is_kept = ?5, listed = {listed},
             due = CASE WHEN due IS NULL OR due = ?6 THEN ?7 ELSE due END WHERE repository = ?1 AND number = ?2"
        );
        let [was_due, due] = [looked.was_due, looked.due].map(|time| time.map(|time| time.0));
        let (number, journal) = (key.number as i64, to_json(journal));
        self.run(&sql, params![key.repository, number, journal, now.0, looked.is_kept, was_due, due]).map(drop)
    }

    /// Takes or renews a lease for this machine, unless another has it. A span of zero gives it up.
    pub fn hold(&self, paths: &Paths, name: &str, span: Duration) -> Stored<bool> {
        if !self.is_shared() {
            return Ok(true);
        }
        let sql = "INSERT INTO leases VALUES (?1, ?2, now_millis() + ?3) ON CONFLICT (name) DO UPDATE
                   SET node_id = ?2, held_until = now_millis() + ?3
                   WHERE leases.node_id = ?2 OR leases.held_until <= now_millis()";
        Ok(self.run(sql, params![name, node_id(paths)?, span.as_millis() as i64])? == 1)
    }
}
