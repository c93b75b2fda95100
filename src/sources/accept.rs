//! From a message in Gerrit's event JSON to an entry of the inbox.

use std::io;

use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::gerrit_json::{self, GerritEvent};
use super::inbox::{self, Content, Entry};
use super::rejected::Rejected;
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
    let (mut entries, mut outcomes, mut rejected) = (Vec::new(), Vec::new(), Rejected::default());
    for message in messages.iter().map(AsRef::as_ref) {
        outcomes.push(match entries_of(message, origin) {
            Ok(found) if found.is_empty() => Accepted::Ignored,
            Ok(found) => {
                entries.extend(found);
                Accepted::Queued
            }
            Err(why) => {
                let kept = if message.len() > MAX_MESSAGE_BYTES { &message[..OVERSIZED_KEPT_BYTES] } else { message };
                rejected.add(kept, &why);
                Accepted::SetAside(why)
            }
        });
    }
    rejected.set_aside(paths)?;
    Ok((entries, outcomes))
}

/// An error says why the message is no event.
pub fn entries_of(message: &[u8], origin: Origin) -> Result<Vec<Entry>, String> {
    if message.len() > MAX_MESSAGE_BYTES {
        return Err(format!("it passes the limit of {MAX_MESSAGE_BYTES} bytes"));
    }
    let mut gerrit: Value = serde_json::from_slice(message).map_err(|error| format!("it is no JSON: {error}"))?;
    if gerrit.is_array() {
        return Err("it is a list; give its events one by one, as `jq '.[]'` does".into());
    }
    gerrit_json::drop_unused(&mut gerrit);
    let upload = gerrit_json::withheld_upload(&gerrit).and_then(|upload| entry(upload, origin).ok()?);
    Ok(entry(gerrit, origin)?.into_iter().chain(upload).collect())
}

fn entry(gerrit: Value, origin: Origin) -> Result<Option<Entry>, String> {
    let key = match gerrit_json::read(&gerrit, None)? {
        GerritEvent::Other => return Ok(None),
        GerritEvent::Notice(notice) => content_key(&notice),
        // These do no harm twice, and two mirrors may be reached in the same second.
        GerritEvent::Deleted(_) | GerritEvent::Hint(_) | GerritEvent::BranchReplicated { .. } => None,
    };
    let entry = Entry::new(Content::Json { received: clock::wall(), gerrit, account: None, origin: Some(origin) });
    // As an entry it is nested one level deeper, and its numbers may be written longer.
    inbox::lines(&entry.encode()).try_for_each(|line| Entry::decode(line).map(drop))?;
    Ok(Some(Entry { id: key.unwrap_or(entry.id), ..entry }))
}

