//! Gerrit's event JSON, as our plugin passes it on. Unknown types and fields are ignored.

use serde::Deserialize;
use serde_json::Value;

use crate::domain::event::{ChangeId, ChangeKey, ChangeNumber, Hook, Notice, Patchset, Person};

#[derive(Debug)]
pub enum GerritEvent {
    /// What a hook would have been told.
    Notice(Box<Notice>),
    Deleted(ChangeKey),
    /// A wait of this change may be over.
    Hint(ChangeKey),
    BranchReplicated {
        project: String,
    },
    Other,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ChangeEvent {
    change: Change,
    patch_set: Option<PatchSet>,
    uploader: Option<Person>,
    author: Option<Person>,
    comment: Option<String>,
    new_rev: Option<String>,
}

#[derive(Deserialize)]
struct Change {
    project: String,
    branch: String,
    number: ChangeNumber,
    url: Option<String>,
    #[serde(default)]
    owner: Person,
}

#[derive(Deserialize)]
struct PatchSet {
    number: Patchset,
    revision: String,
    kind: Option<String>,
}

#[derive(Deserialize)]
struct Replicated {
    project: String,
    r#ref: String,
    status: String,
}

/// `account` is the number of whoever acted, which the JSON does not hold. An error says what is wrong.
pub fn read(json: &Value, account: Option<u32>) -> Result<GerritEvent, String> {
    let kind = json["type"].as_str().ok_or("it has no `type`")?;
    let change_event = || ChangeEvent::deserialize(json).map_err(|error| format!("in a {kind} event: {error}"));
    let key = |event: ChangeEvent| ChangeKey { project: event.change.project, number: event.change.number };
    Ok(match (kind, Hook::ALL.into_iter().find(|hook| hook.name() == kind)) {
        (_, Some(Hook::ChangeDeleted)) => GerritEvent::Deleted(key(change_event()?)),
        (_, Some(hook)) => GerritEvent::Notice(Box::new(notice(hook, change_event()?, account)?)),
        ("wip-state-changed" | "private-state-changed", _) => GerritEvent::Hint(key(change_event()?)),
        ("ref-replicated", _) => replicated(Replicated::deserialize(json).map_err(|error| error.to_string())?),
        _ => GerritEvent::Other,
    })
}

fn notice(hook: Hook, event: ChangeEvent, account: Option<u32>) -> Result<Notice, String> {
    let (change, patchset) = (event.change, event.patch_set.ok_or("it has no `patchSet`")?);
    let revision = patchset.revision.parse().map_err(|_| "its `revision` is no commit id")?;
    let mut actor = event.uploader.or(event.author).unwrap_or_default();
    actor.account_id = account;
    actor.email.take_if(|_| actor.username.is_some());
    let id = ChangeId::of(&change.project, change.number);
    let mut notice = Notice {
        url: change.url,
        patchset: Some(patchset.number),
        kind: patchset.kind,
        branch_tip: event.new_rev.and_then(|tip| tip.parse().ok()),
        actor,
        owner: change.owner.to_string(),
        ..Notice::new(hook, id, change.project, change.branch, revision)
    };
    notice.set_comment(event.comment.filter(|text| hook == Hook::CommentAdded && !text.is_empty()));
    Ok(notice)
}

fn replicated(Replicated { project, r#ref, status }: Replicated) -> GerritEvent {
    match r#ref.split('/').collect::<Vec<_>>()[..] {
        _ if status != "succeeded" => GerritEvent::Other,
        ["refs", "changes", _, number, patchset] if patchset != "meta" => match number.parse() {
            Ok(number) => GerritEvent::Hint(ChangeKey { project, number }),
            Err(_) => GerritEvent::Other,
        },
        ["refs", "heads", ..] => GerritEvent::BranchReplicated { project },
        _ => GerritEvent::Other,
    }
}
