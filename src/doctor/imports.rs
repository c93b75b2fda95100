//! What importing needs: git, an account that may upload for others, and pull requests that can be read.

use std::rc::Rc;

use super::{Listener, Scope};
use crate::clock;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::gerrit::Gerrit;
use crate::gerrit::imports::lacks_account;
use crate::http::{Class, Http, RequestError};
use crate::import::{Watched, git, poll};
use crate::platform::{Ask, Clients, Urgency};
use crate::problem::Problem;
use crate::site::locate;
use crate::store::Store;

const TOPIC: &str = "import";

pub async fn check(config: &Config, paths: &Paths, scope: &Scope, out: &mut dyn Listener) {
    if config.settings.imports.is_on_anywhere() {
        check_git(out).await;
        check_site(config, paths, scope, out).await.unwrap_or_else(|problem| out.on(TOPIC).problem(problem));
    }
}

async fn check_git(out: &mut dyn Listener) {
    match git::version().await {
        Ok(version) if version >= git::OLDEST_VERSION => {
            out.on(TOPIC).ok(format!("git is {}.{}", version.0, version.1))
        }
        Ok((major, minor)) => {
            out.on(TOPIC).fail(format!("git {major}.{minor} is too old"), "install git 2.31 or later")
        }
        Err(error) => out.on(TOPIC).problem(error),
    }
}

async fn check_site(config: &Config, paths: &Paths, scope: &Scope, out: &mut dyn Listener) -> Result<(), Problem> {
    config.settings.username().ok_or_else(lacks_account)?;
    let http = Rc::new(Http::default());
    let gerrit = locate(&http, &config.settings.gerrit, paths, None)?;
    if gerrit.own_identity().await?.email.is_none() {
        let message = "the account has no address, so Gerrit will refuse its commits";
        out.on(TOPIC).fail(message, "run `g2p account --admin USER --email ADDRESS`");
    }
    let mut watched = poll::watched(config, &gerrit).await?;
    if watched.is_empty() {
        out.on(TOPIC).fail("`import` is on for no project that has a mirror", "check the name in [project \"…\"]");
    }
    watched.retain(|it| !scope.is_named || scope.projects.contains(&it.project));
    let mut reviewers: Vec<&String> = watched.iter().flat_map(|it| &it.settings.reviewers).collect();
    reviewers.sort();
    reviewers.dedup();
    for name in reviewers {
        if !gerrit.knows_reviewer(name).await? {
            let message = format!("`{name}` in `import_reviewers` is no account or group that ours can see");
            out.on(TOPIC).warn(message, "write a username, an address or a group's name");
        }
    }
    let clients = Clients::new(http.clone(), Rc::new(Store::in_memory()?));
    for one in &watched {
        match check_mirror(config, &clients, &gerrit, one, out).await {
            Err(RequestError { class: Class::Paced(_) | Class::RateLimited(_), problem, .. }) => {
                out.on(TOPIC)
                    .skip(format!("{} and the rest: {}", one.repo, problem.message), "name the projects to check");
                break;
            }
            Err(error) => out.on(TOPIC).trouble(&one.repo, error.problem),
            Ok(()) => {}
        }
    }
    Ok(())
}

async fn check_mirror(
    config: &Config,
    clients: &Clients,
    gerrit: &Gerrit<'_>,
    watched: &Watched,
    out: &mut dyn Listener,
) -> Result<(), RequestError> {
    let (client, project) = (clients.of(&config.settings, &watched.repo.host)?, &watched.project);
    let ask = Ask { repo: &watched.repo.path, since: clock::now(), urgency: Urgency::Dispatch };
    let open = client.open_pull_requests(ask).await.map_err(|error| match error.class {
        Class::Permanent => {
            error.cured_by("check that it exists, and let the credential read and write its pull requests")
        }
        _ => error,
    })?;
    match gerrit.may_upload(project).await? {
        true => out.on(TOPIC).ok(format!("{} has {} open pull requests for `{project}`", watched.repo, open.len())),
        false => out.on(TOPIC).fail(
            format!("the account may not upload changes to `{project}`"),
            "check the project's name, and grant the account Read, and Push on refs/for/refs/heads/*",
        ),
    }
    Ok(())
}
