//! Which store a machine uses, and opening it.

use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use super::postgres::Postgres;
use super::sqlite::Sqlite;
use super::{Database, Store, StoreError, Stored};
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::store::StoreSettings;
use crate::problem::Problem;

impl Store {
    /// Creates the store if need be. A commit survives a crash at once, and a power loss after [`Self::flush`].
    pub fn open(paths: &Paths) -> Stored<Self> {
        match Self::wanted(paths)? {
            Some(settings) => Self::connect(settings),
            None => Self::open_local(paths),
        }
    }

    /// For the holder of the worker's lock. A shared store need not be up.
    pub fn open_as_worker(paths: &Paths) -> Stored<Self> {
        match Self::wanted(paths)? {
            Some(settings) => node_id(paths).map(|_| Self::new(Database::Postgres(Box::new(Postgres::new(settings))))),
            None => Self::open_file(paths, |store| store.migrate(Some(paths))),
        }
    }

    /// For a dry run, which migrates no file. `None` unless the store is there in today's format.
    pub fn open_current(paths: &Paths) -> Option<Self> {
        if let Some(settings) = Self::wanted(paths).ok()? {
            return Self::connect(settings).ok();
        }
        let is_current = |store: &Self| if store.is_current()? { Ok(()) } else { Err(StoreError::new("it is old")) };
        Self::file(paths).exists().then(|| Self::open_file(paths, is_current).ok())?
    }

    /// `None` if nothing was ever stored.
    pub fn open_existing(paths: &Paths) -> Stored<Option<Self>> {
        let file = Self::file(paths);
        let exists = file.try_exists().map_err(|error| StoreError::new(format!("{}: {error}", file.display())))?;
        (exists || Self::wanted(paths)?.is_some()).then(|| Self::open(paths)).transpose()
    }

    /// For dry runs, and for delivering when the real store is unusable.
    pub fn in_memory() -> Stored<Self> {
        let store = Self::new(Database::Sqlite(Sqlite::in_memory()?));
        store.migrate(None)?;
        Ok(store)
    }

    /// SQLite's.
    pub fn file(paths: &Paths) -> PathBuf {
        paths.state.join("state.db")
    }

    /// Whether this machine's worker has used a shared store. It then never falls back to one of its own.
    pub fn is_a_node(paths: &Paths) -> bool {
        Self::node_file(paths).exists()
    }

    /// Whether the settings name a shared store, while this machine goes on with its own.
    pub fn awaits_transfer(paths: &Paths) -> bool {
        Self::file(paths).exists() && Self::named(paths).is_ok_and(|named| named.is_some())
    }

    /// Whether another store is now to be used.
    pub fn is_outdated(&self, paths: &Paths) -> bool {
        match self.postgres() {
            Some(postgres) => Self::wanted(paths).is_ok_and(|wanted| wanted.as_ref() != Some(&postgres.settings)),
            None => Self::is_a_node(paths),
        }
    }

    /// Its appearance tells a worker to let go of the machine's own store.
    pub fn node_file(paths: &Paths) -> PathBuf {
        paths.state.join("node")
    }

    /// `None` for SQLite. A machine keeps to its own store until that is moved, so that no change has two states.
    fn wanted(paths: &Paths) -> Stored<Option<StoreSettings>> {
        match (Self::file(paths).exists(), Self::is_a_node(paths)) {
            (true, false) => Ok(None),
            (true, true) => {
                let cure = "wait for `g2p migrate`, or run it again if it was interrupted; events wait in the inbox";
                Err(StoreError { why: format!("{} is being moved", Self::file(paths).display()), cure })
            }
            (false, is_a_node) => match Self::named(paths)? {
                None if is_a_node => {
                    let why = format!(
                        "{} says that it is shared, but [store] has no `url`",
                        Self::node_file(paths).display()
                    );
                    let cure = "put the url back, or remove that file to go on with an empty store of its own";
                    Err(StoreError { why, cure })
                }
                named => Ok(named),
            },
        }
    }

    /// The shared store that the ini file names.
    pub(super) fn named(paths: &Paths) -> Stored<Option<StoreSettings>> {
        let refusal = |problem: Problem| StoreError { why: problem.to_string(), cure: "events wait in the inbox" };
        match Ini::read(&paths.ini()).and_then(Ini::unless_empty) {
            Ok(ini) => StoreSettings::read(&ini).map_err(refusal),
            Err(problem) if Self::is_a_node(paths) => Err(refusal(problem)),
            Err(_) => Ok(None),
        }
    }

    pub(super) fn connect(settings: StoreSettings) -> Stored<Self> {
        let postgres = Postgres::new(settings);
        postgres.batch("")?;
        Ok(Self::new(Database::Postgres(Box::new(postgres))))
    }

    pub(super) fn open_local(paths: &Paths) -> Stored<Self> {
        Self::open_file(paths, |store| store.migrate_beside_worker(paths))
    }

    fn open_file(paths: &Paths, prepare: impl FnOnce(&Self) -> Stored<()>) -> Stored<Self> {
        let open = || {
            let store = Self::new(Database::Sqlite(Sqlite::open(paths)?));
            prepare(&store)?;
            store.set_clock()?;
            Ok(store)
        };
        open().map_err(|error: StoreError| StoreError::new(format!("{}: {}", Self::file(paths).display(), error.why)))
    }
}

/// A random name for this state folder, made when it is first asked for.
pub(super) fn node_id(paths: &Paths) -> Stored<String> {
    paths.create_state()?;
    let mut file =
        std::fs::File::options().read(true).append(true).create(true).mode(0o600).open(Store::node_file(paths))?;
    let mut id = io::read_to_string(&file)?;
    if id.is_empty() {
        id = format!("{:032x}\n", fastrand::u128(..));
        file.write_all(id.as_bytes())?;
        file.sync_all()?;
    }
    Ok(id.trim().to_owned())
}
