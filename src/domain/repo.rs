//! Platforms, their hosts, and the repositories there.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Platform {
    GitHub,
    GitLab,
}

impl Platform {
    /// The platform that a name gives away.
    pub fn named_in(name: &str) -> Option<Self> {
        let name = name.to_lowercase();
        if name.contains("github") || name.ends_with(".ghe.com") {
            Some(Self::GitHub)
        } else {
            name.contains("gitlab").then_some(Self::GitLab)
        }
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// Names a host without holding its settings, so that queued work follows when they are mended.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Host {
    pub section: String,
    pub platform: Platform,
    /// From an https remote; an ssh port says nothing about the API.
    pub port: Option<u16>,
}

/// A repository on a platform.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Repo {
    pub host: Host,
    /// `owner/repo`; on GitLab, with any subgroups.
    pub path: String,
}

impl Repo {
    /// Another repository on the same host.
    pub fn sibling(&self, path: String) -> Self {
        Self { host: self.host.clone(), path }
    }
}

impl fmt::Display for Repo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.host.section, self.path)
    }
}