/// Gerrit's events have no id. This is the same for each form of one event; `None` if it lacks its time.
fn content_key(notice: &Notice) -> Option<String> {
    let Notice { hook, id, revision, actor, comment, .. } = notice;
    let content = json!([hook, id, revision, actor, comment, notice.happened?]).to_string();
    Some(digest(&SHA256, content.as_bytes()).as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recorded() -> Vec<Value> {
        let lines = include_str!("../../tests/fixtures/recorded/stream-events.jsonl").lines();
        lines.map(|line| serde_json::from_str::<Value>(line).unwrap()["event"].take()).collect()
    }

    fn notice(json: &Value) -> Option<Notice> {
        match gerrit_json::read(json, None).ok()? {
            GerritEvent::Notice(notice) => Some(*notice),
            _ => None,
        }
    }

    fn entries(event: &Value) -> Result<Vec<Entry>, String> {
        entries_of(event.to_string().as_bytes(), Origin::Webhook)
    }

    #[test]
    fn each_recorded_event_has_a_key_of_its_own_that_is_the_same_in_every_form() {
        let mut keys = std::collections::HashSet::new();
        for event in recorded() {
            let found = entries(&event).unwrap();
            assert!(found.is_empty() || gerrit_json::types().any(|kind| event["type"] == kind), "{event}");
            let Some(expected) = notice(&event) else { continue };
            let mut other = event.clone();
            other["project"] = json!({"name": event["project"]});
            other["changeKey"] = json!({"key": event["changeKey"]["id"]});
            other["patchSet"]["number"] = event["patchSet"]["number"].to_string().into();
            other["change"]["number"] = event["change"]["number"].to_string().into();
            other["change"]["somethingNew"] = json!([1]);
            assert_eq!(notice(&other), Some(expected));
            assert_eq!(entries(&other).unwrap()[0].id, found[0].id);
            assert!(keys.insert(found[0].id.clone()), "{event}");
        }
        assert!(keys.len() > 20);
    }

    #[test]
    fn no_damage_gets_past_the_limits_or_makes_an_entry_that_the_inbox_cannot_read() {
        let (events, mut random) = (recorded(), fastrand::Rng::with_seed(14));
        let events: Vec<_> = events.into_iter().filter(|event| notice(event).is_some()).collect();
        let places = "/type /eventCreatedOn /change /change/project /change/branch /change/number /change/url \
                      /change/owner /patchSet /patchSet/number /patchSet/revision /author/username /comment /newRev";
        let places: Vec<_> = places.split(' ').collect();
        let values = json!([
            null,
            0,
            -1,
            1.5,
            1_u64 << 40,
            "",
            "7",
            "a\nb",
            "a\u{0}",
            "\u{9b}",
            "x".repeat(1000),
            "é".repeat(501),
            [],
            {}
        ]);
        let (mut taken, mut refused) = (0, 0);
        for _ in 0..5000 {
            let mut event = random.choice(&events).unwrap().clone();
            if let Some(member) = event.pointer_mut(random.choice(&places).unwrap()) {
                *member = random.choice(values.as_array().unwrap()).unwrap().clone();
            }
            let mut bytes = event.to_string().into_bytes();
            let place = random.usize(..bytes.len());
            match random.u8(..4) {
                0 => bytes[place] = random.u8(..),
                1 => drop(bytes.remove(place)),
                _ => {}
            }
            let found = entries_of(&bytes, Origin::Broker).inspect_err(|why| {
                assert!(why.len() < 500 && !why.contains(char::is_control), "{why}");
                refused += 1;
            });
            for entry in found.into_iter().flatten() {
                let stored: Entry = serde_json::from_str(&serde_json::to_string(&entry).unwrap()).unwrap();
                let Content::Json { gerrit, origin: Some(Origin::Broker), .. } = stored.content else { panic!() };
                let notice = notice(&gerrit).unwrap();
                for name in [notice.project, notice.branch] {
                    assert!((1..=1000).contains(&name.len()) && !name.contains(char::is_control), "{name:?}");
                }
                taken += 1;
            }
        }
        assert!(taken > 500 && refused > 500, "{taken} {refused}");
    }

    #[test]
    fn what_would_not_fit_the_inbox_is_refused_while_its_sender_listens() {
        let with = |extra: &str| {
            let change = format!(r#"{{"project": "p", "branch": "b", "number": 1, "extra": {extra}}}"#);
            entries_of(format!(r#"{{"type": "change-deleted", "change": {change}}}"#).as_bytes(), Origin::Webhook)
        };
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(with(&nested(124)).is_ok());
        assert!(with(&nested(125)).unwrap_err().contains("recursion limit"));
        assert!(with(&format!("[{}1]", "1e15,".repeat(100_000))).unwrap_err().contains("limit of 1 MiB"));
    }

    #[test]
    fn a_replication_targets_address_is_not_kept() {
        let event = json!({"type": "ref-replicated", "project": {"name": "p"}, "ref": "refs/heads/main",
            "status": "succeeded", "targetUri": "https://token@host/p.git"});
        assert!(!serde_json::to_string(&entries(&event).unwrap()[0]).unwrap().contains("token"));
    }
}
