//! Everything that outlives a process, in SQLite or in PostgreSQL. All SQL is in this folder, and no driver's type
//! leaves it.

mod changes;
mod claims;
mod events;
mod facts;
mod history;
mod imports;
mod jobs;
mod limits;
mod open;
mod postgres;
mod runs;
mod sources;
mod sql;
mod sqlite;
#[cfg(test)]
mod tests;
mod transfer;
mod workers;

use std::cell::Cell;
use std::io;

pub use claims::Holder;
pub use events::ReceivedEvent;
pub use history::{Census, KEPT_FOR, Note};
pub use imports::{ImportKey, ImportRow, Looked};
pub use jobs::QueuedJob;
pub use limits::{Cached, Quota};
use postgres::Postgres;
pub use sources::{Heard, SourceReport};
use sql::{Row, Value};
use sqlite::Sqlite;
pub use workers::HEARTBEAT;

use crate::http::{Class, RequestError};
use crate::problem::Problem;
use crate::secret::scrub;

pub struct Store {
    database: Database,
    in_transaction: Cell<bool>,
}

enum Database {
    Sqlite(Sqlite),
    Postgres(Box<Postgres>),
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot use the store: {why}")]
pub struct StoreError {
    why: String,
    cure: &'static str,
}

pub type Stored<T> = Result<T, StoreError>;

impl StoreError {
    fn new(why: impl AsRef<str>) -> Self {
        let cure = "free some space or correct the permissions; if state.db is corrupt, move it aside";
        Self { why: scrub(why.as_ref()), cure }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        Self::failed(error.to_string(), error.cure)
    }
}

impl From<StoreError> for RequestError {
    fn from(error: StoreError) -> Self {
        Self::new(Class::Temporary, error.to_string(), error.cure)
    }
}

/// Rolls back unless it is committed.
struct Transaction<'a>(&'a Store);

impl Transaction<'_> {
    fn end(&self, statement: &str) -> Stored<()> {
        match &self.0.database {
            Database::Sqlite(sqlite) => sqlite.batch(statement)?,
            Database::Postgres(postgres) => {
                self.0.in_transaction.set(false);
                postgres.end(statement)?;
            }
        }
        self.0.in_transaction.set(false);
        Ok(())
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.0.in_transaction.replace(false) {
            let _ = self.end("ROLLBACK");
        }
    }
}

impl Store {
    fn new(database: Database) -> Self {
        Self { database, in_transaction: Cell::new(false) }
    }

    pub fn is_durable(&self) -> bool {
        self.sqlite().is_none_or(Sqlite::is_durable)
    }

    /// Other machines may use it too.
    pub fn is_shared(&self) -> bool {
        self.postgres().is_some()
    }

    /// The server and database of a shared store.
    pub fn shared_name(&self) -> Option<&str> {
        self.postgres().map(|postgres| postgres.settings.name.as_str())
    }

    /// All of `body`'s writes or none. What it reads may change under it, unless it holds a lock.
    pub fn atomically<T, E: From<StoreError>>(&self, body: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        if self.in_transaction.get() {
            return body();
        }
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.batch("BEGIN IMMEDIATE")?,
            Database::Postgres(postgres) => postgres.begin()?,
        }
        self.in_transaction.set(true);
        let transaction = Transaction(self);
        let value = body()?;
        transaction.end("COMMIT")?;
        Ok(value)
    }

    /// Atomically, with no other process changing this project's changes or the order of their jobs in between.
    pub fn in_project<T, E: From<StoreError>>(
        &self,
        project: &str,
        body: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        self.locked(&format!("project {project}"), body)
    }

    /// For many small transactions. SQLite is faster with one; in a shared store that would hold many locks for long.
    pub fn in_bulk<T>(&self, body: impl FnOnce() -> Stored<T>) -> Stored<T> {
        if self.is_shared() { body() } else { self.atomically(body) }
    }

    fn locked<T, E: From<StoreError>>(&self, name: &str, body: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.atomically(|| {
            self.postgres().map_or(Ok(()), |postgres| postgres.lock(name))?;
            body()
        })
    }

    /// Puts this process's commits on disk. PostgreSQL has done so already.
    pub fn flush(&self) -> Stored<()> {
        self.sqlite().map_or(Ok(()), Sqlite::flush)
    }

    /// Like [`Self::flush`], while other tasks go on.
    pub async fn flush_aside(&self) -> Stored<()> {
        match self.sqlite() {
            Some(sqlite) => sqlite.flush_aside().await,
            None => Ok(()),
        }
    }

    /// Other processes' commits too.
    pub fn flush_all(&self) -> Stored<()> {
        self.sqlite().map_or(Ok(()), Sqlite::flush_all)
    }

    /// Whether it is sound, and can be written to.
    pub fn check(&self) -> Stored<()> {
        self.atomically(|| self.run("DELETE FROM facts WHERE name = ''", &[]))?;
        self.sqlite().map_or(Ok(()), Sqlite::check)
    }

    fn sqlite(&self) -> Option<&Sqlite> {
        if let Database::Sqlite(sqlite) = &self.database { Some(sqlite) } else { None }
    }

    fn postgres(&self) -> Option<&Postgres> {
        if let Database::Postgres(postgres) = &self.database { Some(postgres) } else { None }
    }

    fn batch(&self, sql: &str) -> Stored<()> {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.batch(sql),
            Database::Postgres(postgres) => postgres.batch(sql),
        }
    }

    /// The number of rows that it changed.
    fn run(&self, sql: &str, values: &[Value]) -> Stored<usize> {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.execute(sql, values),
            Database::Postgres(postgres) => postgres.execute(sql, values),
        }
    }

    fn rows<T>(&self, sql: &str, values: &[Value], read: fn(&Row) -> Stored<T>) -> Stored<Vec<T>> {
        let rows = match &self.database {
            Database::Sqlite(sqlite) => sqlite.query(sql, values),
            Database::Postgres(postgres) => postgres.query(sql, values),
        };
        rows?.into_iter().map(|row| read(&row)).collect()
    }

    /// For a statement that gives one row at most.
    fn row<T>(&self, sql: &str, values: &[Value], read: fn(&Row) -> Stored<T>) -> Stored<Option<T>> {
        Ok(self.rows(sql, values, read)?.pop())
    }

    fn exists(&self, sql: &str, values: &[Value]) -> Stored<bool> {
        Ok(self.row(&format!("SELECT EXISTS ({sql})"), values, |row| row.get(0))? == Some(true))
    }

    /// The first column of the only row, unless that is NULL.
    fn number(&self, sql: &str, values: &[Value]) -> Stored<Option<i64>> {
        Ok(self.row(sql, values, |row| row.get(0))?.flatten())
    }
}
