//! What a credential may do on GitHub.

use reqwest::Method;
use serde_json::Value;

use super::{Obstacle, content_of};
use crate::domain::names::GITHUB_FOLDER;
use crate::http::{RequestError, segment};
use crate::platform::github::url;
use crate::platform::{Ask, Client};
use crate::problem::Problem;
use crate::time::Time;

pub async fn file(client: &Client, ask: Ask<'_>, name: &str) -> Result<Vec<u8>, RequestError> {
    let url = url(client, ask.repo, &format!("/contents/{GITHUB_FOLDER}/{}", segment(name)), &[]);
    content_of(&client.get_afresh(ask, url, None).await?.json("GitHub")?)
}

pub async fn try_credential(client: &Client, ask: Ask<'_>) -> Result<Option<Time>, RequestError> {
    let reply = match client.app_claim()? {
        Some(claim) => {
            client.success(client.exchange(Method::GET, &claim, client.url("app", &[]), None, None).await?)?
        }
        None => client.get_afresh(ask, client.url("user", &[]), None).await?,
    };
    Ok(reply.header("github-authentication-token-expiration").and_then(Time::parse))
}

pub async fn obstacle(client: &Client, ask: Ask<'_>) -> Result<Option<Obstacle>, RequestError> {
    let reply = client.get_afresh(ask, url(client, ask.repo, "", &[]), None).await?;
    let repository: Value = reply.json("GitHub")?;
    // Only classic tokens tell their scopes.
    let scopes = reply.header("x-oauth-scopes").map(|scopes| scopes.split(',').map(str::trim).collect::<Vec<_>>());
    let is_enough = |scope: &&str| *scope == "repo" || (*scope == "public_repo" && repository["private"] == false);
    let permissions = client.installations.permissions(ask.repo);
    let problem = if scopes.is_some_and(|scopes| !scopes.iter().any(is_enough)) {
        Some(Problem::quoting("the token lacks the `repo` scope", "add it, or use a fine-grained token"))
    } else if permissions.is_some_and(|it| it.get("actions").is_none_or(|level| level != "write")) {
        let hint = "give the App `Actions: Read and write`, and accept that in the owner's installation";
        Some(Problem::quoting("the App lacks `actions: write`", hint))
    } else if !client.is_app() && repository["permissions"]["push"] == false {
        Some(Problem::quoting("the token's user may only read this repository", "give that user write access"))
    } else {
        (repository["archived"] == true).then(|| Problem::quoting("the repository is archived", "unarchive it"))
    };
    Ok(problem.map(Obstacle::Certain))
}
