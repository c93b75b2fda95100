//! Whether to believe an event's link. Without `[gerrit] url`, the account's password goes where the link leads.

use crate::config::git::GitConfig;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::{settings, value};
use crate::domain::event::{Notice, Origin};

/// What this site knows of its Gerrit.
pub struct OwnGerrit {
    /// The public one if that is known; without a final slash.
    address: Option<String>,
    may_have_account: bool,
}

impl OwnGerrit {
    pub fn read(paths: &Paths, ini: Option<&Ini>) -> Self {
        let config = paths.again().site.and_then(|site| GitConfig::read(&site.join("etc/gerrit.config")).ok());
        let public = config.as_ref().and_then(|config| config.get("gerrit", "canonicalWebUrl")).map(String::from);
        let set = ini.and_then(|ini| ini.get("gerrit", "url")).map(|entry| entry.word());
        let sound = public.into_iter().chain(set).find(|address| value::web_address(address).is_ok());
        Self {
            address: sound.map(|address| address.trim_end_matches('/').to_owned()),
            may_have_account: ini.is_none_or(|ini| settings::username(ini).is_some()),
        }
    }

    /// Our plugin and the server behind a checked host key are Gerrit itself. Others may only pass events on.
    pub fn is_speaking(origin: Origin) -> bool {
        matches!(origin, Origin::Plugin | Origin::Stream)
    }

    /// The link to keep for an event that was passed on. Without one, the event waits until `[gerrit] url` is set.
    pub fn link(&self, notice: &Notice, origin: Origin) -> Option<String> {
        match &self.address {
            Some(address) => Some(format!("{address}/c/{}/+/{}", notice.project, notice.number?)),
            None => notice.url.clone().filter(|_| origin == Origin::Ingest && !self.may_have_account),
        }
    }
}
