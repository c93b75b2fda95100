//! Where to look for an event's workflows, and what each mirror must have before they start.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::mirrors::{Mirror, Repo};
use crate::config::settings::Settings;
use crate::event::{Event, Hook, Revision};
use crate::problem::Problem;

/// A repository whose workflows serve a mirror: the mirror itself, or the required repository.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Source {
    pub mirror: Repo,
    /// The required repository's path.
    pub required: Option<String>,
}

impl Source {
    /// The mirror itself, then its required repository.
    pub fn all_of(mirror: &Repo, settings: &Settings) -> Result<Vec<Self>, Problem> {
        let required = settings.host(&mirror.host)?.required_repo(mirror.host.platform, &mirror.path);
        Ok([None]
            .into_iter()
            .chain(required.map(Some))
            .map(|required| Self { mirror: mirror.clone(), required })
            .collect())
    }

    pub fn repo(&self) -> Repo {
        self.required.clone().map_or_else(|| self.mirror.clone(), |path| self.mirror.sibling(path))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.required {
            Some(_) => write!(f, "{} for {}", self.repo(), self.mirror.path),
            None => self.mirror.fmt(f),
        }
    }
}

/// What replication must have brought.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Awaited {
    Ref { name: String, commit: Revision },
    InBranch { branch: String, commit: Revision },
}

impl fmt::Display for Awaited {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ref { name, .. } => f.write_str(name),
            Self::InBranch { branch, commit } => write!(f, "commit {} on {branch}", commit.as_str()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    pub source: Source,
    /// The change's branch, under the name that it has in the mirror.
    pub branch: String,
    /// `None` if no remote ever pushes it.
    pub awaited: Option<Awaited>,
    /// How long the replication plugin waits before it pushes.
    pub delay: Duration,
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
    };
    Ok(Source::all_of(&mirror.repo, settings)?.into_iter().map(route).collect())
}
