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
        node_file(paths).exists()
    }

    /// Whether the settings now name another store.
    pub fn is_outdated(&self, paths: &Paths) -> bool {
        Self::wanted(paths).is_ok_and(|wanted| wanted.as_ref() != self.postgres().map(|postgres| &postgres.settings))
    }

    /// `None` for SQLite.
    pub(super) fn wanted(paths: &Paths) -> Stored<Option<StoreSettings>> {
        let refusal = |why: String, cure| StoreError { why, cure };
        let ini = Ini::read(&paths.ini()).and_then(Ini::unless_empty);
        let settings = match ini {
            Ok(ini) => StoreSettings::read(&ini).map_err(|it| refusal(it.to_string(), "events wait in the inbox"))?,
            Err(problem) if Self::is_a_node(paths) => {
                return Err(refusal(problem.to_string(), "events wait in the inbox"));
            }
            Err(_) => None,
        };
        if settings.is_none() && Self::is_a_node(paths) {
            let why = format!("{} says that it is shared, but [store] has no `url`", node_file(paths).display());
            return Err(refusal(why, "put the url back, or remove that file to go on with an empty store of its own"));
        }
        Ok(settings)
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

fn node_file(paths: &Paths) -> PathBuf {
    paths.state.join("node")
}

/// A random name for this state folder, made when it is first asked for.
pub(super) fn node_id(paths: &Paths) -> Stored<String> {
    paths.create_state()?;
    let mut file = std::fs::File::options().read(true).append(true).create(true).mode(0o600).open(node_file(paths))?;
    let mut id = io::read_to_string(&file)?;
    if id.is_empty() {
        id = format!("{:032x}\n", fastrand::u128(..));
        file.write_all(id.as_bytes())?;
        file.sync_all()?;
    }
    Ok(id.trim().to_owned())
}
