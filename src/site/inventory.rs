//! Everything that install and uninstall need to know, read before anything is decided.

use std::path::{Path, PathBuf};
use std::{env, fs};

use super::existing_hook::is_executable;
use super::hook_place::HookPlace;
use super::plugin::{NewJar, PluginFiles};
use super::record::{InstallRecord, Placed};
use super::starter::Starter;
use super::worker::RunningWorker;
use super::{CONFIG, Site, is_taken};
use crate::config::paths::Paths;
use crate::config::replication::Replication;
use crate::domain::event::Hook;
use crate::problem::Problem;

/// What both commands work from.
#[derive(Debug)]
pub struct Inventory {
    pub(super) site: PathBuf,
    pub(super) paths: Paths,
    /// The places that gerrit.config names.
    pub(super) places: Vec<HookPlace>,
    /// Places that it named at an earlier install.
    pub(super) former_places: Vec<HookPlace>,
    pub(super) record: Option<InstallRecord>,
    pub(super) site_link: SiteLink,
    pub(super) has_ini: bool,
    /// Whether the link to replication.config that the record names is as install made it.
    pub(super) replication_link_is_ours: bool,
    pub(super) plugin: PluginFiles,
    /// `None` also if the state folder is another site's.
    pub(super) worker: Option<RunningWorker>,
}

/// Where `site` in the state folder leads.
#[derive(Debug, PartialEq, Eq)]
pub enum SiteLink {
    Absent,
    Here,
    /// To a site that has moved or gone.
    Stale,
    Elsewhere(PathBuf),
    NotALink,
}

/// What only install needs.
#[derive(Debug)]
pub struct InstallInputs {
    /// The folder of our programs.
    pub(super) programs: PathBuf,
    /// `None` if there is an ini file.
    pub(super) starter: Option<Starter>,
    pub(super) has_own_replication: bool,
    pub(super) jar: Option<NewJar>,
    /// What would keep the installed hooks from working.
    pub(super) warnings: Vec<Problem>,
}

pub(super) fn record_file(paths: &Paths) -> PathBuf {
    paths.state.join("install.json")
}

impl Inventory {
    pub fn take(site: &Site, paths: &Paths) -> Result<Self, Problem> {
        let site_link = SiteLink::read(&paths.site_link(), site.dir());
        let is_other_sites = matches!(site_link, SiteLink::Elsewhere(_));
        let record = if is_other_sites { None } else { InstallRecord::read(&record_file(paths))? };
        let places: Vec<_> = Hook::ALL.into_iter().map(|hook| HookPlace::look(hook, site.hook_path(hook))).collect();
        let placed = record.iter().flat_map(|record| &record.hooks);
        let former = placed.filter(|placed| places.iter().all(|place| !is_same_place(&place.path, &placed.path)));
        let replication = record.as_ref().and_then(|record| record.replication.as_ref());
        Ok(Self {
            site: site.dir().to_owned(),
            paths: paths.clone(),
            former_places: former.map(|Placed { hook, path }| HookPlace::look(*hook, path.clone())).collect(),
            has_ini: is_taken(&paths.ini()),
            replication_link_is_ours: replication
                .is_some_and(|link| fs::read_link(&link.path).is_ok_and(|target| target == link.target)),
            plugin: PluginFiles::look(site),
            worker: RunningWorker::find(paths).filter(|_| !is_other_sites),
            places,
            record,
            site_link,
        })
    }
}

/// A site that has moved may still be reachable by its old name.
fn is_same_place(one: &Path, other: &Path) -> bool {
    let folder = |path: &Path| fs::canonicalize(path.parent()?).ok();
    one == other || (one.file_name() == other.file_name() && folder(one).is_some() && folder(one) == folder(other))
}

impl SiteLink {
    fn read(link: &Path, site: &Path) -> Self {
        match fs::canonicalize(link) {
            _ if !is_taken(link) => Self::Absent,
            _ if !link.is_symlink() => Self::NotALink,
            Ok(target) if target == site => Self::Here,
            Ok(target) if target.join(CONFIG).exists() => Self::Elsewhere(target),
            _ => Self::Stale,
        }
    }
}

