//! Whether Gerrit will run our programs.

use super::{Listener, Verdict};
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::event::Hook;
use crate::site::{HookState, Site};

pub fn find_site(paths: &Paths, out: &mut dyn Listener) -> Option<Site> {
    // A site that came from the Python package has only the link to its replication.config.
    let by_link = || Some(paths.own_replication().canonicalize().ok()?.ancestors().nth(2)?.to_owned());
    let Some(dir) = paths.site.clone().or_else(|| by_link().filter(|dir| Site::open(dir).is_ok())) else {
        out.on("site").skip("the Gerrit site is unknown, so its hooks are not checked", "give `--site DIR`");
        return None;
    };
    Site::open(&dir).map_err(|problem| out.on("site").problem(problem)).ok()
}

pub fn check(site: &Site, config: Option<&Config>, out: &mut dyn Listener) {
    let dir = site.dir().display();
    match site.require_owner("doctor") {
        Ok(()) => out.on("site").ok(dir.to_string()),
        Err(problem) => {
            out.on("site").warn(problem.message, "run this as that user: hooks read their settings and state")
        }
    }
    // Some sites push to their mirrors by other means.
    for (plugin, verdict) in [("hooks", Verdict::Fail), ("replication", Verdict::Warn)] {
        if site.has_plugin(plugin) {
            out.on("plugin").ok(format!("the {plugin} plugin is installed"));
        } else {
            let cure = format!("run `java -jar gerrit.war init -d {dir} --batch --install-plugin={plugin}`");
            out.on("plugin").say(verdict, format!("the {plugin} plugin is not in {dir}/plugins"), Some(cure));
        }
    }
    for hook in Hook::ALL {
        let state = site.hook_state(hook);
        let message = format!("{} is {state}", site.hook_path(hook).display());
        let cure = format!("run `g2p install --site {dir}`");
        match state {
            HookState::Ours | HookState::Chained => out.on("hook").ok(message),
            HookState::Missing if hook == Hook::ChangeAbandoned => {
                out.on("hook").warn(format!("{message}, so abandoning cancels nothing"), cure);
            }
            _ => out.on("hook").fail(message, cure),
        }
    }
    match (site.web_url(), config.and_then(|config| config.settings.gerrit.url.as_ref())) {
        (Some(url), _) => out.on("web-url").ok(format!("canonicalWebUrl is {url}")),
        (None, Some(url)) => out.on("web-url").ok(format!("canonicalWebUrl is not set, so links begin with {url}")),
        (None, None) => out.on("web-url").fail(
            "gerrit.canonicalWebUrl is not set, so hooks get no link to the change",
            "set it in etc/gerrit.config, or set `url` under [gerrit]",
        ),
    }
}
