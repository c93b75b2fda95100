//! What projects with `run_as = pull_request` need of the settings, the remotes and the credential.

use super::Listener;
use super::platforms::{ask, patiently};
use super::remotes::SOME_CHANGE;
use crate::config::Config;
use crate::config::mirrors::Mirror;
use crate::domain::repo::Repo;
use crate::domain::rules::Rules;
use crate::http::{RequestError, unless_missing};
use crate::platform::Client;
use crate::platform::access::Obstacle;

const TOPIC: &str = "pull-request";

/// Needs no network.
pub fn check_settings(config: &Config, projects: &[String], out: &mut dyn Listener) {
    let mut said = std::collections::HashSet::new();
    for project in projects {
        let Ok(rules) = config.settings.projects.of(project) else { continue };
        if let Err(problem) = rules.require_trust_rule()
            && said.insert(problem.message.clone())
        {
            out.on(TOPIC).trouble(format!("`{project}`"), problem);
        }
        let mirrors = config.routes(project).map(|routes| routes.mirrors).unwrap_or_default();
        for mirror in &mirrors {
            let Some(place) = rules.pull_request_place(&mirror.repo, &mirrors) else { continue };
            for (message, cure) in doubts(config, &rules, mirror, &place) {
                if said.insert(message.clone()) {
                    out.on(TOPIC).warn(message, cure);
                }
            }
        }
    }
}

/// Each with its cure.
fn doubts(config: &Config, rules: &Rules, mirror: &Mirror, place: &Repo) -> Vec<(String, &'static str)> {
    let mut doubts = Vec::new();
    if !config.settings.policy().reports {
        doubts.push(("without a Gerrit account, nobody is told a pull request's result".into(), "run `g2p account`"));
    }
    if let Some(rule) = rules.trusted_uploaders.as_ref().filter(|it| !it.value.is_empty() && rules.trusted().is_none())
    {
        let message = format!("{} gives every uploader the repository's secrets", rule.name);
        doubts.push((message, "name users and groups, unless the repository has no secrets"));
    }
    if *place != mirror.repo {
        let message = format!("no remote pushes to {place}, so it may lack the patch sets and the branches");
        doubts.push((message, "add a remote for it, unless it is a fork of the mirror and is kept up to date"));
        return doubts;
    }
    let pushed: Vec<String> = mirror.remotes.iter().filter_map(|remote| remote.pushed_as(SOME_CHANGE).ok()?).collect();
    let name = &mirror.remotes[0].name;
    if pushed.is_empty() {
        let message = format!("`{name}` does not replicate patch sets, so no pull request can be opened");
        doubts.push((message, "add `push = +refs/changes/*:refs/changes/*` to it"));
    } else if pushed.iter().any(|name| name.starts_with("refs/heads/")) {
        let message = format!("`{name}` makes a branch of each patch set, so anyone's `on: push` workflow runs there");
        doubts.push((message, "push `+refs/changes/*:refs/changes/*`, unless the repository has no secrets"));
    } else if let Some(remote) = mirror.remotes.iter().find(|remote| remote.deletes_branches) {
        let message = format!("`{}` has `mirror = true`, which deletes our pull requests' branches", remote.name);
        doubts.push((message, "set `mirror = false`"));
    }
    doubts
}

pub async fn check_access(client: &Client, repo: &Repo, out: &mut dyn Listener) -> Result<(), RequestError> {
    let Some(obstacle) = unless_missing(patiently(async || client.obstacle_to_pull_requests(ask(repo)).await).await)?
    else {
        out.on(TOPIC).fail(format!("{repo} answers 404"), "correct `pull_request_repo`, or give the credential access");
        return Ok(());
    };
    match obstacle {
        Some(Obstacle::Certain(problem)) => out.on(TOPIC).trouble(repo, problem),
        Some(Obstacle::Possible(problem)) => out.on(TOPIC).skip(format!("{repo}: {}", problem.message), problem.hint),
        None => out.on(TOPIC).ok(format!("the credential may open pull requests in {repo}, and read their results")),
    }
    Ok(())
}
