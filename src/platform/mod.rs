//! GitHub and GitLab behind one small interface.

macro_rules! on_platform {
    ($client:ident.$call:ident($($argument:expr),*)) => {
        match $client.platform() {
            Platform::GitHub => github::$call($client, $($argument),*).await,
            Platform::GitLab => gitlab::$call($client, $($argument),*).await,
        }
    };
}

pub mod access;
mod api;
mod app;
mod github;
mod gitlab;
mod quota;
mod slots;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

pub use api::{Ask, Client, Turn, Urgency};
use serde::{Deserialize, Serialize};

use crate::clock;
use crate::config::settings::Settings;
use crate::domain::inputs::Inputs;
use crate::domain::repo::{Host, Platform};
use crate::domain::route::Awaited;
use crate::domain::selection::{Choice, Workflow};
use crate::http::{Http, Reply, RequestError};
use crate::problem::Problem;
use crate::store::Store;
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
        Some(Self { link, name: name?, created: reply.local_time(Time::parse(created)?, clock::now()) })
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

impl Client {
    /// The workflows that run on `branch`, or on the default branch. `None` if the repository answers 404.
    pub async fn workflows(&self, ask: Ask<'_>, branch: Option<&str>) -> Result<Option<Listing>, RequestError> {
        on_platform!(self.workflows(ask, branch))
    }

    pub async fn has(&self, ask: Ask<'_>, awaited: &Awaited) -> Result<bool, RequestError> {
        on_platform!(self.has(ask, awaited))
    }

    pub async fn start(&self, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Start, RequestError> {
        on_platform!(self.start(turn, choice, inputs))
    }

    /// The runs that may be of this workflow and began about `since` or later.
    pub async fn runs_since(&self, ask: Ask<'_>, choice: &Choice, since: Time) -> Result<Vec<Listed>, RequestError> {
        on_platform!(self.runs_since(ask, choice, since))
    }

    pub async fn progress(&self, ask: Ask<'_>, run: u64) -> Result<Progress, RequestError> {
        on_platform!(self.progress(ask, run))
    }

    pub async fn failed_jobs(&self, ask: Ask<'_>, run: u64) -> Result<Vec<String>, RequestError> {
        on_platform!(self.failed_jobs(ask, run))
    }

    pub async fn cancel(&self, turn: &Turn, run: u64) -> Result<(), RequestError> {
        on_platform!(self.cancel(turn, run))
    }
}

/// One client per host, made when it is first needed.
pub struct Clients {
    http: Rc<Http>,
    store: Rc<Store>,
    made: RefCell<HashMap<Host, Rc<Client>>>,
}

impl Clients {
    pub fn new(http: Rc<Http>, store: Rc<Store>) -> Self {
        Self { http, store, made: RefCell::default() }
    }

    pub fn of(&self, settings: &Settings, host: &Host) -> Result<Rc<Client>, Problem> {
        if let Some(client) = self.made.borrow().get(host) {
            return Ok(client.clone());
        }
        let client = Rc::new(Client::new(self.http.clone(), self.store.clone(), host, settings.host(host)?)?);
        self.made.borrow_mut().insert(host.clone(), client.clone());
        Ok(client)
    }
}

/// How far the clocks may differ when we ask the server for what is new.
const CLOCK_MARGIN: Duration = Duration::from_mins(10);

fn span(from: Option<&str>, to: Option<&str>) -> Option<Duration> {
    Some(Time::parse(to?)?.since(Time::parse(from?)?))
}
