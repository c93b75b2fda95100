//! A stand-in for Gerrit's REST API. It fires no hooks. `tests/real_gerrit/stand_in.rs` holds it to the real server.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use serde_json::{Map, Value, json};

use super::change::{Change, commit};
use super::server::{Request, Response};
use super::world::State;

/// The account that signs in.
const OWN_ACCOUNT: &str = "ci";

#[derive(Default)]
pub struct Rules {
    pub hides_from_anonymous: bool,
    pub forbids_votes: bool,
    /// As a plugin that validates comments may.
    pub forbids_comments: bool,
    /// The account's token was revoked.
    pub rejects_password: bool,
    /// The account has the right to view private changes.
    pub shows_private: bool,
    /// With the members of included groups.
    pub groups: HashMap<&'static str, Vec<&'static str>>,
}

/// Each username has its own number.
pub fn account_id(username: &str) -> u32 {
    1_000_000 + username.bytes().fold(0, |sum, byte| (sum * 31 + u32::from(byte)) % 1_000_000)
}

fn account(username: &str, is_detailed: bool) -> Value {
    let id = account_id(username);
    if is_detailed {
        json!({"_account_id": id, "name": username, "email": format!("{username}@example.org"), "username": username})
    } else {
        json!({"_account_id": id})
    }
}

pub fn answer(state: &mut State, request: &Request, path: &[&str]) -> Response {
    let (is_signed_in, path) = path.strip_prefix(&["a"]).map_or((false, path), |rest| (true, rest));
    let has_password = request.header("authorization") == format!("Basic {}", STANDARD.encode("ci:gerrit-password"));
    if is_signed_in && (!has_password || state.gerrit.rejects_password) {
        return Response::new(401, "Unauthorized");
    }
    let sees_any = is_signed_in || !state.gerrit.hides_from_anonymous;
    // Any review makes its author a reviewer or a CC, and those see the change when it turns private.
    let takes_part = |change: &Change| state.reviews.iter().any(|review| review["change"] == change.key);
    let sees_private = |change: &Change| is_signed_in && (state.gerrit.shows_private || takes_part(change));
    let is_visible = |change: &&Change| sees_any && !change.is_deleted && (!change.is_private || sees_private(change));
    let visible = state.changes.values().filter(is_visible);
    match path {
        ["accounts", "self"] if is_signed_in => reply(account(OWN_ACCOUNT, true)),
        ["accounts", "self"] => Response::new(403, "Resolving account 'self' requires login"),
        ["accounts", user, "groups"] => reply(groups_of(&state.gerrit, user)),
        ["groups", "ldap/ops" | "Registered Users", "members"] => Response::new(405, "not a Gerrit internal group"),
        ["groups", group, "members"] if request.has_param("recursive") => match state.gerrit.groups.get(group) {
            Some(members) => reply(members.iter().map(|name| account(name, true)).collect()),
            None => Response::new(404, group),
        },
        ["projects"] => reply(if sees_any { json!({"widget": {}}) } else { json!({}) }),
        ["changes"] => list(state, request, visible.filter(|change| !change.is_unindexed).collect()),
        ["changes", id, rest @ ..] => {
            // By number first, or the benchmark's backlog would measure this search.
            let number = id.rsplit('~').next().and_then(|last| last.parse().ok());
            let likely = visible.filter(|change| number.is_none_or(|number: u32| change.number == number));
            let found: Vec<_> = likely.filter(|change| is_known_as(change, id)).cloned().collect();
            match (&found[..], rest) {
                ([change], []) => reply(describe(state, change, request)),
                ([change], ["comments"]) => reply(inline_comments(state, change, None)),
                ([change], ["revisions", revision, action]) => match (change.patchset_named(revision), *action) {
                    (Some(patchset), "comments") => reply(inline_comments(state, change, Some(patchset))),
                    (Some(_), "files") => reply(files(change, request)),
                    (Some(patchset), "review") if is_signed_in => review(state, change, patchset, request.body.clone()),
                    (Some(_), "review") => Response::new(403, "Authentication required"),
                    _ => Response::new(404, format!("Not found: {revision}")),
                },
                _ => Response::new(404, format!("Not found: {id}")),
            }
        }
        _ => Response::new(404, "Not found"),
    }
}

fn reply(value: Value) -> Response {
    Response::new(200, format!(")]}}'\n{value}"))
}

fn stamp(time: &DateTime<Utc>) -> String {
    time.format("%F %T%.9f").to_string()
}

