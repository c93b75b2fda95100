//! From the inbox into the store. Any process may do it at any time, since each entry is taken once.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use super::gerrit_json::{self, GerritEvent};
use super::inbox::{self, Content, Entry, Reader};
use super::link::OwnGerrit;
use super::rejected::Rejected;
use crate::clock;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::domain::decide::{Input, RunHint};
use crate::domain::event::{ChangeKey, Origin};
use crate::problem::Problem;
use crate::store::{ReceivedEvent, Store, Stored};

/// Follows the key of an entry that the store must still take.
const AGAIN: &str = " again";

/// What an entry comes to.
pub enum Incoming {
    Event(Box<ReceivedEvent>),
    Deleted(ChangeKey),
    /// A wait of this change may be over.
    Hint(ChangeKey),
    Run(RunHint),
    BranchReplicated {
        project: String,
    },
    Nothing,
}

/// One pass over the inbox.
pub struct Pass<'a> {
    paths: &'a Paths,
    /// Only event JSON needs these two.
    ini: OnceCell<Result<Ini, Problem>>,
    gerrit: OnceCell<OwnGerrit>,
    delivered: HashSet<String>,
    pub rejected: Rejected,
}

impl<'a> Pass<'a> {
    /// For the store. It takes again what was delivered directly and is to be voted on.
    pub fn new(paths: &'a Paths) -> Self {
        Self::skipping(paths, |line| line)
    }

    /// For delivering while the store is unusable.
    pub fn direct(paths: &'a Paths) -> Self {
        Self::skipping(paths, |line| line.trim_end_matches(AGAIN))
    }

    fn skipping(paths: &'a Paths, key: fn(&str) -> &str) -> Self {
        let delivered = std::fs::read_to_string(delivered_file(paths)).unwrap_or_default();
        Self {
            paths,
            ini: OnceCell::new(),
            gerrit: OnceCell::new(),
            delivered: delivered.lines().map(key).map(String::from).collect(),
            rejected: Rejected::default(),
        }
    }

    /// The next entries, each with its key; `None` at the end.
    pub fn next_batch(&mut self, reader: &mut Reader) -> io::Result<Option<Vec<(String, Incoming)>>> {
        let Some(bytes) = reader.next_batch(self.paths)? else { return Ok(None) };
        let mut batch = Vec::new();
        for line in inbox::lines(&bytes) {
            match Entry::decode(line).and_then(|Entry { id, content }| Ok((id, self.interpret(content)?))) {
                Ok((id, _)) if self.delivered.contains(&id) => {}
                Ok(entry) => batch.push(entry),
                Err(why) => self.rejected.add(line, &why),
            }
        }
        Ok(Some(batch))
    }

    fn interpret(&self, content: Content) -> Result<Incoming, String> {
        let (received, origin, event) = match content {
            Content::Hook { mut event } => {
                event.notice.happened = Some(event.received);
                return Ok(Incoming::Event(event));
            }
            Content::Deleted { deleted } => return Ok(Incoming::Deleted(deleted)),
            Content::Run { run } => return Ok(Incoming::Run(run)),
            Content::Json { received, gerrit, account, origin } => {
                (received, origin.unwrap_or(Origin::Plugin), gerrit_json::read(&gerrit, account)?)
            }
        };
        Ok(match event {
            GerritEvent::Notice(mut notice) => {
                let ini = self.ini.get_or_init(|| Ini::read(&self.paths.ini()).and_then(Ini::unless_empty));
                notice.happened.get_or_insert(received);
                if !OwnGerrit::is_speaking(origin) {
                    let gerrit = self.gerrit.get_or_init(|| OwnGerrit::read(self.paths, ini.as_ref().ok()));
                    notice.url = gerrit.link(&notice, origin);
                }
                match super::trigger(&notice, ini) {
                    Ok(None) => Incoming::Nothing,
                    trigger => {
                        let event = ReceivedEvent::new(*notice, trigger.ok().flatten(), origin);
                        Incoming::Event(Box::new(ReceivedEvent { received, ..event }))
                    }
                }
            }
            GerritEvent::Deleted(key) => Incoming::Deleted(key),
            GerritEvent::Hint(key) => Incoming::Hint(key),
            GerritEvent::BranchReplicated { project } => Incoming::BranchReplicated { project },
            GerritEvent::Other => Incoming::Nothing,
        })
    }
}

/// Takes all that `reader` has not seen, and returns what it could not.
pub fn ingest(store: &Store, paths: &Paths, reader: &mut Reader) -> Stored<Rejected> {
    if inbox::is_empty(paths) {
        return Ok(Rejected::default());
    }
    let mut pass = Pass::new(paths);
    while let Some(batch) = pass.next_batch(reader)? {
        take_once(store, batch)?;
    }
    Ok(pass.rejected)
}

/// Takes messages in Gerrit's event JSON straight into the store. They are on disk when this returns.
pub fn commit(store: &Store, paths: &Paths, messages: &[&[u8]], origin: Origin) -> Stored<()> {
    let (pass, (entries, _)) = (Pass::new(paths), super::accept::sort(paths, messages, origin)?);
    // Sorting has read each of them already.
    let batch = entries.into_iter().filter_map(|entry| Some((entry.id, pass.interpret(entry.content).ok()?)));
    take_once(store, batch.collect())?;
    // A message may be a repeat of one that a killed process committed and never flushed.
    store.flush_all()
}

fn take_once(store: &Store, batch: Vec<(String, Incoming)>) -> Stored<()> {
    store.in_bulk(|| {
        for (key, incoming) in batch.into_iter().filter(|(_, incoming)| !matches!(incoming, Incoming::Nothing)) {
            store.atomically(|| if store.take_inbox_key(&key)? { take(store, incoming) } else { Ok(()) })?;
        }
        Ok(())
    })
}

pub fn take(store: &Store, incoming: Incoming) -> Stored<()> {
    match incoming {
        Incoming::Event(mut event) => event.span().in_scope(|| store.receive(&mut event, None)).map(drop),
        Incoming::Deleted(key) => {
            // No query shows a deleted change, so its pull request would never hear of it.
            store.want_import_of(&key, clock::now())?;
            store.update_known(&key, Input::Deleted)
        }
        Incoming::Hint(key) => store.update_known(&key, Input::Hint),
        Incoming::BranchReplicated { project } => {
            store.awaiting_merge(&project)?.iter().try_for_each(|key| store.update_known(key, Input::Hint))
        }
        Incoming::Run(hint) => store.hint_run(hint).map(drop),
        Incoming::Nothing => Ok(()),
    }
}

/// The store with every event whose hook has returned; `None` if there never was one.
pub fn current_store(paths: &Paths) -> Stored<Option<(Store, Rejected)>> {
    let store = if inbox::is_empty(paths) { Store::open_existing(paths)? } else { Some(Store::open(paths)?) };
    let Some(store) = store else { return Ok(None) };
    let rejected = ingest(&store, paths, &mut Reader::default())?;
    Ok(Some((store, rejected)))
}

/// The keys of the entries that were delivered while the store was unusable.
pub fn delivered_file(paths: &Paths) -> PathBuf {
    paths.state.join("inbox.delivered")
}

pub fn mark_delivered(paths: &Paths, key: &str, is_for_store_too: bool) -> io::Result<()> {
    let mut file = std::fs::OpenOptions::new().append(true).create(true).mode(0o600).open(delivered_file(paths))?;
    file.write_all(format!("{key}{}\n", if is_for_store_too { AGAIN } else { "" }).as_bytes())
}
