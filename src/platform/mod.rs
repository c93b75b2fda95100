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
mod findings;
mod github;
mod gitlab;
pub mod imports;
mod live;
mod pipelines;
mod probes;
pub mod pulls;
mod quota;
mod reads;
mod slots;
pub mod temporary;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

pub use api::{Ask, Client, Turn, Urgency};

use crate::clock;
use crate::config::settings::Settings;
use crate::domain::inputs::Inputs;
use crate::domain::lookup::{Dispatch, FailedJob, ListedRun, Listing, Progress, RunLink, RunStatus};
use crate::domain::repo::{Host, Platform};
use crate::domain::route::Awaited;
use crate::domain::selection::Choice;
use crate::http::{Http, Reply, RequestError};
use crate::problem::Problem;
use crate::secret::scrub;
use crate::store::Store;
use crate::text::{excerpt, one_line};
use crate::time::Time;

impl Client {
    /// The workflows that run on `branch`, or on the default branch.
    pub async fn workflows(&self, ask: Ask<'_>, branch: Option<&str>) -> Result<Listing, RequestError> {
        on_platform!(self.workflows(ask, branch))
    }

    /// `is_hinted` says that there is reason to expect a yes.
    pub async fn has(&self, ask: Ask<'_>, awaited: &Awaited, is_hinted: bool) -> Result<bool, RequestError> {
        if !self.probes.may_ask(ask.repo, &awaited.to_string(), is_hinted, clock::now()) {
            return Ok(false);
        }
        let has = on_platform!(self.has(ask, awaited))?;
        if has {
            self.probes.arrived(ask.repo);
        } else {
            self.probes.refused(ask.repo, &awaited.to_string());
        }
        Ok(has)
    }

    /// An error is never the workflow's fault.
    pub async fn start(&self, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Dispatch, RequestError> {
        on_platform!(self.start(turn, choice, inputs))
    }

    /// The runs that may be of this workflow and began about `since` or later.
    pub async fn runs_since(&self, ask: Ask<'_>, choice: &Choice, since: Time) -> Result<Vec<ListedRun>, RequestError> {
        let since = clock::to_wall(since) - CLOCK_MARGIN;
        on_platform!(self.runs_since(ask, choice, since))
    }

    /// Without its failed jobs.
    pub async fn progress(&self, ask: Ask<'_>, run: u64) -> Result<Progress, RequestError> {
        on_platform!(self.progress(ask, run))
    }

    /// The jobs that failed or, of a run that was cancelled, those that were cut short.
    pub async fn failed_jobs(&self, ask: Ask<'_>, run: u64, status: RunStatus) -> Result<Vec<FailedJob>, RequestError> {
        let mut jobs = on_platform!(self.failed_jobs(ask, run, status))?;
        jobs.truncate(MAX_FAILED_JOBS);
        Ok(jobs)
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

const REPOSITORY_GONE: &str = "bring the repository back, or give the credential access to it again";
const MAX_FAILED_JOBS: usize = 20;
/// How far the clocks may differ when we ask the server for what is new.
const CLOCK_MARGIN: Duration = Duration::from_mins(10);

fn span(from: Option<&str>, to: Option<&str>) -> Option<Duration> {
    Some(Time::parse(to?)?.since(Time::parse(from?)?))
}

/// `None` for a run without a name, which nothing can be told from.
fn listed(
    reply: &Reply,
    link: RunLink,
    name: Option<String>,
    branch: Option<String>,
    created: &str,
) -> Option<ListedRun> {
    Some(ListedRun { link, name: name?, branch, created: reply.local_time(Time::parse(created)?, clock::now()) })
}

/// A job's or a step's name is its author's to choose, and is stored.
fn short_name(name: &str) -> String {
    excerpt(&one_line(&scrub(name)), 100)
}
