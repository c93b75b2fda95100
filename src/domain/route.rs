//! Where to look for an event's workflows, and what each mirror must have before they start.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::domain::event::Revision;
use crate::domain::pull_request::Plan;
use crate::domain::repo::Repo;

/// A repository whose workflows serve a mirror: the mirror itself, or the required repository.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Source {
    pub mirror: Repo,
    /// The required repository's path.
    pub required: Option<String>,
}

impl Source {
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
    /// It takes the place of the source's verify workflows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pull_request: Option<Box<Plan>>,
}
