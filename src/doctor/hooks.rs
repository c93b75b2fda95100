//! Whether Gerrit will run our programs.

use std::path::{Path, PathBuf};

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
    let has_our_plugin = site.plugin_jar().exists();
    let has_other_source = config.is_some_and(|config| config.settings.events.is_some())
        && !Hook::ALL.into_iter().any(|hook| site.hook_state(hook).runs_ours());
    let runs_hooks = !has_other_source && (site.has_plugin("hooks") || !has_our_plugin);
    if runs_hooks {
        plugin(site, "hooks", Verdict::Fail, out);
    }
    // Some sites push to their mirrors by other means.
    plugin(site, "replication", Verdict::Warn, out);
    if runs_hooks {
        Hook::ALL.into_iter().for_each(|each| hook(site, each, has_our_plugin, out));
    }
    if let Some(place) = site.hides_reply_text() {
        out.on("comments").problem(place.problem(
            "`publishPatchSetLevelComment` is false, so a keyword in a reply from the web UI never reaches us",
            "remove that line, and restart Gerrit",
        ));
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

fn plugin(site: &Site, name: &str, if_missing: Verdict, out: &mut dyn Listener) {
    let dir = site.dir().display();
    if site.has_plugin(name) {
        out.on("plugin").ok(format!("the {name} plugin is installed"));
    } else {
        let cure = format!("run `java -jar gerrit.war init -d {dir} --batch --install-plugin={name}`");
        out.on("plugin").say(if_missing, format!("the {name} plugin is not in {dir}/plugins"), Some(cure));
    }
}

fn hook(site: &Site, hook: Hook, has_our_plugin: bool, out: &mut dyn Listener) {
    let state = site.hook_state(hook);
    if let Some(program) = stranded_program(&site.hook_path(hook), hook).filter(|_| state == HookState::Own) {
        let message = format!("g2p is missing beside {}, so its events only wait", program.display());
        return out.on("hook").fail(message, "put all seven programs into one folder");
    }
    let message = format!("{} is {state}", site.hook_path(hook).display());
    let cure = format!("run `g2p install --site {}`", site.dir().display());
    let is_harmless = matches!(state, HookState::Missing | HookState::Own);
    match loss_without(hook) {
        _ if state.runs_ours() => out.on("hook").ok(message),
        _ if is_harmless && has_our_plugin => out.on("hook").ok(format!("{message}; our plugin brings this event")),
        Some(loss) if is_harmless => out.on("hook").warn(format!("{message}, so {loss}"), cure),
        _ => out.on("hook").fail(message, cure),
    }
}

/// The program of ours that a link leads to, if `g2p` has gone from its folder.
fn stranded_program(link: &Path, hook: Hook) -> Option<PathBuf> {
    const SIGN: &[u8] = b"gerrit_to_platform.ini";
    let program =
        link.canonicalize().ok().filter(|it| it.ends_with(hook.name()) && !it.with_file_name("g2p").exists())?;
    let bytes = std::fs::read(&program).ok().filter(|bytes| bytes.contains(&0))?;
    bytes.windows(SIGN.len()).any(|window| window == SIGN).then_some(program)
}

/// What a site gives up by leaving out an optional hook. `None` for the hooks that it needs.
fn loss_without(hook: Hook) -> Option<&'static str> {
    match hook {
        Hook::PatchsetCreated | Hook::CommentAdded | Hook::ChangeMerged => None,
        Hook::ChangeAbandoned => Some("abandoning cancels nothing"),
        Hook::ChangeRestored => Some("restoring verifies nothing"),
        Hook::ChangeDeleted => Some("deleting a change cancels nothing"),
    }
}
