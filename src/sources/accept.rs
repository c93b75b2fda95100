//! From a message in Gerrit's event JSON to an entry of the inbox.

use std::io;

use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::gerrit_json::{self, GerritEvent};
use super::inbox::{self, Content, Entry};
use crate::clock;
use crate::config::paths::Paths;
use crate::domain::event::{Notice, Origin};

/// A little below the limit for an entry of the inbox.
pub const MAX_MESSAGE_BYTES: usize = 1_000_000;
/// Enough to recognise an oversized message by.
const OVERSIZED_KEPT_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Accepted {
    /// It is on disk, and counts once however often it comes.
    Queued,
    /// It is of a type that we have no use for.
    Ignored,
    /// It cannot be read, for this reason. The log and `g2p status` tell of it.
    SetAside(String),
}

/// Puts one message in the inbox. The caller then wakes the worker.
pub fn accept(paths: &Paths, json: &[u8], origin: Origin) -> io::Result<Accepted> {
    Ok(accept_all(paths, &[json], origin)?.pop().unwrap_or(Accepted::Ignored))
}

/// With one sync for all.
pub fn accept_all(paths: &Paths, messages: &[impl AsRef<[u8]>], origin: Origin) -> io::Result<Vec<Accepted>> {
    let (entries, outcomes) = sort(paths, messages, origin)?;
    inbox::append_all(paths, &entries)?;
    Ok(outcomes)
}

/// Sets aside what cannot be read, and returns the entries to be queued and each message's outcome.
pub(super) fn sort(
    paths: &Paths,
    messages: &[impl AsRef<[u8]>],
    origin: Origin,
) -> io::Result<(Vec<Entry>, Vec<Accepted>)> {
    let (mut entries, mut outcomes) = (Vec::new(), Vec::new());
    for message in messages.iter().map(AsRef::as_ref) {
        outcomes.push(match entry(message, origin) {
            Ok(Some(entry)) => {
                entries.push(entry);
                Accepted::Queued
            }
            Ok(None) => Accepted::Ignored,
            Err(why) => {
                tracing::error!("an event is set aside in {}: {why}", inbox::set_aside_file(paths).display());
                let kept = if message.len() > MAX_MESSAGE_BYTES { &message[..OVERSIZED_KEPT_BYTES] } else { message };
                paths.create_state()?;
                inbox::set_aside(paths, kept)?;
                Accepted::SetAside(why)
            }
        });
    }
    Ok((entries, outcomes))
}

fn entry(message: &[u8], origin: Origin) -> Result<Option<Entry>, String> {
    if message.len() > MAX_MESSAGE_BYTES {
        return Err(format!("it passes the limit of {MAX_MESSAGE_BYTES} bytes"));
    }
    let mut gerrit: Value = serde_json::from_slice(message).map_err(|error| format!("it is no JSON: {error}"))?;
    gerrit_json::drop_unused(&mut gerrit);
    let key = match gerrit_json::read(&gerrit, None)? {
        GerritEvent::Other => return Ok(None),
        GerritEvent::Notice(notice) => content_key(&notice),
        // These do no harm twice, and two mirrors may be reached in the same second.
        GerritEvent::Deleted(_) | GerritEvent::Hint(_) | GerritEvent::BranchReplicated { .. } => None,
    };
    let entry = Entry::new(Content::Json { received: clock::wall(), gerrit, account: None, origin: Some(origin) });
    Ok(Some(Entry { id: key.unwrap_or(entry.id), ..entry }))
}

/// Gerrit's events have no id. This is the same for each form of one event; `None` if it lacks its time.
fn content_key(notice: &Notice) -> Option<String> {
    let Notice { hook, id, revision, actor, comment, .. } = notice;
    let content = json!([hook, id, revision, actor, comment, notice.happened?]).to_string();
    Some(digest(&SHA256, content.as_bytes()).as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect())
}
