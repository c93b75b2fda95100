//! Gerrit's event JSON, in the forms of stream-events and of the webhooks plugin. Unknown types and fields are ignored.

use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::domain::event::{ChangeId, ChangeKey, ChangeNumber, Hook, Notice, Patchset, Person};
use crate::text::{excerpt, one_line};
use crate::time::Time;

/// Of a project or a branch.
const MAX_NAME_BYTES: usize = 1000;
/// The members that are read. Others may hold secrets, such as a token in `targetUri`.
const USED: [&str; 11] = [
    "type",
    "eventCreatedOn",
    "change",
    "patchSet",
    "uploader",
    "author",
    "comment",
    "newRev",
    "project",
    "ref",
    "status",
];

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
    /// In seconds.
    event_created_on: Option<u32>,
    change: Change,
    patch_set: Option<PatchSet>,
    uploader: Option<Person>,
    author: Option<Person>,
    comment: Option<String>,
    new_rev: Option<String>,
}

#[derive(Deserialize)]
struct Change {
    #[serde(deserialize_with = "name")]
    project: String,
    #[serde(deserialize_with = "name")]
    branch: String,
    #[serde(deserialize_with = "number")]
    number: ChangeNumber,
    url: Option<String>,
    #[serde(default)]
    owner: Person,
}

#[derive(Deserialize)]
struct PatchSet {
    #[serde(deserialize_with = "number")]
    number: Patchset,
    revision: String,
    kind: Option<String>,
}

#[derive(Deserialize)]
struct Replicated {
    #[serde(deserialize_with = "name")]
    project: String,
    r#ref: String,
    status: String,
}

/// The webhooks plugin may write a project as `{"name": …}`.
fn name<'a, D: Deserializer<'a>>(input: D) -> Result<String, D::Error> {
    let value = Value::deserialize(input)?;
    let name = value.as_str().or(value["name"].as_str()).unwrap_or_default();
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        let rule =
            format!("a project or branch must be 1 to {MAX_NAME_BYTES} bytes of text without control characters");
        return Err(D::Error::custom(rule));
    }
    Ok(name.to_owned())
}

/// Old releases of Gerrit write numbers as strings.
fn number<'a, D: Deserializer<'a>, T: FromStr>(input: D) -> Result<T, D::Error> {
    let value = Value::deserialize(input)?;
    let text = value.as_str().map_or_else(|| value.to_string(), String::from);
    text.parse().map_err(|_| D::Error::custom("a `number` must be a whole number from 1"))
}

pub fn drop_unused(json: &mut Value) {
    let Some(members) = json.as_object_mut() else { return };
    members.retain(|name, _| USED.contains(&name.as_str()));
    if let Some(change) = members.get_mut("change").and_then(Value::as_object_mut) {
        change.remove("commitMessage");
    }
}

/// `account` is the number of whoever acted, which the JSON does not hold. An error says what is wrong.
pub fn read(json: &Value, account: Option<u32>) -> Result<GerritEvent, String> {
    let kind = json["type"].as_str().ok_or("it has no `type`")?;
    let explain =
        |error: serde_json::Error| format!("in a {kind} event: {}", excerpt(&one_line(&error.to_string()), 200));
    let change_event = || ChangeEvent::deserialize(json).map_err(explain);
    let key = |event: ChangeEvent| ChangeKey { project: event.change.project, number: event.change.number };
    Ok(match (kind, Hook::ALL.into_iter().find(|hook| hook.name() == kind)) {
        (_, Some(Hook::ChangeDeleted)) => GerritEvent::Deleted(key(change_event()?)),
        (_, Some(hook)) => GerritEvent::Notice(Box::new(notice(hook, change_event()?, account)?)),
        ("wip-state-changed" | "private-state-changed", _) => GerritEvent::Hint(key(change_event()?)),
        ("ref-replicated", _) => replicated(Replicated::deserialize(json).map_err(explain)?),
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
        happened: event.event_created_on.map(|seconds| Time(i64::from(seconds) * 1000)),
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
