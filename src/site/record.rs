//! install.json in the state folder: what install did that the site itself does not show.
//!
//! The replaced hooks are not in here but beside their old place, so losing this file loses none of them.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::domain::event::Hook;
use crate::problem::Problem;
use crate::text_file;

/// Goes up only if an earlier release would misread the file. Unknown fields are ignored.
const VERSION: u64 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct InstallRecord {
    /// Every folder that our programs were linked from.
    pub programs: Vec<PathBuf>,
    /// Every place that was given a hook, also if gerrit.config names another by now.
    pub hooks: Vec<Placed>,
    /// The folders made for hooks and the plugin, outermost first.
    pub folders: Vec<PathBuf>,
    /// The link to replication.config, if install made it.
    pub replication: Option<Link>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Placed {
    pub hook: Hook,
    pub path: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub path: PathBuf,
    pub target: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u64,
    #[serde(flatten)]
    record: T,
}

impl InstallRecord {
    pub fn read(file: &Path) -> Result<Option<Self>, Problem> {
        if !file.exists() {
            return Ok(None);
        }
        let damaged = |error: serde_json::Error| {
            let hint = "remove it and run this again; the hooks that install replaced are not in it";
            Problem::usage(format!("{} is damaged: {error}", file.display()), hint)
        };
        let Versioned::<serde_json::Value> { version, record } =
            serde_json::from_str(&text_file::read(file)?).map_err(damaged)?;
        if version > VERSION {
            let message = format!("{} has version {version}, and this release reads up to {VERSION}", file.display());
            return Err(Problem::usage(message, "use the g2p that wrote it, or a later one"));
        }
        serde_json::from_value(record).map(Some).map_err(damaged)
    }

    pub fn to_json(&self) -> Result<String, Problem> {
        let json = serde_json::to_string_pretty(&Versioned { version: VERSION, record: self }).map_err(|error| {
            Problem::usage(format!("cannot record the site's paths: {error}"), "give its folders names in UTF-8")
        })?;
        Ok(json + "\n")
    }
}

/// Appends what the list lacks.
pub fn remember<T: PartialEq>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    for item in items {
        if !list.contains(&item) {
            list.push(item);
        }
    }
}
