//! What a token may do on GitLab.

use serde_json::{Value, json};

use crate::config::host::PassAs;
use crate::http::{Class, RequestError};
use crate::platform::gitlab::{VARIABLES_FORBIDDEN, url};
use crate::platform::{Ask, Client};
use crate::problem::Problem;
use crate::time::Time;

pub async fn try_credential(client: &Client, ask: Ask<'_>) -> Result<Option<Time>, RequestError> {
    let token: Value =
        client.get_afresh(ask, client.url("personal_access_tokens/self", &[]), None).await?.json("GitLab")?;
    if token["scopes"].as_array().is_some_and(|scopes| !scopes.contains(&json!("api"))) {
        return Err(RequestError::new(Class::Setup, "the token lacks the `api` scope", "create one that has it"));
    }
    Ok(token["expires_at"].as_str().and_then(Time::parse))
}

pub async fn obstacle(client: &Client, ask: Ask<'_>) -> Result<Option<Problem>, RequestError> {
    let project: Value = client.get_afresh(ask, url(client, ask.repo, "", &[]), None).await?.json("GitLab")?;
    let level = ["project_access", "group_access"].map(|kind| project["permissions"][kind]["access_level"].as_u64());
    let level = level.into_iter().flatten().max();
    let needed = match (client.pass_as(), project["ci_pipeline_variables_minimum_override_role"].as_str()) {
        (PassAs::Variables, Some("no_one_allowed")) => u64::MAX,
        (PassAs::Variables, Some("owner")) => 50,
        (PassAs::Variables, Some("maintainer")) => 40,
        _ => 0,
    };
    Ok(if level.is_some_and(|level| level < 30) {
        Some(Problem::quoting("the token's role may not run pipelines", "give it at least the Developer role"))
    } else {
        (level.unwrap_or(50) < needed)
            .then(|| Problem::quoting("the project forbids pipeline variables", VARIABLES_FORBIDDEN))
    })
}
