//! What the stand-in platforms answer for importing: who may write, reviews, edits of comments, and `.gitreview`.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::pulls::{OUR_LOGIN, Pull};
use super::server::{Request, Response};
use super::world::{State, page, refusal};

/// The one login, besides ours, that may write to every repository.
pub const MEMBER: &str = "member";
/// The id of every fork on GitLab.
const FORK_ID: &str = "10";

#[derive(Default)]
pub struct Facts {
    /// On every default branch.
    pub gitreview: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct PullFacts {
    pub clone_url: String,
    /// Empty once the fork is deleted.
    pub fork_owner: String,
    /// In GitHub's form.
    pub reviews: Vec<Value>,
    pub force_pushed_at: Option<&'static str>,
}

impl Pull {
    /// Like the platforms' `updated_at`, it changes with every edit, comment and review.
    pub fn updated(&self) -> String {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(format!("{self:?}")).to_string()
    }

    pub fn head_repo(&self) -> Value {
        match (self.is_from_fork, self.imports.fork_owner.as_str()) {
            (false, _) => json!({"full_name": self.repo}),
            (true, "") => Value::Null,
            (true, owner) => json!({"full_name": format!("{owner}/fork")}),
        }
    }
}

pub fn on_github(state: &mut State, request: &Request, path: &[&str]) -> Option<Response> {
    let ["repos", owner, name, rest @ ..] = path else { return None };
    let repo = format!("{owner}/{name}");
    Some(match (request.method.as_str(), rest) {
        ("GET", ["collaborators", login, "permission"]) => Response::new(
            200,
            json!({"permission": if [MEMBER, OUR_LOGIN].contains(login) { "write" } else { "read" }}),
        ),
        ("GET", ["pulls", number, "reviews"]) => {
            page(request, state.pulls.get(&repo, number)?.imports.reviews.clone(), Value::Array)
        }
        ("GET", ["issues", number, "events"]) => {
            let pushed = state.pulls.get(&repo, number)?.imports.force_pushed_at;
            let events = pushed.map(|time| json!({"event": "head_ref_force_pushed", "created_at": time}));
            page(request, events.into_iter().collect(), Value::Array)
        }
        ("PATCH", ["issues", "comments", id]) => edit_comment(state, request, id),
        ("GET", ["contents", ".gitreview"]) => gitreview(state),
        _ => return None,
    })
}

pub fn on_gitlab(state: &mut State, request: &Request, path: &[&str]) -> Option<Response> {
    Some(match (request.method.as_str(), path) {
        ("GET", ["user"]) => Response::new(200, json!({"username": OUR_LOGIN})),
        ("GET", ["projects", FORK_ID]) => {
            let owner = &state.pulls.all.iter().rfind(|pull| pull.is_from_fork)?.imports.fork_owner;
            Response::new(200, json!({"path_with_namespace": format!("{owner}/fork")}))
        }
        ("GET", ["projects", _, "members", "all"]) => {
            let members = [(MEMBER, 30), (OUR_LOGIN, 40), ("visitor", 20), ("visitors-friend", 40)];
            let found = members.iter().filter(|(login, _)| login.contains(request.param("query")));
            let rows = found.map(|(login, level)| json!({"username": login, "access_level": level}));
            page(request, rows.collect(), Value::Array)
        }
        ("PUT", ["projects", _, "merge_requests", _, "notes", id]) => edit_comment(state, request, id),
        ("GET", ["projects", _, "repository", "files", ".gitreview"]) => gitreview(state),
        _ => return None,
    })
}

fn edit_comment(state: &mut State, request: &Request, id: &str) -> Response {
    let mut comments = state.pulls.all.iter_mut().flat_map(|pull| &mut pull.comments);
    let Some(comment) = comments.find(|comment| comment.id.to_string() == id) else { return refusal(404, "Not Found") };
    comment.body = request.body["body"].as_str().unwrap().to_owned();
    Response::new(200, json!({"id": comment.id}))
}

fn gitreview(state: &State) -> Response {
    match &state.pulls.imports.gitreview {
        Some(text) => Response::new(200, json!({"encoding": "base64", "content": STANDARD.encode(text)})),
        None => refusal(404, "Not Found"),
    }
}