fn is_known_as(change: &Change, id: &str) -> bool {
    let is_project = |part: &str| part.replace('+', " ") == change.project.replace('+', " ");
    match id.split('~').collect::<Vec<_>>()[..] {
        [project, number] => is_project(project) && number == change.number.to_string(),
        _ if change.is_unindexed => false,
        [project, branch, change_id] => {
            is_project(project) && branch == change.branch && change_id == change.change_id()
        }
        _ => id == change.number.to_string() || id == change.change_id(),
    }
}

/// The user `lead` is in the external group `ldap/ops`.
fn groups_of(rules: &Rules, user: &str) -> Value {
    let is_user = |name: &&str| *name == user || account_id(name).to_string() == user;
    let internal = rules.groups.iter().filter(|(_, members)| members.iter().any(is_user)).map(|(name, _)| *name);
    internal.chain(is_user(&"lead").then_some("ldap/ops")).map(|name| json!({"name": name})).collect()
}

fn list(state: &State, request: &Request, changes: Vec<&Change>) -> Response {
    // Gerrit may give fewer rows than were asked for.
    let (skip, most) = (request.param("S").parse().unwrap_or(0), request.param("n").parse().unwrap_or(2).min(2));
    let mut rows: Vec<_> =
        changes.iter().skip(skip).take(most).map(|change| describe(state, change, request)).collect();
    if changes.len() > skip + most {
        rows[most - 1]["_more_changes"] = true.into();
    }
    reply(rows.into())
}

fn files(change: &Change, request: &Request) -> Value {
    let mut paths = [&change.files[..], &["/COMMIT_MSG"]].concat();
    if !change.merged_files.is_empty() {
        paths.push("/MERGE_LIST");
    }
    if request.param("parent") == "1" {
        paths.extend(&change.merged_files);
    }
    let file = |path: &str| match path.split_once(" <- ") {
        Some((new, old)) => (new.to_owned(), json!({"status": "R", "old_path": old})),
        None => (path.to_owned(), json!({})),
    };
    paths.into_iter().map(file).collect::<Map<_, _>>().into()
}

/// By file.
fn inline_comments(state: &State, change: &Change, patchset: Option<usize>) -> Value {
    let is_wanted =
        |review: &&Value| review["change"] == change.key && patchset.is_none_or(|it| review["patchset"] == it);
    let mut by_file = HashMap::<&str, Vec<&Value>>::new();
    for review in state.reviews.iter().filter(is_wanted) {
        for (path, comments) in review["comments"].as_object().into_iter().flatten() {
            by_file.entry(path).or_default().extend(comments.as_array().unwrap());
        }
    }
    json!(by_file)
}

fn review(state: &mut State, change: &Change, patchset: usize, mut review: Value) -> Response {
    // An unknown label or value is dropped without a word.
    let mut labels = review["labels"].as_object().cloned().unwrap_or_default();
    labels.retain(|name, value| name.eq_ignore_ascii_case("Verified") && matches!(value.as_i64(), Some(-1..=1)));
    let vote = labels.values().find_map(Value::as_i64);
    let refusal = vote.and_then(|vote| refuse_vote(&state.gerrit, change, patchset, vote));
    if let Some(refusal) = refusal.or_else(|| refuse_text(change, &review)) {
        return refusal;
    }
    if state.gerrit.forbids_comments && review["message"].as_str().is_some_and(|text| !text.is_empty()) {
        return Response::new(400, "One or more comments were rejected in validation");
    }
    if let Some(vote) = vote.filter(|vote| *vote != change.vote_on(patchset)) {
        state.changes.get_mut(&change.key).unwrap().votes.insert(patchset, vote);
    }
    review["change"] = change.key.into();
    review["patchset"] = patchset.into();
    review["revision"] = commit(change.key, patchset).into();
    review["date"] = stamp(&Utc::now()).into();
    let has_labels = review.get("labels").is_some();
    state.reviews.push(review);
    reply(if has_labels { json!({"labels": labels}) } else { json!({}) })
}

fn refuse_vote(rules: &Rules, change: &Change, patchset: usize, vote: i64) -> Option<Response> {
    let before = change.vote_on(patchset);
    if vote != 0 && rules.forbids_votes {
        Some(Response::new(403, format!("Applying label \"Verified\": {vote} is restricted")))
    } else if change.status == "ABANDONED" && vote != before {
        Some(Response::new(409, "change is closed"))
    } else if change.status == "MERGED" && vote < before {
        Some(Response::new(409, "Cannot reduce vote on labels for closed change: Verified"))
    } else {
        None
    }
}

