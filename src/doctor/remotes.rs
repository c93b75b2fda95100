//! What replication.config makes of the site's projects.

use std::collections::{BTreeMap, BTreeSet};

use super::Listener;
use crate::config::Config;
use crate::config::mirrors::Unused;
use crate::config::replication::Remote;
use crate::problem::Problem;

pub const SOME_CHANGE: &str = "refs/changes/01/1/1";

pub fn check(config: &Config, known: &[String], named: &[String], out: &mut dyn Listener) {
    for ignored in &config.replication.ignored {
        out.on("remote")
            .warn(format!("`{}` is ignored: {}", ignored.name, ignored.why), "mend it if it leads to a mirror");
    }
    let usable = config.replication.remotes.iter().filter(|remote| check_remote(config, remote, out)).count();
    if usable == 0 {
        out.on("remote")
            .fail("no remote leads to a host with a token", "add a remote for the mirror, and its host's token");
    }
    for rule in config.settings.projects.idle_guards(known).into_iter().filter(|_| !known.is_empty()) {
        out.on("groups").warn(format!("{rule} guards no project of the site"), "check the pattern, whose case counts");
    }
    if let Err(problem) = check_projects(config, known, named, out) {
        out.on("mapping").problem(problem);
    }
}

/// Whether the remote leads to a host that we can use.
fn check_remote(config: &Config, remote: &Remote, out: &mut dyn Listener) -> bool {
    let (name, mut is_usable) = (&remote.name, false);
    for url in &remote.urls {
        match config.settings.host_at(remote, url).map(|host| (config.settings.host(&host).err(), host)) {
            Ok((None, host)) => {
                out.on("remote")
                    .ok(format!("`{name}` leads to {} at {url}, through [{}]", host.platform, host.section));
                is_usable = true;
            }
            Ok((Some(problem), _)) => {
                out.on("remote").warn(format!("`{name}` is ignored: {}", problem.message), problem.hint)
            }
            Err(unused) => out.on("remote").ok(format!("`{name}` is ignored: {unused}")),
        }
    }
    let lacks = |branch: &&str| remote.pushed_as(&format!("refs/heads/{branch}")) == Ok(None);
    if is_usable && ["main", "master"].iter().all(lacks) {
        out.on("remote").warn(
            format!("`{name}` replicates neither main nor master, so merges and new workflows may never reach it"),
            format!("add `push = +refs/heads/*:refs/heads/*` near {}", remote.place),
        );
    }
    match remote.pushed_as(SOME_CHANGE) {
        Ok(None) if is_usable => out.on("change-refs").warn(
            format!("`{name}` does not replicate refs/changes/*, so workflows must fetch changes from Gerrit"),
            format!("add `push = +refs/changes/*:refs/changes/*` near {}", remote.place),
        ),
        Ok(Some(_)) if is_usable => out.on("change-refs").ok(format!("`{name}` replicates refs/changes/*")),
        Ok(_) => {}
        Err(problem) => out.on("change-refs").problem(problem),
    }
    is_usable
}

fn check_projects(config: &Config, known: &[String], named: &[String], out: &mut dyn Listener) -> Result<(), Problem> {
    let mut by_mirror = BTreeMap::<String, Vec<&str>>::new();
    for project in known.iter().chain(named).collect::<BTreeSet<_>>() {
        let routes = config.routes(project)?;
        routes
            .mirrors
            .iter()
            .for_each(|mirror| by_mirror.entry(mirror.repo.to_string().to_lowercase()).or_default().push(project));
        if !named.is_empty() && !named.contains(project) {
            continue;
        }
        for destination in &routes.destinations {
            if let Err(Unused::BadName(problem)) = &destination.repo {
                out.on("mapping").problem(problem.clone());
            }
        }
        if named.contains(project) && !known.is_empty() && !known.contains(project) {
            out.on("mapping").warn(format!("the site has no project `{project}`"), "check the spelling");
        }
        if named.contains(project) && routes.mirrors.is_empty() {
            let why = routes
                .excluded
                .iter()
                .take(5)
                .map(|(remote, key)| format!("; `{key}` of `{}` leaves it out", remote.name));
            out.on("mapping")
                .fail(format!("`{project}` has no mirror{}", why.collect::<String>()), "add it to a remote");
        }
    }
    let is_relevant =
        |projects: &Vec<&str>| named.is_empty() || named.iter().any(|name| projects.contains(&name.as_str()));
    let shared: Vec<_> = by_mirror.iter().filter(|(_, projects)| projects.len() > 1 && is_relevant(projects)).collect();
    for (mirror, projects) in &shared {
        out.on("mapping").fail(
            format!("`{}` are mapped to one mirror, {mirror}, and overwrite each other", projects.join("` and `")),
            "give one of them a remote of its own, or change `remoteNameStyle`",
        );
    }
    if shared.is_empty() && !by_mirror.is_empty() {
        out.on("mapping").ok(format!("{} mirrors, each of one project", by_mirror.len()));
    }
    Ok(())
}
