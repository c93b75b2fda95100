//! What Gerrit lets us see and do.

use super::{Listener, Scope, people, plugin};
use crate::config::Config;
use crate::config::paths::Paths;
use crate::gerrit::Gerrit;
use crate::http::{Http, RequestError};
use crate::site::locate;

pub async fn check(config: &Config, paths: &Paths, scope: &Scope, out: &mut dyn Listener) {
    let (http, settings) = (Http::default(), &config.settings);
    let gerrit = match locate(&http, &settings.gerrit, paths, None) {
        Ok(gerrit) => gerrit,
        Err(problem) => return out.on("gerrit").skip(problem.message, problem.hint),
    };
    if let Some(username) = settings.username() {
        match gerrit.own_username().await {
            Ok(own) if own.eq_ignore_ascii_case(username) => {
                out.on("account").ok(format!("signed in to Gerrit as {own}"))
            }
            Ok(own) => out.on("account").fail(
                format!("Gerrit calls the account `{own}`, so our own comments would not be recognised"),
                format!("set `username = {own}` under [gerrit]"),
            ),
            Err(error) => return out.on("account").problem(error),
        }
    }
    people::check_groups(&gerrit, &settings.chatops.allow_groups, out).await;
    if settings.username().is_some() {
        people::check_users(&gerrit, &settings.chatops.allow_users, out).await;
    }
    people::check_users_and_groups(&gerrit, &scope.trusted_uploaders, out).await;
    if scope.has_plugin {
        plugin::check_loaded(&gerrit, out).await;
    }
    if settings.gerrit.visibility_check && visibility(&gerrit, out).await {
        hidden_projects(&gerrit, config, &scope.projects, out).await;
    }
    if let Some(label) = settings.report.vote.as_deref().filter(|_| settings.username().is_some()) {
        let projects = if scope.is_named { scope.projects.iter().map(Some).collect() } else { vec![None] };
        for project in projects {
            vote(&gerrit, label, project, out).await.unwrap_or_else(|error| out.on("vote").problem(error));
        }
    }
}

/// Whether Gerrit shows us anything.
async fn visibility(gerrit: &Gerrit<'_>, out: &mut dyn Listener) -> bool {
    const CURE: &str = "set `username` and `password` under [gerrit] to an account that may read the projects, or \
                        `visibility_check = false`";
    let sees = async {
        Ok::<_, RequestError>(
            !gerrit.page("status:open OR status:merged", 0, 1).await?.is_empty() || gerrit.shows_projects().await?,
        )
    };
    let sees = sees.await;
    match &sees {
        Ok(true) => out.on("visibility").ok("Gerrit shows us its public changes"),
        Ok(false) => {
            out.on("visibility").fail("Gerrit hides everything from us, so every change is held as private", CURE)
        }
        Err(error) if error.is(401) || error.is(403) => {
            out.on("visibility")
                .fail(format!("{}, so private changes are not recognised", error.problem.message), CURE);
        }
        Err(error) => out
            .on("visibility")
            .warn(format!("the private check may not work: {}", error.problem.message), "check Gerrit's address"),
    }
    sees == Ok(true)
}

/// To us, a change in a project that we may not read looks like a private one.
async fn hidden_projects(gerrit: &Gerrit<'_>, config: &Config, projects: &[String], out: &mut dyn Listener) {
    let is_served = |project: &&String| {
        let enabled = config.settings.projects.of(project).ok().and_then(|rules| rules.enabled);
        enabled.is_none_or(|rule| rule.value) && config.routes(project).is_ok_and(|routes| !routes.mirrors.is_empty())
    };
    for project in projects.iter().filter(is_served) {
        match gerrit.shows_project(project).await {
            Ok(true) => {}
            Ok(false) => out.on("visibility").fail(
                format!("Gerrit hides `{project}` from us, so each of its changes is held as private"),
                format!(
                    "let the account under [gerrit] read it, or set `enabled = false` under [project \"{project}\"]"
                ),
            ),
            Err(error) => {
                let message = format!("`{project}` and the rest: {}", error.problem.message);
                return out.on("visibility").skip(message, error.problem.hint);
            }
        }
    }
}

async fn vote(
    gerrit: &Gerrit<'_>,
    label: &str,
    project: Option<&String>,
    out: &mut dyn Listener,
) -> Result<(), RequestError> {
    let scope = project.map(|project| format!(" project:\"{}\"", project.replace('"', ""))).unwrap_or_default();
    let Some(change) = gerrit.page(&format!("status:open{scope}"), 0, 1).await?.pop() else {
        out.on("vote").skip(
            format!("no open change{scope} shows whether the account may vote"),
            "run this again once there is one",
        );
        return Ok(());
    };
    let (permitted, project) = (gerrit.permitted_votes(change.number, label).await?, change.project);
    if [-1, 1].iter().all(|value| permitted.contains(value)) {
        out.on("vote").ok(format!("the account may vote {label} -1 to +1 in {project}"));
    } else {
        let cure = format!(
            "run `g2p account --admin USER`, or define the label and grant the account `Label {label}` from -1 to +1 on refs/heads/*; \
             an exclusive or blocking rule in the project overrides both"
        );
        out.on("vote").fail(format!("the account may not vote {label} -1 to +1 in {project}"), cure);
    }
    Ok(())
}
