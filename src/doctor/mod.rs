//! Every way in which a set-up can look right and do nothing. Nothing here changes anything.

mod events;
mod gerrit;
mod gitlab;
mod hooks;
mod imports;
mod machine;
mod people;
mod platforms;
mod plugin;
mod pull_requests;
mod remotes;
mod root_file;
mod settings;
mod webhooks;

use std::path::Path;

use serde::Serialize;

use crate::config::Config;
use crate::config::paths::Paths;
use crate::problem::Problem;
use crate::site::Site;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    /// It could not be checked.
    Skip,
    Warn,
    Fail,
}

#[derive(Serialize)]
pub struct Check {
    pub check: &'static str,
    pub status: Verdict,
    pub message: String,
    pub cure: Option<String>,
}

/// Receives each check as it is made.
pub trait Listener {
    fn checked(&mut self, check: Check);
    fn progress(&mut self, done: usize, total: usize);
}

/// Reports under one check's name.
struct Topic<'a> {
    listener: &'a mut dyn Listener,
    name: &'static str,
}

impl dyn Listener + '_ {
    fn on(&mut self, name: &'static str) -> Topic<'_> {
        Topic { listener: self, name }
    }
}

impl Topic<'_> {
    fn say(self, status: Verdict, message: impl Into<String>, cure: Option<String>) {
        self.listener.checked(Check { check: self.name, status, message: message.into(), cure });
    }

    fn ok(self, message: impl Into<String>) {
        self.say(Verdict::Ok, message, None);
    }

    fn skip(self, message: impl Into<String>, cure: impl Into<String>) {
        self.say(Verdict::Skip, message, Some(cure.into()));
    }

    fn warn(self, message: impl Into<String>, cure: impl Into<String>) {
        self.say(Verdict::Warn, message, Some(cure.into()));
    }

    fn fail(self, message: impl Into<String>, cure: impl Into<String>) {
        self.say(Verdict::Fail, message, Some(cure.into()));
    }

    fn problem(self, problem: impl Into<Problem>) {
        let Problem { message, hint, .. } = problem.into();
        self.fail(message, hint);
    }

    fn trouble(self, subject: impl std::fmt::Display, trouble: Problem) {
        self.fail(format!("{subject}: {}", trouble.message), trouble.hint);
    }
}

/// Gerrit's own repositories have no workflows.
const INTERNAL: [&str; 2] = ["All-Projects", "All-Users"];

/// What to ask Gerrit and the platforms about.
struct Scope {
    projects: Vec<String>,
    /// The command line named the projects.
    is_named: bool,
    has_plugin: bool,
    trusted_uploaders: Vec<String>,
    wants_findings: bool,
}

/// `projects` narrows the checks that call a platform; `procfs` is where Linux describes mounts and processes.
pub async fn examine(paths: &Paths, projects: &[String], procfs: &Path, out: &mut dyn Listener) {
    let site = hooks::find_site(paths, out);
    let config = Config::load(paths);
    if let Some(site) = &site {
        hooks::check(site, config.as_ref().ok(), out);
        plugin::check_files(site, paths, out);
    }
    settings::check(paths, &config, out);
    machine::check(paths, procfs, out);
    let Ok(config) = config else { return };
    events::check(&config.settings, paths, site.as_ref(), out).await;
    webhooks::check(&config, paths, out);
    let known = site.as_ref().map(Site::projects).unwrap_or_default();
    remotes::check(&config, &known, projects, out);
    let scope = Scope {
        projects: match projects {
            [] => known.iter().filter(|project| !INTERNAL.contains(&project.as_str())).cloned().collect(),
            _ => projects.to_vec(),
        },
        is_named: !projects.is_empty(),
        has_plugin: site.is_some_and(|site| site.plugin_jar().exists()),
        trusted_uploaders: config.settings.projects.trusted_names(),
        wants_findings: config.settings.report.findings,
    };
    pull_requests::check_settings(&config, &scope.projects, out);
    gerrit::check(&config, paths, &scope, out).await;
    platforms::check(&config, &scope, out).await;
    imports::check(&config, paths, &scope, out).await;
}
