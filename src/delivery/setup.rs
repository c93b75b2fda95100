//! What every step works with: one reading of the configuration, and the clients built from it.

use std::rc::Rc;

use crate::config::Config;
use crate::config::settings::Settings;
use crate::domain::event::Notice;
use crate::domain::repo::Host;
use crate::domain::selection::Workflow;
use crate::gerrit::Gerrit;
use crate::http::Http;
use crate::platform::{Client, Clients};
use crate::problem::Problem;
use crate::store::Store;

pub enum Mode {
    Worker,
    /// Someone is waiting, so replication is not waited for.
    Foreground,
    /// Everything up to starting a run.
    DryRun,
    /// A dry run with these workflows in every repository, and no network.
    Offline(Vec<Workflow>),
}

impl Mode {
    pub fn is_dry(&self) -> bool {
        matches!(self, Self::DryRun | Self::Offline(_))
    }
}

pub struct Setup {
    pub config: Config,
    pub mode: Mode,
    http: Rc<Http>,
    clients: Clients,
}

impl Setup {
    pub fn new(config: Config, mode: Mode, http: Rc<Http>, store: Rc<Store>) -> Self {
        Self { config, mode, clients: Clients::new(http.clone(), store), http }
    }

    pub fn settings(&self) -> &Settings {
        &self.config.settings
    }

    /// Without an account there is nobody to tell, so runs are not followed either.
    pub fn reports(&self) -> bool {
        self.settings().gerrit.account.is_some() && !self.mode.is_dry()
    }

    pub fn client(&self, host: &Host) -> Result<Rc<Client>, Problem> {
        self.clients.of(self.settings(), host)
    }

    pub fn gerrit(&self, notice: &Notice) -> Result<Gerrit<'_>, Problem> {
        Gerrit::find(&self.http, &self.settings().gerrit, notice.link().as_ref())
    }
}
