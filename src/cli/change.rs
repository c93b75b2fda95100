//! A change as typed on a command line, and the Gerrit that it is on.

use std::str::FromStr;

use crate::config::paths::Paths;
use crate::config::settings::GerritSettings;
use crate::event::{ChangeNumber, ChangeUrl};
use crate::gerrit::Gerrit;
use crate::http::Http;
use crate::problem::Problem;
use crate::site::Site;
use crate::store::Store;

#[derive(Clone)]
pub struct ChangeArg {
    pub number: ChangeNumber,
    pub link: Option<ChangeUrl>,
}

impl FromStr for ChangeArg {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let link = ChangeUrl::parse(text.trim(), None).ok();
        let number = link.as_ref().map(|link| link.number).or_else(|| text.trim().parse().ok());
        Ok(Self { number: number.ok_or("give a change's number or its link")?, link })
    }
}

/// By `[gerrit] url`, else the given link, else the site's own address, else the latest event's link.
pub fn gerrit<'a>(
    http: &'a Http,
    settings: &'a GerritSettings,
    paths: &Paths,
    link: Option<&ChangeUrl>,
) -> Result<Gerrit<'a>, Problem> {
    Gerrit::find(http, settings, link).or_else(|unknown| {
        let of_site = || Site::open(paths.site.as_ref()?).ok()?.web_url()?.parse().ok();
        let of_event =
            || Store::open_existing(paths).ok()??.latest(None, 1).ok()?.pop()?.notice.link()?.base.parse().ok();
        Ok(Gerrit::at(http, settings, of_site().or_else(of_event).ok_or(unknown)?))
    })
}
