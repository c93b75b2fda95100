//! The store that several machines share. It connects when it is first used, and again after it has lost the server.

mod connection;
mod values;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::Notify;

use self::connection::Connection;
use super::sql::{Row, Value};
use super::{StoreError, Stored};
use crate::clock;
use crate::config::store::StoreSettings;
use crate::time::Time;

/// Entry N takes the format from version N to N + 1. A released entry is never edited.
const MIGRATIONS: [&str; 1] = [include_str!("migrations/1.sql")];
/// "g2p" in ASCII, which keeps our advisory locks apart from anyone else's.
const LOCK_SPACE: i32 = 0x0067_3270;
/// A frozen process must not keep its locks. The tables are tiny at first, and a plan that is made then is kept.
const SESSION: &str = "SET search_path = g2p; SET idle_in_transaction_session_timeout = '5s';
    SET default_transaction_isolation = 'read committed'; SET enable_seqscan = off; SET jit = off; LISTEN g2p";

pub struct Postgres {
    pub settings: StoreSettings,
    connection: RefCell<Option<Rc<Connection>>>,
    /// Another process has said that there is work.
    pub announced: Arc<Notify>,
    /// The locks of the open transaction.
    locks: RefCell<Option<Vec<i32>>>,
    /// A statement of the open transaction has failed. The server would take a commit, and roll back.
    has_failed: Cell<bool>,
}

impl Postgres {
    pub fn new(settings: StoreSettings) -> Self {
        let (connection, locks) = Default::default();
        Self { settings, connection, announced: Arc::default(), locks, has_failed: Cell::new(false) }
    }

    pub fn batch(&self, sql: &str) -> Stored<()> {
        self.call(|connection| connection.batch(sql))
    }

    pub fn execute(&self, sql: &str, values: &[Value]) -> Stored<usize> {
        self.call(|connection| connection.execute(sql, values))
    }

    pub fn query(&self, sql: &str, values: &[Value]) -> Stored<Vec<Row>> {
        self.call(|connection| connection.query(sql, values))
    }

    pub fn begin(&self) -> Stored<()> {
        self.batch("BEGIN")?;
        self.locks.replace(Some(Vec::new()));
        self.has_failed.set(false);
        Ok(())
    }

    /// Until the open transaction ends, no other gets the lock of this name.
    pub fn lock(&self, name: &str) -> Stored<()> {
        let key = crc32fast::hash(name.as_bytes()).cast_signed();
        if self.locks.borrow().as_ref().is_some_and(|locks| !locks.contains(&key)) {
            self.batch(&format!("SELECT pg_advisory_xact_lock({LOCK_SPACE}, ({key})::int)"))?;
            self.locks.borrow_mut().iter_mut().for_each(|locks| locks.push(key));
        }
        Ok(())
    }

    pub fn end(&self, statement: &str) -> Stored<()> {
        let has_failed = self.has_failed.get();
        let ended = self.batch(statement);
        self.locks.replace(None);
        if ended.is_err() {
            self.connection.replace(None);
        }
        if has_failed { Err(self.named(StoreError::new("a transaction has failed"))) } else { ended }
    }

    /// Has [`clock::now`] go by the server's clock.
    pub fn set_clock(&self) -> Stored<()> {
        self.call(set_clock)
    }

    fn call<T>(&self, request: impl FnOnce(&Connection) -> Stored<T>) -> Stored<T> {
        let outcome = self.connected().and_then(|connection| request(&connection));
        self.has_failed.set(self.has_failed.get() || outcome.is_err());
        outcome.map_err(|error| self.named(error))
    }

    fn named(&self, error: StoreError) -> StoreError {
        let cure = "check the server and `url` under [store]; events wait in each machine's inbox meanwhile";
        StoreError { why: format!("{}: {}", self.settings.name, error.why), cure }
    }

    fn connected(&self) -> Stored<Rc<Connection>> {
        if let Some(connection) = self.connection.borrow().as_ref().filter(|connection| connection.is_open()) {
            return Ok(connection.clone());
        }
        if self.locks.borrow().is_some() {
            return Err(StoreError::new("the connection was lost in a transaction"));
        }
        self.connection.replace(None);
        let connection = Rc::new(Connection::open(&self.settings, self.announced.clone())?);
        connection.batch(SESSION)?;
        migrate(&connection)?;
        set_clock(&connection)?;
        self.connection.replace(Some(connection.clone()));
        Ok(connection)
    }
}

fn number(connection: &Connection, sql: &str) -> Stored<i64> {
    connection.query(sql, &[])?.first().map_or(Ok(0), |row| row.get(0))
}

fn set_clock(connection: &Connection) -> Stored<()> {
    let asked = std::time::Instant::now();
    let theirs = Time(number(connection, "SELECT now_millis()")?);
    clock::follow(theirs, asked.elapsed());
    Ok(())
}

fn version(connection: &Connection) -> Stored<usize> {
    let has_table = "SELECT count(*) FROM pg_tables WHERE schemaname = 'g2p' AND tablename = 'format'";
    let version =
        if number(connection, has_table)? == 0 { 0 } else { number(connection, "SELECT version FROM format")? };
    let known = usize::try_from(version).ok().filter(|version| *version <= MIGRATIONS.len());
    known.ok_or_else(|| {
        StoreError::new(format!("its format {version} is from a later release, which must be installed"))
    })
}

/// Of the machines that start together, one migrates and the others wait for it.
fn migrate(connection: &Connection) -> Stored<()> {
    if version(connection)? == MIGRATIONS.len() {
        return Ok(());
    }
    // Taken before the transaction begins, so that this sees the catalogue as the other machine has left it.
    connection.batch(&format!("SELECT pg_advisory_lock({LOCK_SPACE})"))?;
    let pending = MIGRATIONS[version(connection)?..].concat();
    // An administrator may have made the schema for a role that cannot.
    let has_schema = number(connection, "SELECT count(*) FROM pg_namespace WHERE nspname = 'g2p'")? > 0;
    let schema = if has_schema { "" } else { "CREATE SCHEMA g2p;" };
    connection.batch(&format!("{schema} {pending} UPDATE format SET version = {}", MIGRATIONS.len()))?;
    connection.batch(&format!("SELECT pg_advisory_unlock({LOCK_SPACE})"))
}
