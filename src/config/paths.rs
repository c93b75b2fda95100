//! Where settings, state and the Gerrit site are.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::{env, io};

use directories::BaseDirs;

use crate::problem::Problem;

const FOLDER: &str = "gerrit_to_platform";

/// All absolute: the worker does not keep the working directory of whoever starts it.
#[derive(Clone, Debug)]
pub struct Paths {
    pub config: PathBuf,
    pub state: PathBuf,
    pub site: Option<PathBuf>,
}

impl Paths {
    pub fn find(config: Option<&Path>) -> Result<Self, Problem> {
        let folders = BaseDirs::new();
        let config = match config {
            Some(folder) => absolute(folder),
            None => xdg(folders.as_ref().map(BaseDirs::config_dir), "XDG_CONFIG_HOME")?,
        };
        let state = xdg(folders.as_ref().and_then(BaseDirs::state_dir), "XDG_STATE_HOME")?;
        Ok(Self { config, state, site: None }.again())
    }

    /// With the site looked up anew: Gerrit's word, else the one that a hook or `g2p install` has left.
    pub fn again(&self) -> Self {
        Self { site: gerrit_site().or_else(|| fs::read_link(self.site_link()).ok()), ..self.clone() }
    }

    /// What this state folder is called among those that share a store.
    pub fn node(&self) -> String {
        let host = nix::unistd::gethostname().unwrap_or_default();
        format!("{}:{}", host.to_string_lossy(), self.state.display())
    }

    pub fn site_link(&self) -> PathBuf {
        self.state.join("site")
    }

    pub fn worker_log(&self) -> PathBuf {
        self.state.join("worker.log")
    }

    pub fn create_state(&self) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.state)
    }

    pub fn ini(&self) -> PathBuf {
        self.config.join("gerrit_to_platform.ini")
    }

    pub fn own_replication(&self) -> PathBuf {
        self.config.join("replication.config")
    }
}

/// Gerrit sets `GERRIT_SITE` for its hooks.
pub fn gerrit_site() -> Option<PathBuf> {
    env::var_os("GERRIT_SITE").filter(|site| !site.is_empty()).map(|site| absolute(Path::new(&site)))
}

pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// A path as written in a file: `~/` is the home folder, and a relative one starts from `base`.
pub fn resolve(written: &str, base: &Path) -> PathBuf {
    match (written.strip_prefix("~/"), env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => base.join(written),
    }
}

/// `directories` finds nothing for a user without a home folder, as in a container, even if the variable is set.
fn xdg(found: Option<&Path>, variable: &str) -> Result<PathBuf, Problem> {
    let set = || env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    let base = found.map(absolute).or_else(set);
    let base = base.ok_or_else(|| Problem::usage("this user has no home folder", format!("set HOME or {variable}")))?;
    Ok(base.join(FOLDER))
}