impl InstallInputs {
    pub fn gather(site: &Site, paths: &Paths, jar: Option<&Path>) -> Result<Self, Problem> {
        let jar = jar.map(|jar| NewJar::read(jar, site)).transpose()?;
        let (own, etc) = (paths.own_replication(), site.dir().join("etc"));
        let has_remotes = own.exists() || etc.join("replication.config").exists() || etc.join("replication").is_dir();
        let starter = match (is_taken(&paths.ini()), has_remotes) {
            (true, _) => None,
            (false, false) => Some(Starter::for_mirrors(&Replication::default())?),
            (false, true) => {
                let paths = Paths { site: Some(site.dir().to_owned()), ..paths.clone() };
                Some(Starter::for_mirrors(&Replication::find(&paths)?)?)
            }
        };
        let mut warnings = site_warnings(site, jar.is_some() || is_taken(&site.plugin_jar()));
        if !has_remotes {
            let message = format!("{} has neither replication.config nor replication/", etc.display());
            warnings.push(Problem::usage(message, "set up replication to GitHub or GitLab"));
        }
        warnings.extend(unusual_folders(paths));
        Ok(Self { programs: programs()?, starter, has_own_replication: is_taken(&own), jar, warnings })
    }
}

/// The folder of the running `g2p`, provided that the hooks are there too.
fn programs() -> Result<PathBuf, Problem> {
    let hint = "keep all seven programs in one folder, as `cargo install` and the .deb do";
    let g2p = env::current_exe()
        .and_then(fs::canonicalize)
        .map_err(|error| Problem::usage(format!("cannot tell where g2p is: {error}"), hint))?;
    if g2p.to_str().is_none_or(|path| path.contains(char::is_control)) {
        let message = format!("the path {} is not plain text", g2p.display());
        return Err(Problem::usage(message, "move the programs to a folder with a simpler name"));
    }
    match Hook::ALL.iter().map(|hook| g2p.with_file_name(hook.name())).find(|program| !is_executable(program)) {
        Some(program) => Err(Problem::usage(format!("{} is missing or not executable", program.display()), hint)),
        None => Ok(g2p.parent().unwrap_or(&g2p).to_owned()),
    }
}

fn site_warnings(site: &Site, has_our_plugin: bool) -> Vec<Problem> {
    let dir = site.dir().display();
    let needed: &[&str] = if has_our_plugin { &["replication"] } else { &["hooks", "replication"] };
    let lacking = needed.iter().filter(|plugin| !site.has_plugin(plugin)).map(|plugin| {
        let hint = format!("add it with `java -jar gerrit.war init -d {dir} --batch --install-plugin={plugin}`");
        Problem::usage(format!("the {plugin} plugin is not in {dir}/plugins"), hint)
    });
    let no_url = site.web_url().is_none().then(|| {
        let message = format!("{dir}/{CONFIG} has no `canonicalWebUrl`");
        Problem::usage(message, "set it under [gerrit], so that hooks are told each change's address")
    });
    lacking.chain(no_url).collect()
}

/// Hooks get Gerrit's environment, not this shell's, and no `--config`.
fn unusual_folders(paths: &Paths) -> Vec<Problem> {
    let home = env::home_dir().unwrap_or_default();
    let folders = [(&paths.config, ".config", "XDG_CONFIG_HOME"), (&paths.state, ".local/state", "XDG_STATE_HOME")];
    let check = |(folder, under_home, variable): (&PathBuf, &str, &str)| {
        let usual = home.join(under_home).join("gerrit_to_platform");
        let is_linked = fs::canonicalize(&usual).is_ok_and(|real| fs::canonicalize(folder).is_ok_and(|it| it == real));
        (*folder != usual && !is_linked).then(|| {
            let message = format!("hooks look in {}, not in {}", usual.display(), folder.display());
            Problem::usage(message, format!("link the one to the other, unless Gerrit's own {variable} leads there"))
        })
    };
    folders.into_iter().filter_map(check).collect()
}
