//! GitHub and GitLab behind one small interface.

mod api;
mod app;
mod github;
mod gitlab;
mod quota;
mod slots;

use std::time::Duration;

pub use api::{Ask, Client, Turn, Urgency};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

use crate::config::host::Platform;
use crate::http::{Class, Fault, Reply, Trouble};
use crate::plan::inputs::Inputs;
use crate::plan::route::Awaited;
use crate::plan::selection::{Choice, Workflow};
use crate::time::Time;

pub struct Listing {
    pub workflows: Vec<Workflow>,
    /// Where they run.
    pub branch: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunLink {
    pub id: u64,
    pub url: Option<String>,
}

pub enum Start {
    /// Older GitHub Enterprise Servers do not say which run they started.
    Started(Option<RunLink>),
    /// The workflow's own rules left no job.
    NothingToRun,
}

/// A run in the platform's list.
pub struct Listed {
    pub link: RunLink,
    pub name: String,
    /// On our clock, to within a second or two.
    pub created: Time,
}

impl Listed {
    /// `None` for a run without a name, which nothing can be told from.
    fn of(reply: &Reply, link: RunLink, name: Option<String>, created: &str) -> Option<Self> {
        Some(Self { link, name: name?, created: reply.local_time(Time::parse(created)?, Time::now()) })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conclusion {
    Passed,
    Failed,
    Cancelled,
    Skipped,
    /// It ended without a verdict.
    Unclear,
}

pub struct Progress {
    /// `None` while the run goes on.
    pub conclusion: Option<Conclusion>,
    pub took: Option<Duration>,
}

macro_rules! on_platform {
    ($client:ident.$call:ident($($argument:expr),*)) => {
        match $client.platform() {
            Platform::GitHub => github::$call($client, $($argument),*).await,
            Platform::GitLab => gitlab::$call($client, $($argument),*).await,
        }
    };
}

impl Client {
    /// The workflows that run on `branch`, or on the default branch. `None` if the repository answers 404.
    pub async fn workflows(&self, ask: Ask<'_>, branch: Option<&str>) -> Result<Option<Listing>, Fault> {
        on_platform!(self.workflows(ask, branch))
    }

    /// A workflow's file, as it is on the default branch.
    pub async fn file(&self, ask: Ask<'_>, name: &str) -> Result<Vec<u8>, Fault> {
        on_platform!(self.file(ask, name))
    }

    pub async fn has(&self, ask: Ask<'_>, awaited: &Awaited) -> Result<bool, Fault> {
        on_platform!(self.has(ask, awaited))
    }

    pub async fn start(&self, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Start, Fault> {
        on_platform!(self.start(turn, choice, inputs))
    }

    /// The runs that may be of this workflow and began about `since` or later.
    pub async fn runs_since(&self, ask: Ask<'_>, choice: &Choice, since: Time) -> Result<Vec<Listed>, Fault> {
        on_platform!(self.runs_since(ask, choice, since))
    }

    pub async fn progress(&self, ask: Ask<'_>, run: u64) -> Result<Progress, Fault> {
        on_platform!(self.progress(ask, run))
    }

    pub async fn failed_jobs(&self, ask: Ask<'_>, run: u64) -> Result<Vec<String>, Fault> {
        on_platform!(self.failed_jobs(ask, run))
    }

    pub async fn cancel(&self, turn: &Turn, run: u64) -> Result<(), Fault> {
        on_platform!(self.cancel(turn, run))
    }

    /// Tries the credential on a repository, without changing anything.
    pub async fn access(&self, ask: Ask<'_>) -> Result<Access, Fault> {
        on_platform!(self.access(ask))
    }
}

/// What a credential can do, as far as the platform tells.
#[derive(Default)]
pub struct Access {
    pub expires: Option<Time>,
    /// Why starting runs would be refused.
    pub obstacle: Option<Trouble>,
}

/// How far the clocks may differ when we ask the server for what is new.
const CLOCK_MARGIN: Duration = Duration::from_mins(10);

fn span(from: Option<&str>, to: Option<&str>) -> Option<Duration> {
    Some(Time::parse(to?)?.since(Time::parse(from?)?))
}

/// Both platforms send a file as base64 in `content`.
fn content(reply: &Reply, service: &str) -> Result<Vec<u8>, Fault> {
    let file: serde_json::Value = reply.json(service)?;
    let bytes = file["content"].as_str().and_then(|text| STANDARD.decode(text.replace(['\n', '\r'], "")).ok());
    bytes.ok_or_else(|| Fault::new(Class::Permanent, format!("{service} sent no readable file"), "check `api_url`"))
}
