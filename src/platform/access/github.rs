//! What a credential may do on GitHub.

use reqwest::Method;
use serde_json::Value;

use super::{Obstacle, content_of};
use crate::domain::names::GITHUB_FOLDER;
use crate::http::{Class, Reply, RequestError, segment};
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
    Ok(lack_of_access(client, ask, &reply, &[("actions", "write")])?.map(Obstacle::Certain))
}

pub async fn obstacle_to_pull_requests(client: &Client, ask: Ask<'_>) -> Result<Option<Obstacle>, RequestError> {
    let needed = [("contents", "write"), ("pull_requests", "write"), ("statuses", "read"), ("checks", "read")];
    let reply = client.get_afresh(ask, url(client, ask.repo, "", &[]), None).await?;
    if let Some(problem) = lack_of_access(client, ask, &reply, &needed)? {
        return Ok(Some(Obstacle::Certain(problem)));
    }
    if reply.json::<Value>("GitHub")?["has_pull_requests"] == false {
        let problem = Problem::quoting("pull requests are turned off", "turn them on in the repository's settings");
        return Ok(Some(Obstacle::Certain(problem)));
    }
    for list in ["/commits/HEAD/check-runs", "/commits/HEAD/status", "/pulls"] {
        match client.get_afresh(ask, url(client, ask.repo, list, &[("per_page", "1")]), None).await {
            Err(error) if error.is(403) && error.class == Class::Permanent => {
                let hint = "use an App or a classic token: a fine-grained token cannot read a private mirror's checks";
                return Ok(Some(Obstacle::Certain(Problem::quoting(
                    format!("{list}: {}", error.problem.message),
                    hint,
                ))));
            }
            Err(error) if error.class != Class::Permanent => return Err(error),
            _ => {}
        }
    }
    let may_edit_workflows = match client.installations.permissions(ask.repo) {
        Some(permissions) => Some(permissions.contains_key("workflows")),
        None => scopes(&reply).map(|scopes| scopes.contains(&"workflow")),
    };
    let (message, hint) = match may_edit_workflows {
        Some(true) => return Ok(None),
        Some(false) => (
            "GitHub may refuse the branch for a change that edits a workflow",
            "give the App write access to Workflows, or the token the `workflow` scope",
        ),
        None => (
            "GitHub does not tell what this token may write",
            "check that it has write access to Contents, Pull requests and Workflows",
        ),
    };
    Ok(Some(Obstacle::Possible(Problem::quoting(message, hint))))
}

/// Only classic tokens tell them.
fn scopes(reply: &Reply) -> Option<Vec<&str>> {
    reply.header("x-oauth-scopes").map(|scopes| scopes.split(',').map(str::trim).collect())
}

/// `reply` describes the repository, and `needed` are an App's permissions with their levels.
fn lack_of_access(
    client: &Client,
    ask: Ask<'_>,
    reply: &Reply,
    needed: &[(&str, &str)],
) -> Result<Option<Problem>, RequestError> {
    let repository: Value = reply.json("GitHub")?;
    let is_enough = |scope: &&str| *scope == "repo" || (*scope == "public_repo" && repository["private"] == false);
    let lacking = client.installations.permissions(ask.repo).and_then(|granted| {
        needed.iter().find(|(name, level)| granted.get(*name).is_none_or(|has| has != level && has != "write"))
    });
    Ok(if scopes(reply).is_some_and(|scopes| !scopes.iter().any(is_enough)) {
        Some(Problem::quoting("the token lacks the `repo` scope", "add it, or use a fine-grained token"))
    } else if let Some((name, level)) = lacking {
        let hint = "give the App that permission, and accept it in the owner's installation";
        Some(Problem::quoting(format!("the App lacks `{name}: {level}`"), hint))
    } else if !client.is_app() && repository["permissions"]["push"] == false {
        Some(Problem::quoting("the token's user may only read this repository", "give that user write access"))
    } else {
        (repository["archived"] == true).then(|| Problem::quoting("the repository is archived", "unarchive it"))
    })
}
