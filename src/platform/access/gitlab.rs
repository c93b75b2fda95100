//! What a token may do on GitLab.

use serde_json::{Value, json};

use super::{Obstacle, content_of};
use crate::config::host::PassAs;
use crate::http::{Class, RequestError, segment, unless_missing};
use crate::platform::gitlab::{DEVELOPER, VARIABLES_FORBIDDEN, url};
use crate::platform::{Ask, Client};
use crate::problem::Problem;
use crate::time::Time;

// Access levels.
const MAINTAINER: u64 = 40;
const OWNER: u64 = 50;

pub async fn try_credential(client: &Client, ask: Ask<'_>) -> Result<Option<Time>, RequestError> {
    let token: Value =
        client.get_afresh(ask, client.url("personal_access_tokens/self", &[]), None).await?.json("GitLab")?;
    if token["scopes"].as_array().is_some_and(|scopes| !scopes.contains(&json!("api"))) {
        return Err(RequestError::new(Class::Setup, "the token lacks the `api` scope", "create one that has it"));
    }
    Ok(token["expires_at"].as_str().and_then(Time::parse))
}

pub async fn file(client: &Client, ask: Ask<'_>, path: &str, branch: &str) -> Result<Option<Vec<u8>>, RequestError> {
    let file = read(client, ask, &format!("/repository/files/{}", segment(path)), &[("ref", branch)]).await;
    unless_missing(file)?.as_ref().map(content_of).transpose()
}

pub async fn root_file(client: &Client, ask: Ask<'_>) -> Result<String, RequestError> {
    let project = read(client, ask, "", &[]).await?;
    Ok(project["ci_config_path"].as_str().filter(|path| !path.is_empty()).unwrap_or(".gitlab-ci.yml").to_owned())
}

pub async fn obstacle(client: &Client, ask: Ask<'_>) -> Result<Option<Obstacle>, RequestError> {
    let certain = |message: &str, hint: &str| Ok(Some(Obstacle::Certain(Problem::quoting(message, hint))));
    let project = read(client, ask, "", &[]).await?;
    let role = access_level(&project);
    let level = role.unwrap_or(OWNER);
    if level < DEVELOPER {
        return certain("the token's role may not run pipelines", "give it at least the Developer role");
    }
    if let Some(branch) = project["default_branch"].as_str()
        && level < MAINTAINER
        && is_closed_to_developer(client, ask, branch).await?
    {
        return certain(
            &format!("the branch `{branch}` is protected, so the token's user may not run pipelines on it"),
            "let that user merge to the branch, or give it the Maintainer role",
        );
    }
    if client.pass_as() == PassAs::Inputs {
        return Ok(role.is_none().then(no_role));
    }
    let needed = match project["ci_pipeline_variables_minimum_override_role"].as_str() {
        Some("no_one_allowed") => u64::MAX,
        Some("owner") => OWNER,
        Some("maintainer") => MAINTAINER,
        None if level < MAINTAINER => {
            let message = "GitLab shows only a Maintainer whether the project allows pipeline variables";
            let hint = "check that its minimum role for them is Developer, or set `pass_as = inputs`";
            return Ok(Some(Obstacle::Possible(Problem::quoting(message, hint))));
        }
        _ => DEVELOPER,
    };
    if level < needed {
        return certain("the project forbids pipeline variables", VARIABLES_FORBIDDEN);
    }
    Ok(role.is_none().then(no_role))
}

pub async fn obstacle_to_pull_requests(client: &Client, ask: Ask<'_>) -> Result<Option<Obstacle>, RequestError> {
    let project = read(client, ask, "", &[]).await?;
    let level = access_level(&project);
    let (message, hint) = if level.is_some_and(|level| level < DEVELOPER) {
        ("the token's role may not make branches", "give it at least the Developer role")
    } else if project["merge_requests_access_level"] == "disabled" {
        ("merge requests are turned off", "turn them on in the project's settings")
    } else {
        return Ok(level.is_none().then(no_role));
    };
    Ok(Some(Obstacle::Certain(Problem::quoting(message, hint))))
}

fn access_level(project: &Value) -> Option<u64> {
    let levels = ["project_access", "group_access"].map(|kind| project["permissions"][kind]["access_level"].as_u64());
    levels.into_iter().flatten().max()
}

/// An administrator has none either, and needs none.
fn no_role() -> Obstacle {
    let hint = "unless it is an administrator's, check that it has at least the Developer role";
    Obstacle::Possible(Problem::quoting("GitLab shows no role for the token", hint))
}

/// A pipeline on a protected branch takes the right to push or merge to it.
async fn is_closed_to_developer(client: &Client, ask: Ask<'_>, name: &str) -> Result<bool, RequestError> {
    let branch = read(client, ask, &format!("/repository/branches/{}", segment(name)), &[]).await;
    let branch = unless_missing(branch)?.unwrap_or_default();
    if branch["protected"] != true || branch["can_push"] == true || branch["developers_can_merge"] == true {
        return Ok(false);
    }
    // The paid tiers can also let single users and groups merge, and ours may be among them.
    match read(client, ask, &format!("/protected_branches/{}", segment(name)), &[]).await {
        Ok(rule) => {
            let mut merging = rule["merge_access_levels"].as_array().into_iter().flatten();
            Ok(merging.all(|who| who["user_id"].is_null() && who["group_id"].is_null()))
        }
        Err(error) if error.class == Class::Permanent => Ok(true),
        Err(error) => Err(error),
    }
}

async fn read(client: &Client, ask: Ask<'_>, rest: &str, query: &[(&str, &str)]) -> Result<Value, RequestError> {
    client.get_afresh(ask, url(client, ask.repo, rest, query), None).await?.json("GitLab")
}
