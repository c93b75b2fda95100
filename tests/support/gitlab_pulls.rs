//! The stand-in GitLab's merge requests and their notes.

use serde_json::{Value, json};

use super::pulls::{Comment, OUR_LOGIN, Pull};
use super::server::{Request, Response};
use super::world::{State, page};

pub fn answer(state: &mut State, request: &Request, repo: &str, path: &[&str]) -> Option<Response> {
    let pulls = &mut state.pulls;
    Some(match (request.method.as_str(), path) {
        ("GET", ["merge_requests"]) => {
            let own = pulls.all.iter().rev().filter(|pull| pull.repo == repo && is_wanted(pull, request));
            page(request, own.map(request_json).collect(), Value::Array)
        }
        ("GET", ["merge_requests", number]) => Response::new(200, request_json(pulls.get(repo, number)?)),
        ("PUT", ["merge_requests", number]) => {
            let pull = pulls.get(repo, number)?;
            pull.is_closed = request.body["state_event"] == "close";
            Response::new(200, request_json(pull))
        }
        ("GET", ["merge_requests", number, "notes"]) => {
            let mut notes: Vec<Value> = pulls.get(repo, number)?.comments.iter().map(note_json).collect();
            if request.param("sort") != "asc" {
                notes.reverse();
            }
            page(request, notes, Value::Array)
        }
        ("POST", ["merge_requests", number, "notes"]) => {
            let number = pulls.get(repo, number)?.number;
            Response::new(201, note_json(&pulls.comment(number, OUR_LOGIN, request.body["body"].as_str()?)))
        }
        _ => return None,
    })
}

fn state_of(pull: &Pull) -> &'static str {
    match (pull.is_closed, pull.is_merged) {
        (_, true) => "merged",
        (true, false) => "closed",
        (false, false) => "opened",
    }
}

fn is_wanted(pull: &Pull, request: &Request) -> bool {
    ["", "all", state_of(pull)].contains(&request.param("state"))
        && ["", &pull.head_branch].contains(&request.param("source_branch"))
}

pub(super) fn request_json(pull: &Pull) -> Value {
    let merge_status = match (pull.is_unchecked, pull.has_conflict) {
        (true, _) => "checking",
        (false, true) => "cannot_be_merged",
        (false, false) => "can_be_merged",
    };
    json!({
        "iid": pull.number,
        "web_url": format!("https://gitlab.example/{}/-/merge_requests/{}", pull.repo, pull.number),
        "state": state_of(pull),
        "title": pull.title,
        "description": Some(&pull.body).filter(|body| !body.is_empty()),
        "draft": pull.is_draft,
        "author": {"username": pull.author},
        "sha": pull.head,
        "source_branch": pull.head_branch,
        "target_branch": pull.base_branch,
        "source_project_id": if pull.is_from_fork { 10 } else { 9 },
        "target_project_id": 9,
        "updated_at": pull.updated(),
        "merge_status": merge_status,
        "has_conflicts": pull.has_conflict && !pull.is_unchecked,
    })
}

fn note_json(comment: &Comment) -> Value {
    json!({"id": comment.id, "author": {"username": comment.author}, "body": comment.body, "system": false})
}
