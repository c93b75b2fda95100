//! What importing asks GitLab.

use std::convert::identity;

use serde::{Deserialize, Serialize};

use crate::http::{RequestError, unless_missing};
use crate::platform::gitlab::{DEVELOPER, url};
use crate::platform::pulls::PullRequest;
use crate::platform::pulls::gitlab::MergeRequest;
use crate::platform::{Ask, Client};

#[derive(Serialize, Deserialize)]
struct User {
    username: String,
}

/// Read afresh, since the remembered reply for this address holds other fields.
#[derive(Deserialize)]
struct Project {
    http_url_to_repo: Option<String>,
    path_with_namespace: Option<String>,
}

pub async fn open_pull_requests(client: &Client, ask: Ask<'_>) -> Result<Vec<PullRequest>, RequestError> {
    let url = url(client, ask.repo, "/merge_requests", &[("state", "opened"), ("sort", "asc")]);
    let requests: Vec<MergeRequest> = client.list(ask, url, identity).await?;
    Ok(requests.into_iter().map(PullRequest::from).collect())
}

pub async fn own_login(client: &Client, ask: Ask<'_>) -> Result<Option<String>, RequestError> {
    Ok(Some(client.get::<User>(ask, client.url("user", &[])).await?.username))
}

pub async fn may_write(client: &Client, ask: Ask<'_>, login: &str) -> Result<bool, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Member {
        username: String,
        access_level: u64,
    }
    // The query also finds similar names.
    let url = url(client, ask.repo, "/members/all", &[("query", login)]);
    let members: Vec<Member> = client.list(ask, url, identity).await?;
    Ok(members.iter().any(|member| member.username.eq_ignore_ascii_case(login) && member.access_level >= DEVELOPER))
}

pub async fn fork_owner(client: &Client, ask: Ask<'_>, id: &str) -> Result<String, RequestError> {
    let path = unless_missing(project(client, ask, id).await)?.and_then(|project| project.path_with_namespace);
    Ok(path.unwrap_or_default().split('/').next().unwrap_or_default().to_owned())
}

pub async fn clone_url(client: &Client, ask: Ask<'_>) -> Result<Option<String>, RequestError> {
    Ok(project(client, ask, ask.repo).await?.http_url_to_repo)
}

async fn project(client: &Client, ask: Ask<'_>, name: &str) -> Result<Project, RequestError> {
    client.get_afresh(ask, url(client, name, "", &[]), None).await?.json("GitLab")
}
