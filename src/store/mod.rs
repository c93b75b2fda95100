//! Everything that outlives a process. All SQL is in this folder, and no SQLite type leaves it.

mod changes;
mod claims;
mod events;
mod facts;
mod format1;
mod history;
mod jobs;
mod limits;
mod migrate;
mod runs;

use std::cell::Cell;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use claims::Holder;
pub use events::ReceivedEvent;
pub use history::{Census, KEPT_FOR, Note};
pub use jobs::QueuedJob;
pub use limits::{Cached, Quota};
use rusqlite::{Connection, OpenFlags, OptionalExtension, Params, Row};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::config::paths::Paths;
use crate::http::{Class, RequestError};
use crate::problem::Problem;

const FILE: &str = "state.db";
const BUSY_PAUSE: Duration = Duration::from_micros(200);
const BUSY_LIMIT: Duration = Duration::from_secs(5);

pub struct Store {
    db: Connection,
    /// `None` in memory.
    file: Option<PathBuf>,
    /// The count of changes at the last flush.
    flushed: Cell<u64>,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot use the store: {0}")]
pub struct StoreError(String);

pub type Stored<T> = Result<T, StoreError>;

const CURE: &str = "free some space or correct the permissions; if state.db is corrupt, move it aside";

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        Self::failed(error.to_string(), CURE)
    }
}

impl From<StoreError> for RequestError {
    fn from(error: StoreError) -> Self {
        Self::new(Class::Temporary, error.to_string(), CURE)
    }
}

impl Store {
    /// Creates the store if need be. A commit survives a crash at once, and a power loss after [`Self::flush`].
    pub fn open(paths: &Paths) -> Stored<Self> {
        Self::open_with(paths, |store| store.migrate_beside_worker(paths))
    }

    /// For the holder of the worker's lock.
    pub fn open_as_worker(paths: &Paths) -> Stored<Self> {
        Self::open_with(paths, |store| store.migrate(Some(paths)))
    }

    /// For a dry run, which migrates nothing. `None` unless the store is there in today's format.
    pub fn open_current(paths: &Paths) -> Option<Self> {
        let is_current = |store: &Self| if store.is_current()? { Ok(()) } else { Err(StoreError("it is old".into())) };
        Self::file(paths).exists().then(|| Self::open_with(paths, is_current).ok())?
    }

    /// `None` if nothing was ever stored.
    pub fn open_existing(paths: &Paths) -> Stored<Option<Self>> {
        let file = Self::file(paths);
        let exists = file.try_exists().map_err(|error| StoreError(format!("{}: {error}", file.display())))?;
        exists.then(|| Self::open(paths)).transpose()
    }

    pub fn file(paths: &Paths) -> PathBuf {
        paths.state.join(FILE)
    }

    /// For dry runs, and for delivering when the real store is unusable.
    pub fn in_memory() -> Stored<Self> {
        let store = Self { db: Connection::open_in_memory()?, file: None, flushed: Cell::new(0) };
        store.migrate(None)?;
        Ok(store)
    }

    pub fn is_durable(&self) -> bool {
        self.file.is_some()
    }

    fn open_with(paths: &Paths, prepare: impl FnOnce(&Self) -> Stored<()>) -> Stored<Self> {
        let file = Self::file(paths);
        let open = || {
            if !file.exists() {
                paths.create_state()?;
                // SQLite gives its side files the mode of this one.
                OpenOptions::new().create(true).append(true).mode(0o600).open(&file)?;
            }
            let mut db = Connection::open_with_flags(
                &file,
                OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
            )?;
            // SQLite's own handler soon sleeps for tens of milliseconds.
            db.busy_handler(Some(|tries: i32| {
                std::thread::sleep(BUSY_PAUSE);
                BUSY_PAUSE * tries.unsigned_abs() < BUSY_LIMIT
            }))?;
            db.set_prepared_statement_cache_capacity(64);
            db.execute_batch("PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608")?;
            let store = Self { db, file: Some(file.clone()), flushed: Cell::new(0) };
            prepare(&store)?;
            store.set_clock()?;
            Ok(store)
        };
        open().map_err(|StoreError(why)| StoreError(format!("{}: {why}", file.display())))
    }

