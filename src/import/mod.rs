//! The way back: a pull request on a mirror becomes a change in Gerrit, and the two are kept in step.
//!
//! An import looks at both sides, asks [`plan`] for the next step, takes it, and looks again. No step is harmed by
//! being repeated, so it needs no memory but the two sides themselves.

mod cache;
mod chain;
mod comment;
mod cutoff;
mod description;
pub mod git;
pub mod gitreview;
pub mod journal;
mod known;
pub mod link;
mod look;
pub mod message;
mod obstacle;
pub mod outcome;
mod plan;
pub mod poll;
mod record;
mod repository;
pub mod standalone;
mod steps;
mod trust;
mod upload;

use crate::clock;
use crate::config::host::Pace;
use crate::config::import::ImportSettings;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::domain::repo::Repo;
use crate::gerrit::Gerrit;
use crate::gerrit::imports::lacks_account;
use crate::platform::{Ask, Client, Urgency};
use crate::problem::Problem;
use crate::store::{ImportKey, Store};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    /// Gives way to starting runs when the platform's allowance is low.
    Worker,
    Command {
        is_dry: bool,
        may_overwrite: bool,
    },
}

/// One of a project's mirrors, whose pull requests are imported.
#[derive(Clone, Debug, PartialEq)]
pub struct Watched {
    pub project: String,
    pub repo: Repo,
    pub settings: ImportSettings,
}

impl Watched {
    /// Its name in the store. Both platforms ignore case.
    pub fn name(&self) -> String {
        self.repo.to_string().to_lowercase()
    }

    pub fn key(&self, number: u64) -> ImportKey {
        ImportKey { repository: self.name(), number, project: self.project.clone() }
    }
}

/// What imports work with.
#[derive(Clone, Copy)]
pub struct Tools<'a> {
    pub paths: &'a Paths,
    pub settings: &'a Settings,
    pub store: &'a Store,
    pub gerrit: &'a Gerrit<'a>,
    pub client: &'a Client,
}

/// One look at one pull request, with all that follows from it.
struct Import<'a> {
    store: &'a Store,
    gerrit: &'a Gerrit<'a>,
    client: &'a Client,
    project: &'a str,
    repo: &'a Repo,
    number: u64,
    settings: &'a ImportSettings,
    /// The one that CI votes on.
    label: &'a str,
    pace: Pace,
    manner: Manner,
}

impl<'a> Import<'a> {
    fn new(tools: Tools<'a>, watched: &'a Watched, number: u64, manner: Manner) -> Result<Self, Problem> {
        let Tools { settings, store, gerrit, client, .. } = tools;
        settings.username().ok_or_else(lacks_account)?;
        let (repo, label) = (&watched.repo, settings.report.vote.as_deref().unwrap_or("Verified"));
        let pace = settings.host(&repo.host)?.pace(&repo.host);
        Ok(Self {
            store,
            gerrit,
            client,
            project: &watched.project,
            repo,
            number,
            settings: &watched.settings,
            label,
            pace,
            manner,
        })
    }

    fn ask(&self) -> Ask<'_> {
        let urgency = if self.manner == Manner::Worker { Urgency::Background } else { Urgency::Dispatch };
        Ask { repo: &self.repo.path, since: clock::now(), urgency }
    }

    fn is_dry(&self) -> bool {
        matches!(self.manner, Manner::Command { is_dry: true, .. })
    }

    fn topic(&self) -> String {
        format!("{}{}", link::topic_prefix(self.repo.host.platform, self.project), self.number)
    }

    fn noun(&self) -> &'static str {
        link::noun(self.repo.host.platform)
    }
}
