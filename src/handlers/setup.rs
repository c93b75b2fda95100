//! What every job works with: one reading of the configuration, and the clients built from it.

use std::rc::Rc;

use crate::config::Config;
use crate::config::settings::Settings;
use crate::domain::decide::Timing;
use crate::domain::event::Notice;
use crate::domain::repo::Host;
use crate::domain::selection::Workflow;
use crate::gerrit::Gerrit;
use crate::http::Http;
use crate::platform::{Client, Clients};
use crate::problem::Problem;
use crate::queue::Kind;
use crate::store::Store;

pub enum Mode {
    Worker,
    /// Someone is waiting, so replication is not waited for.
    Foreground,
    /// Someone is waiting to hear whether their request is accepted. The worker does the rest.
    Admitting,
    /// Everything up to starting a run.
    DryRun,
    /// A dry run with these workflows in every repository, and no network.
    Offline(Vec<Workflow>),
}

impl Mode {
    /// The jobs that a process in this mode takes.
    pub fn kinds(&self) -> &'static [Kind] {
        match self {
            Self::Worker => &Kind::ALL,
            Self::Foreground => &Kind::ALL_BUT_POLLS,
            Self::Admitting => &[Kind::Admit],
            Self::DryRun | Self::Offline(_) => &[Kind::Admit, Kind::Discover],
        }
    }
}

pub struct Setup {
    pub config: Config,
    pub mode: Mode,
    pub http: Rc<Http>,
    clients: Clients,
}

impl Setup {
    pub fn new(config: Config, mode: Mode, http: Rc<Http>, store: Rc<Store>) -> Self {
        Self { config, mode, clients: Clients::new(http.clone(), store), http }
    }

    pub fn settings(&self) -> &Settings {
        &self.config.settings
    }

    pub fn timing(&self) -> Timing {
        Timing { poll_interval: self.settings().report.poll_interval, deadline: self.settings().report.deadline }
    }

    pub fn client(&self, host: &Host) -> Result<Rc<Client>, Problem> {
        self.clients.of(self.settings(), host)
    }

    pub fn gerrit(&self, notice: &Notice) -> Result<Gerrit<'_>, Problem> {
        Gerrit::find(&self.http, &self.settings().gerrit, notice.link().as_ref())
    }
}
