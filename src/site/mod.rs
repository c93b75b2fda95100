//! A Gerrit site on this machine, and how our hooks get into it and out again.
//!
//! `inventory` looks, `install` and `uninstall` decide, and `plan` acts.

pub mod account;
mod existing_hook;
mod hook_place;
pub mod install;
pub mod inventory;
mod locate;
mod owner;
pub mod plan;
pub mod plugin;
mod record;
mod script;
mod starter;
pub mod uninstall;
mod worker;
mod wrapper;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

pub use existing_hook::{HookState, is_executable};
pub use locate::locate;

use crate::config::git::GitConfig;
use crate::config::value::boolean;
use crate::domain::event::Hook;
use crate::problem::{Place, Problem};
use crate::text_file;

const CONFIG: &str = "etc/gerrit.config";

#[derive(Debug)]
pub struct Site {
    dir: PathBuf,
    config: GitConfig,
}

impl Site {
    pub fn open(dir: &Path) -> Result<Self, Problem> {
        let file = dir.join(CONFIG);
        if !dir.is_dir() || !file.try_exists().map_err(|error| text_file::unreadable(&file, &error))? {
            let message = format!("{} is no Gerrit site: it has no {CONFIG}", dir.display());
            return Err(Problem::usage(message, "give `--site` the folder that `gerrit.war init -d` was given"));
        }
        let dir = fs::canonicalize(dir).map_err(|error| text_file::unreadable(dir, &error))?;
        Ok(Self { config: GitConfig::read(&dir.join(CONFIG))?, dir })
    }

    /// Absolute, with links resolved.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// `gerrit.canonicalWebUrl`.
    pub fn web_url(&self) -> Option<&str> {
        self.setting("gerrit", "canonicalWebUrl")
    }

    /// The line of gerrit.config that keeps the text of replies from the web UI out of Gerrit's events, if any.
    pub fn hides_reply_text(&self) -> Option<&Place> {
        let entry = self.config.entries.iter().rfind(|entry| {
            (entry.section.as_str(), entry.subsection.as_deref()) == ("event", Some("comment-added"))
                && entry.key.eq_ignore_ascii_case("publishPatchSetLevelComment")
        })?;
        (boolean(entry.value.as_deref()?) == Ok(false)).then_some(&entry.place)
    }

    /// Whether plugins/ holds `NAME.jar` or `NAME-VERSION.jar`.
    pub fn has_plugin(&self, name: &str) -> bool {
        let is_version = |text: &str| text.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit());
        entries(&self.dir.join("plugins")).iter().filter(|file| file.is_file()).any(|file| {
            let rest = file.file_name().and_then(|file| file.to_str()?.strip_suffix(".jar")?.strip_prefix(name));
            rest.is_some_and(|rest| rest.is_empty() || rest.strip_prefix('-').is_some_and(is_version))
        })
    }

    /// The names of the repositories under `gerrit.basePath`.
    pub fn projects(&self) -> Vec<String> {
        let base = self.dir.join(self.setting("gerrit", "basePath").unwrap_or("git"));
        let (mut folders, mut projects) = (vec![base.clone()], Vec::new());
        while let Some(folder) = folders.pop() {
            match folder.strip_prefix(&base).ok().and_then(|name| name.to_str()?.strip_suffix(".git")) {
                Some(name) => projects.push(name.to_owned()),
                // A link could lead in a circle.
                None if folder != base && folder.is_symlink() => {}
                None => folders.extend(entries(&folder)),
            }
        }
        projects.sort();
        projects
    }

    /// The file that Gerrit runs for a hook.
    pub fn hook_path(&self, hook: Hook) -> PathBuf {
        // The plugin takes a relative path from Gerrit's working directory, which gerrit.sh makes the site.
        let folder = self.dir.join(self.setting("hooks", "path").unwrap_or("hooks"));
        folder.join(self.setting("hooks", name_key(hook)).unwrap_or(hook.name())).components().collect()
    }

    pub fn hook_state(&self, hook: Hook) -> HookState {
        existing_hook::ExistingHook::at(&self.hook_path(hook), hook).state
    }

    /// Waits for any other install or uninstall, whose changes would falsify a plan. Dropping the file lets go.
    pub fn lock(&self) -> Option<File> {
        // Some network file systems cannot lock a folder, which is no reason to refuse.
        File::open(&self.dir).ok().filter(|folder| folder.lock().is_ok())
    }

    fn setting(&self, section: &str, key: &str) -> Option<&str> {
        self.config.get(section, key).filter(|value| !value.is_empty())
    }
}

/// The key under `[hooks]` that renames a hook.
fn name_key(hook: Hook) -> &'static str {
    match hook {
        Hook::PatchsetCreated => "patchsetCreatedHook",
        Hook::CommentAdded => "commentAddedHook",
        Hook::ChangeMerged => "changeMergedHook",
        Hook::ChangeAbandoned => "changeAbandonedHook",
        Hook::ChangeRestored => "changeRestoredHook",
        Hook::ChangeDeleted => "changeDeletedHook",
    }
}

/// What a folder holds, in order; nothing if it cannot be listed.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// Unlike `Path::exists`, true of a dangling link.
fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut text = path.as_os_str().to_owned();
    text.push(suffix);
    text.into()
}