fn refuse_text(change: &Change, review: &Value) -> Option<Response> {
    let comments = review["comments"].as_object().cloned().unwrap_or_default();
    let is_in_change = |path: &str| {
        ["/COMMIT_MSG", "/PATCHSET_LEVEL"].contains(&path)
            || change.files.iter().any(|file| file.split(" <- ").any(|name| name == path))
    };
    if let Some(path) = comments.keys().find(|path| !is_in_change(path)) {
        return Some(Response::new(400, format!("file {path} not found in revision")));
    }
    let inline = comments.values().filter_map(Value::as_array).flatten();
    let longest = inline.chain([review]).filter_map(|it| Some(it["message"].as_str()?.encode_utf16().count())).max()?;
    let words = "One or more comments were rejected in validation: Comment size exceeds limit";
    (longest > 16_384).then(|| Response::new(400, format!("{words} ({longest} > 16384)")))
}

fn describe(state: &State, change: &Change, request: &Request) -> Value {
    let wants = |option: &str| request.params("o").any(|given| given == option);
    let account = |username: &str| account(username, wants("DETAILED_ACCOUNTS"));
    let current = change.current_patchset();
    let mut value = json!({
        "id": change.id(),
        "triplet_id": change.triplet(),
        "change_id": change.change_id(),
        "_number": change.number,
        "project": change.project,
        "branch": change.branch,
        "subject": change.subject,
        "status": change.status,
        "owner": account(change.owner),
        "current_revision_number": current,
    });
    if let Some(time) = &change.submitted {
        value["submitted"] = stamp(time).into();
    }
    if change.is_private {
        value["is_private"] = true.into();
    }
    if change.is_wip {
        value["work_in_progress"] = true.into();
    }
    if wants("ALL_REVISIONS") || wants("CURRENT_REVISION") {
        value["current_revision"] = commit(change.key, current).into();
        let first = if wants("ALL_REVISIONS") { 1 } else { current };
        for patchset in first..=current {
            value["revisions"][commit(change.key, patchset)] = json!({
                "_number": patchset,
                "kind": change.kind(patchset),
                "created": stamp(&change.uploads[patchset - 1]),
                "uploader": account(change.uploader(patchset)),
                "ref": format!("refs/changes/{:02}/{}/{patchset}", change.number % 100, change.number),
            });
            if let Some(real) = change.real_uploader {
                value["revisions"][commit(change.key, patchset)]["real_uploader"] = account(real);
            }
        }
    }
    if wants("MESSAGES") {
        let reviews = state.reviews.iter().filter(|review| review["change"] == change.key);
        value["messages"] = reviews.filter_map(|review| message(review, account(OWN_ACCOUNT))).collect();
    }
    if wants("DETAILED_LABELS") {
        value["labels"]["Verified"] = json!({"values": {"-1": "Fails", " 0": "No score", "+1": "Verified"}});
        // Only a vote makes the account a reviewer, and so puts it on the list.
        if !change.votes.is_empty() {
            let mut approval = account(OWN_ACCOUNT);
            approval["value"] = change.vote().into();
            value["labels"]["Verified"]["all"] = json!([approval]);
        }
        value["permitted_labels"] = permitted_labels(&state.gerrit, change);
    }
    value
}

fn permitted_labels(rules: &Rules, change: &Change) -> Value {
    if rules.forbids_votes || change.status == "ABANDONED" {
        return json!({});
    }
    let lowest = if change.status == "MERGED" { change.vote() } else { -1 };
    json!({"Verified": (["-1", " 0", "+1"][(lowest + 1) as usize..])})
}

/// A review as the change's log shows it. One with neither text nor vote leaves nothing there.
fn message(review: &Value, author: Value) -> Option<Value> {
    let vote = match review["labels"]["Verified"].as_i64() {
        Some(0) => " -Verified".to_owned(),
        Some(vote) => format!(" Verified{vote:+}"),
        None => String::new(),
    };
    let text = review["message"].as_str().map(|text| format!("\n\n{}", text.trim())).unwrap_or_default();
    if vote.is_empty() && text.is_empty() {
        return None;
    }
    let mut message = json!({
        "author": author,
        "date": review["date"],
        "message": format!("Patch Set {}:{vote}{text}", review["patchset"]),
        "_revision_number": review["patchset"],
    });
    if let Some(tag) = review.get("tag") {
        message["tag"] = tag.clone();
    }
    Some(message)
}
