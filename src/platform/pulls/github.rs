//! Pull requests on GitHub.

use std::convert::identity;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{PullComment, PullRequest, PullState};
use crate::http::{Reply, RequestError};
use crate::platform::github::url;
use crate::platform::{Ask, Client};

#[derive(Serialize, Deserialize)]
pub struct Pull {
    number: u64,
    html_url: String,
    state: String,
    merged_at: Option<String>,
    title: String,
    body: Option<String>,
    draft: Option<bool>,
    user: Option<User>,
    head: End,
    base: End,
    mergeable: Option<bool>,
    updated_at: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct End {
    r#ref: String,
    sha: Option<String>,
    /// `None` once a fork is deleted.
    repo: Option<Repository>,
    user: Option<User>,
}

#[derive(Serialize, Deserialize)]
struct Repository {
    full_name: String,
    clone_url: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct User {
    login: String,
}

#[derive(Serialize, Deserialize)]
struct Comment {
    id: u64,
    user: Option<User>,
    body: Option<String>,
}

impl From<Pull> for PullRequest {
    fn from(pull: Pull) -> Self {
        let [own, heads] = [&pull.base, &pull.head].map(|end| end.repo.as_ref().map(|repo| repo.full_name.clone()));
        let owner = pull.head.user.map(|user| user.login).unwrap_or_default();
        Self {
            fork: (heads != own).then(|| heads.unwrap_or(owner + "/")),
            clone_url: pull.base.repo.and_then(|repo| repo.clone_url),
            updated: pull.updated_at,
            number: pull.number,
            url: pull.html_url,
            state: match (pull.state.as_str(), pull.merged_at) {
                ("open", _) => PullState::Open,
                (_, Some(_)) => PullState::Merged,
                (_, None) => PullState::Closed,
            },
            title: pull.title,
            body: pull.body.unwrap_or_default(),
            is_draft: pull.draft.unwrap_or(false),
            author: pull.user.map(|user| user.login).unwrap_or_default(),
            head: pull.head.sha,
            head_branch: pull.head.r#ref,
            base_branch: pull.base.r#ref,
            has_conflict: pull.mergeable.map(|is_mergeable| !is_mergeable),
        }
    }
}

pub fn read(reply: &Reply) -> Result<PullRequest, RequestError> {
    Ok(reply.json::<Pull>("GitHub")?.into())
}

pub async fn pull_request(client: &Client, ask: Ask<'_>, number: u64) -> Result<PullRequest, RequestError> {
    Ok(client.get::<Pull>(ask, url(client, ask.repo, &format!("/pulls/{number}"), &[])).await?.into())
}

pub async fn pull_requests_from(client: &Client, ask: Ask<'_>, branch: &str) -> Result<Vec<PullRequest>, RequestError> {
    let head = format!("{}:{branch}", ask.repo.split('/').next().unwrap_or_default());
    let url = url(client, ask.repo, "/pulls", &[("state", "all"), ("head", &head)]);
    let pulls = client.pages_afresh(ask, url, |reply| reply.json::<Vec<Pull>>("GitHub")).await?;
    Ok(pulls.into_iter().map(PullRequest::from).filter(|pull| pull.head_branch == branch).collect())
}

pub async fn set_open(client: &Client, repo: &str, number: u64, is_open: bool) -> Result<(), RequestError> {
    let body = json!({"state": if is_open { "open" } else { "closed" }});
    client.write(Method::PATCH, repo, &format!("/pulls/{number}"), Some(body)).await.map(drop)
}

pub async fn comments(client: &Client, ask: Ask<'_>, number: u64) -> Result<Vec<PullComment>, RequestError> {
    let url = url(client, ask.repo, &format!("/issues/{number}/comments"), &[]);
    let comments: Vec<Comment> = client.list(ask, url, identity).await?;
    let comment = |comment: Comment| PullComment {
        id: comment.id,
        author: comment.user.map(|user| user.login).unwrap_or_default(),
        body: comment.body.unwrap_or_default(),
    };
    Ok(comments.into_iter().map(comment).collect())
}

pub async fn add_comment(client: &Client, repo: &str, number: u64, body: &str) -> Result<(), RequestError> {
    client.write(Method::POST, repo, &format!("/issues/{number}/comments"), Some(json!({"body": body}))).await.map(drop)
}
