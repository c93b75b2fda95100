//! Finding Gerrit when no event says where it is.

use super::Site;
use crate::config::paths::Paths;
use crate::config::settings::GerritSettings;
use crate::domain::event::ChangeUrl;
use crate::gerrit::Gerrit;
use crate::http::Http;
use crate::problem::Problem;
use crate::store::Store;

/// By `[gerrit] url`, else the given link, else the site's own address, else the latest event's link.
pub fn locate<'a>(
    http: &'a Http,
    settings: &'a GerritSettings,
    paths: &Paths,
    link: Option<&ChangeUrl>,
) -> Result<Gerrit<'a>, Problem> {
    Gerrit::find(http, settings, link).or_else(|unknown| {
        let of_site = || Site::open(paths.site.as_ref()?).ok()?.web_url()?.parse().ok();
        let of_event = || Store::open_current(paths)?.latest(None, 1).ok()?.pop()?.notice.link()?.base.parse().ok();
        Ok(Gerrit::at(http, settings, of_site().or_else(of_event).ok_or(unknown)?))
    })
}
