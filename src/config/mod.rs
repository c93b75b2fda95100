//! The site's two files: gerrit_to_platform.ini, and the replication plugin's configuration.

pub mod events;
pub mod git;
pub mod host;
pub mod import;
pub mod ini;
mod interpolation;
mod keys;
pub mod keywords;
pub mod mirrors;
pub mod paths;
pub mod refspec;
pub mod remote_url;
pub mod replication;
pub mod routes;
pub mod rules;
pub mod secret_source;
pub mod settings;
pub mod stamp;
pub mod store;
pub mod value;
pub mod webhooks;

use std::path::PathBuf;

use crate::domain::repo::Host;
use host::{Credential, HostSettings};
use ini::Ini;
use paths::Paths;
use replication::Replication;
use secret_source::SecretSource;
use settings::Settings;

use crate::problem::Problem;
use crate::secret::Secret;

#[derive(Debug)]
pub struct Config {
    pub settings: Settings,
    pub replication: Replication,
}

impl Config {
    pub fn load(paths: &Paths) -> Result<Self, Problem> {
        let ini = Ini::read(&paths.ini())?.unless_empty()?;
        Ok(Self { settings: Settings::read(&ini)?, replication: Replication::find(paths)? })
    }

    /// For planning without the network: the ini file is optional, and every host counts as having a token.
    pub fn load_offline(paths: &Paths) -> Result<Self, Problem> {
        let ini = Ini::read_if_present(&paths.ini())?;
        let (mut settings, replication) = (Settings::read(&ini)?, Replication::find(paths)?);
        for (remote, url) in replication.urls() {
            let Ok(host) = settings.host_at(remote, url) else { continue };
            let blank = HostSettings::read(&Ini::default(), &host.section)?;
            let section = settings.hosts.entry(host.section).or_insert(blank);
            section.credential = Some(Credential::Token(SecretSource::Inline(Secret::new(String::new()))));
        }
        Ok(Self { settings, replication })
    }

    /// The files and folders, besides the ini file, that this was read from or refers to.
    pub fn sources(&self) -> Vec<PathBuf> {
        [self.replication.sources.clone(), self.settings.secret_files()].concat()
    }
}

impl Settings {
    /// A host's section, provided that it has a way to sign in.
    pub fn host(&self, host: &Host) -> Result<&HostSettings, Problem> {
        let settings = self.section(host)?;
        settings.token_fault.clone().map_or(Ok(settings), Err)
    }

    /// A host without a token is no mirror. One whose token is malformed is a mirror that we cannot read.
    fn section(&self, host: &Host) -> Result<&HostSettings, Problem> {
        let has_token = |settings: &&HostSettings| settings.credential.is_some() || settings.token_fault.is_some();
        self.hosts.get(&host.section).filter(has_token).ok_or_else(|| host.lacks_token())
    }
}
