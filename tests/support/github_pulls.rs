//! The stand-in GitHub's pull requests and their comments.

use serde_json::{Value, json};

use super::pulls::{Comment, OUR_LOGIN, Pull};
use super::server::{Request, Response};
use super::world::{State, page};

pub fn answer(state: &mut State, request: &Request, repo: &str, path: &[&str]) -> Option<Response> {
    let pulls = &mut state.pulls;
    Some(match (request.method.as_str(), path) {
        ("GET", ["pulls"]) => {
            let own = pulls.all.iter().rev().filter(|pull| pull.repo == repo && is_wanted(pull, request));
            page(request, own.map(listed_json).collect(), Value::Array)
        }
        ("GET", ["pulls", number]) => Response::new(200, pull_json(pulls.get(repo, number)?)),
        ("PATCH", ["pulls", number]) => {
            let pull = pulls.get(repo, number)?;
            pull.is_closed = request.body["state"] == "closed";
            Response::new(200, pull_json(pull))
        }
        ("GET", ["issues", number, "comments"]) => {
            page(request, pulls.get(repo, number)?.comments.iter().map(comment_json).collect(), Value::Array)
        }
        ("POST", ["issues", number, "comments"]) => {
            let number = pulls.get(repo, number)?.number;
            Response::new(201, comment_json(&pulls.comment(number, OUR_LOGIN, request.body["body"].as_str()?)))
        }
        _ => return None,
    })
}

fn is_wanted(pull: &Pull, request: &Request) -> bool {
    let has_state = match request.param("state") {
        "all" => true,
        "closed" => pull.is_closed,
        _ => !pull.is_closed,
    };
    // Without an owner, GitHub takes no notice of the filter.
    let has_head = request.param("head").split_once(':').is_none_or(|(owner, branch)| {
        !pull.is_from_fork && pull.repo.split('/').next() == Some(owner) && pull.head_branch == branch
    });
    has_state && has_head
}

fn listed_json(pull: &Pull) -> Value {
    json!({
        "number": pull.number,
        "html_url": format!("https://github.example/{}/pull/{}", pull.repo, pull.number),
        "state": if pull.is_closed { "closed" } else { "open" },
        "merged_at": pull.is_merged.then_some("2026-01-01T00:00:00Z"),
        "title": pull.title,
        "body": Some(&pull.body).filter(|body| !body.is_empty()),
        "draft": pull.is_draft,
        "user": {"login": pull.author},
        "head": {"ref": pull.head_branch, "sha": pull.head, "repo": pull.head_repo()},
        "base": {"ref": pull.base_branch, "repo": {"full_name": pull.repo, "clone_url": pull.imports.clone_url}},
        "updated_at": pull.updated(),
    })
}

pub(super) fn pull_json(pull: &Pull) -> Value {
    let mut json = listed_json(pull);
    json["mergeable"] = json!((!pull.is_unchecked).then_some(!pull.has_conflict));
    json
}

fn comment_json(comment: &Comment) -> Value {
    json!({"id": comment.id, "user": {"login": comment.author}, "body": comment.body})
}