    /// All of `body`'s writes or none, with no other process writing in between.
    pub fn atomically<T, E: From<StoreError>>(&self, body: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        if !self.db.is_autocommit() {
            return body();
        }
        let transaction = rusqlite::Transaction::new_unchecked(&self.db, rusqlite::TransactionBehavior::Immediate);
        let transaction = transaction.map_err(StoreError::from)?;
        let value = body()?;
        transaction.commit().map_err(StoreError::from)?;
        Ok(value)
    }

    /// Puts this process's commits on disk, with one sync and without taking the write lock.
    pub fn flush(&self) -> Stored<()> {
        if self.db.total_changes() == self.flushed.get() { Ok(()) } else { self.flush_all() }
    }

    /// Other processes' commits too.
    pub fn flush_all(&self) -> Stored<()> {
        if let Some(file) = &self.file {
            let changes = self.db.total_changes();
            File::open(write_ahead_log(file))?.sync_data()?;
            self.flushed.set(changes);
        }
        Ok(())
    }

    /// Reads every page, and takes the write lock once.
    pub fn check(&self) -> Stored<()> {
        self.atomically(|| Ok::<_, StoreError>(()))?;
        match self.row::<String>("PRAGMA quick_check(1)", [], |row| row.get(0))? {
            Some(verdict) if verdict != "ok" => Err(StoreError(verdict)),
            _ => Ok(()),
        }
    }

    fn run(&self, sql: &str, values: impl Params) -> Stored<usize> {
        Ok(self.db.prepare_cached(sql)?.execute(values)?)
    }

    fn row<T>(&self, sql: &str, values: impl Params, read: fn(&Row) -> rusqlite::Result<T>) -> Stored<Option<T>> {
        Ok(self.db.prepare_cached(sql)?.query_row(values, read).optional()?)
    }

    fn rows<T>(&self, sql: &str, values: impl Params, read: fn(&Row) -> rusqlite::Result<T>) -> Stored<Vec<T>> {
        Ok(self.db.prepare_cached(sql)?.query_map(values, read)?.collect::<Result<_, _>>()?)
    }

    fn exists(&self, sql: &str, values: impl Params) -> Stored<bool> {
        Ok(self.db.prepare_cached(sql)?.exists(values)?)
    }

    /// The first column of the first row, unless that is NULL.
    fn number(&self, sql: &str, values: impl Params) -> Stored<Option<i64>> {
        Ok(self.row(sql, values, |row| row.get(0))?.flatten())
    }
}

fn write_ahead_log(file: &Path) -> PathBuf {
    // SQLite keeps it beside the real file.
    let mut name = file.canonicalize().unwrap_or_else(|_| file.to_owned()).into_os_string();
    name.push("-wal");
    name.into()
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

fn from_json<T: DeserializeOwned>(row: &Row, column: usize) -> rusqlite::Result<T> {
    let text: Option<String> = row.get(column)?;
    serde_json::from_str(text.as_deref().unwrap_or("null")).map_err(|error| damaged(column, error))
}

/// The name under which a plain enum is stored.
fn to_word(value: &impl Serialize) -> String {
    to_json(value).trim_matches('"').to_owned()
}

fn from_word<T: DeserializeOwned>(row: &Row, column: usize) -> rusqlite::Result<T> {
    serde_json::from_value(row.get::<_, String>(column)?.into()).map_err(|error| damaged(column, error))
}

fn damaged(column: usize, error: serde_json::Error) -> rusqlite::Error {
    rusqlite::Error::FromSqlConversionFailure(column, rusqlite::types::Type::Text, error.into())
}
