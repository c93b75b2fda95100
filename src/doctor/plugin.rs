//! Our Gerrit plugin, on a site that has it.

use std::path::Path;

use super::Listener;
use crate::config::paths::Paths;
use crate::gerrit::Gerrit;
use crate::site::plugin::{JarState, PluginConfig};
use crate::site::{Site, is_executable};

pub fn check_files(site: &Site, paths: &Paths, out: &mut dyn Listener) {
    let (jar, install) = (site.plugin_jar(), format!("run `g2p install --site {}`", site.dir().display()));
    let (topic, shown) = (out.on("plugin"), jar.display());
    match JarState::at(&jar) {
        JarState::Missing => return,
        JarState::Ours if site.plugin_is_outdated() => {
            topic.warn(format!("{shown} is not the one that came with this g2p"), &install)
        }
        JarState::Ours => topic.ok(format!("{shown} is our plugin")),
        JarState::Foreign => topic.fail(format!("{shown} is some other plugin"), "move it away"),
        JarState::Damaged => {
            topic.fail(format!("{shown} is unreadable, or no jar"), format!("{install} with `--plugin JAR`"))
        }
    }
    let file = site.plugin_config();
    match PluginConfig::read(&file).map(|config| mismatch(&config, paths)) {
        Ok(None) => out.on("plugin").ok(format!("{} leads to these settings and this queue", file.display())),
        Ok(Some(what)) => out.on("plugin").fail(format!("{}: {what}", file.display()), install),
        Err(problem) => out.on("plugin").fail(problem.message, install),
    }
}

fn mismatch(config: &PluginConfig, paths: &Paths) -> Option<String> {
    if !is_executable(&config.program) {
        return Some(format!("`program` is {}, which is missing or not executable", config.program.display()));
    }
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folders = [("config", &config.config, &paths.config), ("state", &config.state, &paths.state)];
    let (key, theirs, ours) = folders.into_iter().find(|(_, theirs, ours)| real(theirs) != real(ours))?;
    Some(format!("`{key}` is {}, but this command uses {}", theirs.display(), ours.display()))
}

pub async fn check_loaded(gerrit: &Gerrit<'_>, out: &mut dyn Listener) {
    match gerrit.has_loaded_plugin().await {
        Ok(true) => out.on("plugin").ok("Gerrit has loaded our plugin"),
        Ok(false) => out.on("plugin").fail(
            "Gerrit has not loaded our plugin",
            "wait a minute or restart Gerrit, then look for `g2p` in its logs/error_log",
        ),
        Err(error) => out.on("plugin").skip(
            format!("cannot tell whether Gerrit has loaded our plugin: {}", error.problem.message),
            error.problem.hint,
        ),
    }
}
