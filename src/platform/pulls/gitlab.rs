//! Merge requests on GitLab.

use std::convert::identity;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{PullComment, PullRequest, PullState};
use crate::http::{Reply, RequestError};
use crate::platform::gitlab::url;
use crate::platform::{Ask, Client};

#[derive(Serialize, Deserialize)]
pub struct MergeRequest {
    iid: u64,
    web_url: String,
    state: String,
    title: String,
    description: Option<String>,
    draft: Option<bool>,
    author: Option<User>,
    sha: Option<String>,
    source_branch: String,
    target_branch: String,
    source_project_id: Option<u64>,
    target_project_id: Option<u64>,
    has_conflicts: Option<bool>,
    merge_status: Option<String>,
    updated_at: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct User {
    username: String,
}

#[derive(Serialize, Deserialize)]
struct Note {
    id: u64,
    author: Option<User>,
    body: String,
    #[serde(default)]
    system: bool,
}

impl From<MergeRequest> for PullRequest {
    fn from(request: MergeRequest) -> Self {
        // `has_conflicts` is false until GitLab has looked.
        let is_unchecked = request.merge_status.is_some_and(|word| word.contains("check") || word == "preparing");
        let is_from_fork = request.source_project_id != request.target_project_id;
        Self {
            fork: is_from_fork.then(|| request.source_project_id.unwrap_or(0).to_string()),
            clone_url: None,
            updated: request.updated_at,
            number: request.iid,
            url: request.web_url,
            state: match request.state.as_str() {
                "closed" => PullState::Closed,
                "merged" => PullState::Merged,
                _ => PullState::Open,
            },
            title: request.title,
            body: request.description.unwrap_or_default(),
            is_draft: request.draft.unwrap_or(false),
            author: request.author.map(|user| user.username).unwrap_or_default(),
            head: request.sha,
            head_branch: request.source_branch,
            base_branch: request.target_branch,
            has_conflict: (!is_unchecked).then_some(request.has_conflicts == Some(true)),
        }
    }
}

pub fn read(reply: &Reply) -> Result<PullRequest, RequestError> {
    Ok(reply.json::<MergeRequest>("GitLab")?.into())
}

pub async fn pull_request(client: &Client, ask: Ask<'_>, number: u64) -> Result<PullRequest, RequestError> {
    Ok(client.get::<MergeRequest>(ask, url(client, ask.repo, &format!("/merge_requests/{number}"), &[])).await?.into())
}

pub async fn pull_requests_from(client: &Client, ask: Ask<'_>, branch: &str) -> Result<Vec<PullRequest>, RequestError> {
    let url = url(client, ask.repo, "/merge_requests", &[("state", "all"), ("source_branch", branch)]);
    let mut requests = client.pages_afresh(ask, url, |reply| reply.json::<Vec<MergeRequest>>("GitLab")).await?;
    requests.retain(|it| it.source_branch == branch && it.source_project_id == it.target_project_id);
    Ok(requests.into_iter().map(PullRequest::from).collect())
}

pub async fn set_open(client: &Client, repo: &str, number: u64, is_open: bool) -> Result<(), RequestError> {
    let body = json!({"state_event": if is_open { "reopen" } else { "close" }});
    client.write(Method::PUT, repo, &format!("/merge_requests/{number}"), Some(body)).await.map(drop)
}

pub async fn comments(client: &Client, ask: Ask<'_>, number: u64) -> Result<Vec<PullComment>, RequestError> {
    let query = [("order_by", "created_at"), ("sort", "asc")];
    let url = url(client, ask.repo, &format!("/merge_requests/{number}/notes"), &query);
    let notes: Vec<Note> = client.list(ask, url, identity).await?;
    let comment = |note: Note| PullComment {
        id: note.id,
        author: note.author.map(|user| user.username).unwrap_or_default(),
        body: note.body,
    };
    Ok(notes.into_iter().filter(|note| !note.system).map(comment).collect())
}

pub async fn add_comment(client: &Client, repo: &str, number: u64, body: &str) -> Result<(), RequestError> {
    let rest = format!("/merge_requests/{number}/notes");
    client.write(Method::POST, repo, &rest, Some(json!({"body": body}))).await.map(drop)
}
