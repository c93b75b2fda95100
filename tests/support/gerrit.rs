//! A stand-in for Gerrit's REST API, written from its documentation. It fires no hooks.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use serde_json::{Map, Value, json};

use super::server::{Request, Response};
use super::world::{Change, State, commit};

#[derive(Default)]
pub struct Rules {
    pub hides_from_anonymous: bool,
    pub forbids_votes: bool,
    /// With the members of included groups.
    pub groups: HashMap<&'static str, Vec<&'static str>>,
}

pub fn answer(state: &mut State, request: &Request, path: &[&str]) -> Response {
    let (is_signed_in, path) = path.strip_prefix(&["a"]).map_or((false, path), |rest| (true, rest));
    if is_signed_in && request.header("authorization") != format!("Basic {}", STANDARD.encode("ci:gerrit-password")) {
        return Response::new(401, "Unauthorized");
    }
    let sees_any = is_signed_in || !state.gerrit.hides_from_anonymous;
    let is_visible = |change: &&Change| sees_any && (is_signed_in || !change.is_private);
    let find = |id: &str| {
        let by_footer = || u32::from_str_radix(id.rsplit_once("~I")?.1, 16).ok();
        state.changes.get(&id.parse().ok().or_else(by_footer)?).filter(is_visible).cloned()
    };
    let found = match path {
        ["accounts", "self"] => Some(json!({"username": "ci"})),
        ["accounts", user, "groups"] => Some(if *user == "lead" { json!([{"name": "ldap/ops"}]) } else { json!([]) }),
        ["groups", "ldap/ops", "members"] => return Response::new(405, "not a Gerrit internal group"),
        ["groups", group, "members"] if request.query.contains_key("recursive") => {
            state.gerrit.groups.get(group).map(|members| members.iter().map(|name| json!({"username": name})).collect())
        }
        ["projects"] => Some(if sees_any { json!({"widget": {}}) } else { json!({}) }),
        ["changes"] => {
            // Gerrit may give fewer rows than were asked for.
            let (skip, most) = (request.param("S").parse().unwrap(), request.param("n").parse().unwrap_or(2).min(2));
            let all: Vec<_> = state.changes.values().filter(is_visible).skip(skip).collect();
            let mut rows: Vec<_> = all.iter().take(most).map(|change| describe(state, change, request)).collect();
            if all.len() > most {
                rows[most - 1]["_more_changes"] = true.into();
            }
            Some(rows.into())
        }
        ["changes", id] => find(id).map(|change| describe(state, &change, request)),
        ["changes", id, "revisions", _, "files"] => find(id).map(|change| {
            let file = |path: &&str| match path.split_once(" <- ") {
                Some((new, old)) => (new.to_owned(), json!({"old_path": old})),
                None => (path.to_string(), json!({})),
            };
            change.files.iter().chain(&["/COMMIT_MSG"]).map(file).collect::<Map<_, _>>().into()
        }),
        ["changes", id, "revisions", revision, "review"] if is_signed_in => match find(id) {
            Some(change) => return review(state, &change, revision, request.body.clone()),
            None => None,
        },
        _ => None,
    };
    found.map_or(Response::new(404, "Not found"), reply)
}

fn reply(value: Value) -> Response {
    Response::new(200, format!(")]}}'\n{value}"))
}

fn review(state: &mut State, change: &Change, revision: &str, mut review: Value) -> Response {
    let vote = review["labels"].get("Verified").cloned();
    if review["message"].as_str().unwrap_or_default().encode_utf16().count() > 16_384 {
        return Response::new(400, "Comment size exceeds limit");
    } else if vote.is_some() && state.gerrit.forbids_votes {
        return Response::new(403, "Applying label \"Verified\" is restricted");
    } else if vote.is_some() && change.status == "ABANDONED" {
        return Response::new(409, "change is closed");
    }
    (review["change"], review["revision"]) = (change.number.into(), revision.into());
    state.reviews.push(review);
    reply(vote.map_or(json!({}), |vote| json!({"labels": {"Verified": vote}})))
}

fn describe(state: &State, change: &Change, request: &Request) -> Value {
    let stamp = |time: &DateTime<Utc>| time.format("%F %T%.9f").to_string();
    let revision = |(index, at)| {
        (commit(change.number, index + 1), json!({"_number": index + 1, "kind": "REWORK", "created": stamp(at)}))
    };
    let revisions = change.uploads.iter().enumerate().map(revision);
    let mut value = json!({
        "id": format!("{}~{}", change.project.replace('/', "%2F"), change.number),
        "_number": change.number,
        "project": change.project,
        "branch": change.branch,
        "subject": change.subject,
        "status": change.status,
        "submitted": change.submitted.as_ref().map(stamp),
    });
    for (flag, _) in [("is_private", change.is_private), ("work_in_progress", change.is_wip)].iter().filter(|it| it.1) {
        value[flag] = true.into();
    }
    match request.param("o") {
        "ALL_REVISIONS" => value["revisions"] = revisions.collect::<Map<_, _>>().into(),
        "CURRENT_REVISION" => value["revisions"] = revisions.rev().take(1).collect::<Map<_, _>>().into(),
        "MESSAGES" => {
            value["messages"] = state.reviews.iter().filter(|it| it["change"] == change.number).cloned().collect()
        }
        "DETAILED_LABELS" if !state.gerrit.forbids_votes => {
            value["permitted_labels"] = json!({"Verified": ["-1", " 0", "+1"]})
        }
        _ => {}
    }
    value
}
