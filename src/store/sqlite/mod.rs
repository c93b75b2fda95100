//! The store of one machine: a file in the state folder.

mod format1;
mod migrate;

use std::borrow::Cow;
use std::cell::Cell;
use std::fs::{File, OpenOptions};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, OpenFlags, params_from_iter};
use tokio::sync::Mutex;

use super::sql::{Row, Value};
use super::{Store, StoreError, Stored};
use crate::config::paths::Paths;

const BUSY_PAUSE: Duration = Duration::from_micros(200);
const BUSY_LIMIT: Duration = Duration::from_secs(5);

pub struct Sqlite {
    connection: Connection,
    /// `None` in memory.
    file: Option<PathBuf>,
    /// The count of changes at the last flush.
    flushed: Cell<u64>,
    /// Held during a sync on another thread.
    syncing: Mutex<()>,
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl Sqlite {
    /// Creates the file if need be.
    pub fn open(paths: &Paths) -> Stored<Self> {
        let file = Store::file(paths);
        if !file.exists() {
            paths.create_state()?;
            // SQLite gives its side files the mode of this one.
            OpenOptions::new().create(true).append(true).mode(0o600).open(&file)?;
        }
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let mut connection = Connection::open_with_flags(&file, flags)?;
        // SQLite's own handler soon sleeps for tens of milliseconds.
        connection.busy_handler(Some(|tries: i32| {
            std::thread::sleep(BUSY_PAUSE);
            BUSY_PAUSE * tries.unsigned_abs() < BUSY_LIMIT
        }))?;
        connection.set_prepared_statement_cache_capacity(64);
        connection.execute_batch("PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608")?;
        Ok(Self { connection, file: Some(file), flushed: Cell::new(0), syncing: Mutex::default() })
    }

    pub fn in_memory() -> Stored<Self> {
        Ok(Self {
            connection: Connection::open_in_memory()?,
            file: None,
            flushed: Cell::new(0),
            syncing: Mutex::default(),
        })
    }

    pub fn is_durable(&self) -> bool {
        self.file.is_some()
    }

    fn use_write_ahead_log(&self) -> Stored<()> {
        // Processes that switch the mode together are refused outright rather than made to wait.
        let began = Instant::now();
        while let Err(error) = self.connection.execute_batch("PRAGMA journal_mode = WAL") {
            if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy) || began.elapsed() > BUSY_LIMIT {
                return Err(error.into());
            }
            std::thread::sleep(BUSY_PAUSE);
        }
        Ok(())
    }

    pub fn batch(&self, sql: &str) -> Stored<()> {
        Ok(self.connection.execute_batch(sql)?)
    }

    pub fn execute(&self, sql: &str, values: &[Value]) -> Stored<usize> {
        Ok(self
            .connection
            .prepare_cached(&without_row_locks(sql))?
            .execute(params_from_iter(values.iter().map(borrowed)))?)
    }

    pub fn query(&self, sql: &str, values: &[Value]) -> Stored<Vec<Row>> {
        let mut statement = self.connection.prepare_cached(&without_row_locks(sql))?;
        let columns = statement.column_count();
        let read = |row: &rusqlite::Row| (0..columns).map(|column| row.get_ref(column).map(owned)).collect();
        let rows =
            statement.query_map(params_from_iter(values.iter().map(borrowed)), |row| Result::map(read(row), Row))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// Puts this process's commits on disk, with one sync and without taking the write lock.
    pub fn flush(&self) -> Stored<()> {
        if self.connection.total_changes() == self.flushed.get() { Ok(()) } else { self.flush_all() }
    }

    /// Other processes' commits too.
    pub fn flush_all(&self) -> Stored<()> {
        let changes = self.connection.total_changes();
        if let Some(log) = self.open_log()? {
            log.sync_data()?;
        }
        self.flushed.set(changes);
        Ok(())
    }

    /// Like [`Self::flush`], while other tasks go on. All who come during one sync share the next.
    pub async fn flush_aside(&self) -> Stored<()> {
        let wanted = self.connection.total_changes();
        let _turn = self.syncing.lock().await;
        if self.flushed.get() >= wanted {
            return Ok(());
        }
        let changes = self.connection.total_changes();
        if let Some(log) = self.open_log()? {
            tokio::task::spawn_blocking(move || log.sync_data()).await.map_err(std::io::Error::from)??;
        }
        self.flushed.set(changes.max(self.flushed.get()));
        Ok(())
    }

    /// `None` in memory.
    fn open_log(&self) -> Stored<Option<File>> {
        let Some(file) = &self.file else { return Ok(None) };
        // SQLite keeps its log beside the real file.
        let mut log = file.canonicalize().unwrap_or_else(|_| file.clone()).into_os_string();
        log.push("-wal");
        Ok(Some(File::open(log)?))
    }

    /// Reads every page.
    pub fn check(&self) -> Stored<()> {
        let verdict: String = self.connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict == "ok" { Ok(()) } else { Err(StoreError::new(verdict)) }
    }
}

/// A transaction has the whole file to itself.
fn without_row_locks(sql: &str) -> Cow<'_, str> {
    if sql.contains(" FOR UPDATE") {
        sql.replace(" SKIP LOCKED", "").replace(" FOR UPDATE", "").into()
    } else {
        sql.into()
    }
}

fn borrowed(value: &Value) -> ValueRef<'_> {
    match value {
        Value::Null => ValueRef::Null,
        Value::Integer(number) => ValueRef::Integer(*number),
        Value::Text(text) => ValueRef::Text(text.as_bytes()),
    }
}

fn owned(value: ValueRef) -> Value {
    match value {
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Text(text) => Value::Text(String::from_utf8_lossy(text).into_owned()),
        _ => Value::Null,
    }
}
