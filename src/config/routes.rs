//! From a mirror to the repositories in which an event's workflows are looked for.

use std::time::Duration;

use super::mirrors::Mirror;
use super::settings::Settings;
use crate::domain::event::{Event, Hook};
use crate::domain::repo::Repo;
use crate::domain::route::{Awaited, Route, Source};
use crate::domain::rules::Rules;
use crate::problem::Problem;

impl Source {
    /// The mirror itself, then its required repository.
    pub fn all_of(mirror: &Repo, settings: &Settings) -> Result<Vec<Self>, Problem> {
        let section = settings.hosts.get(&mirror.host.section).ok_or_else(|| mirror.host.lacks_token())?;
        let required = section.required_repo(mirror.host.platform, &mirror.path);
        Ok([None]
            .into_iter()
            .chain(required.map(Some))
            .map(|required| Self { mirror: mirror.clone(), required })
            .collect())
    }
}

impl Rules {
    /// Where the pull request for one of a project's mirrors is opened, if it gets one.
    pub fn pull_request_place(&self, mirror: &Repo, mirrors: &[Mirror]) -> Option<Repo> {
        if !self.opens_pull_requests() {
            return None;
        }
        let Some(path) = self.pull_request_repo.as_ref().and_then(|rule| rule.value.as_ref()) else {
            return Some(mirror.clone());
        };
        match mirrors.iter().find(|other| other.repo.path.eq_ignore_ascii_case(path)) {
            Some(named) => (named.repo == *mirror).then(|| mirror.clone()),
            None => (mirrors.first()?.repo == *mirror).then(|| mirror.sibling(path.clone())),
        }
    }
}

pub fn routes(mirror: &Mirror, event: &Event, settings: &Settings) -> Result<Vec<Route>, Problem> {
    let pushed = |name: String| -> Result<Option<(String, Duration)>, Problem> {
        let mut pushes = Vec::new();
        for remote in &mirror.remotes {
            pushes.extend(remote.pushed_as(&name)?.map(|there| (there, remote.delay)));
        }
        Ok(pushes.into_iter().min_by_key(|(_, delay)| *delay))
    };
    let branch = pushed(event.branch_ref())?;
    let branch = branch.and_then(|(name, delay)| Some((name.strip_prefix("refs/heads/")?.to_owned(), delay)));
    let awaited = if event.hook == Hook::ChangeMerged {
        let commit = event.branch_tip.as_ref().unwrap_or(&event.revision).clone();
        branch.clone().map(|(branch, delay)| (Awaited::InBranch { branch, commit }, delay))
    } else {
        pushed(event.change_ref())?.map(|(name, delay)| (Awaited::Ref { name, commit: event.revision.clone() }, delay))
    };
    let (awaited, delay) = awaited.unzip();
    let route = |source| Route {
        source,
        branch: branch.as_ref().map_or(&event.branch, |(name, _)| name).clone(),
        awaited: awaited.clone(),
        delay: delay.unwrap_or_default(),
        pull_request: None,
    };
    Ok(Source::all_of(&mirror.repo, settings)?.into_iter().map(route).collect())
}
