//! Our optional Gerrit plugin: its jar, and etc/g2p.config, which tells it where g2p is.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::existing_hook::same_content;
use super::{Site, is_taken};
use crate::config::git::GitConfig;
use crate::config::paths::{Paths, absolute};
use crate::problem::Problem;
use crate::{text, text_file};

const NAME: &str = "g2p";
/// From the folder above the programs' own.
const BUNDLED_JAR: &str = "share/gerrit-to-platform/g2p.jar";
const MAX_MANIFEST_BYTES: u64 = 1 << 20;

/// What lies at SITE/plugins/g2p.jar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JarState {
    Missing,
    Ours,
    /// A sound jar, of some other plugin.
    Foreign,
    /// Cut short, unreadable, or no jar at all.
    Damaged,
}

impl JarState {
    pub fn at(path: &Path) -> Self {
        if !is_taken(path) {
            return Self::Missing;
        }
        read_jar(path).map_or(Self::Damaged, |bytes| Self::of(&bytes))
    }

    fn of(jar: &[u8]) -> Self {
        let names_us = |line: &str| line.strip_prefix("Gerrit-PluginName:").is_some_and(|name| name.trim() == NAME);
        match manifest(jar) {
            Some(manifest) if manifest.lines().any(names_us) => Self::Ours,
            Some(_) => Self::Foreign,
            None => Self::Damaged,
        }
    }
}

fn read_jar(path: &Path) -> Result<Vec<u8>, Problem> {
    // Opening a named pipe would wait for a writer.
    if path.exists() && !path.is_file() {
        return Err(Problem::usage(format!("{} is not a file", path.display()), "name the plugin's jar"));
    }
    text_file::read_bytes(path)
}

fn manifest(jar: &[u8]) -> Option<String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(jar)).ok()?;
    let mut bytes = Vec::new();
    archive.by_name("META-INF/MANIFEST.MF").ok()?.take(MAX_MANIFEST_BYTES).read_to_end(&mut bytes).ok()?;
    Some(text::decode(&bytes))
}

/// A jar of ours that is to go into a site.
#[derive(Debug)]
pub struct NewJar {
    pub(super) source: PathBuf,
    pub(super) bytes: Vec<u8>,
    /// The site has this very jar already.
    pub(super) is_in_place: bool,
}

impl NewJar {
    pub(super) fn read(source: &Path, site: &Site) -> Result<Self, Problem> {
        let bytes = read_jar(source)?;
        let what = match JarState::of(&bytes) {
            JarState::Ours => {
                let is_in_place = same_content(source, &site.plugin_jar());
                return Ok(Self { source: absolute(source), bytes, is_in_place });
            }
            JarState::Foreign => "is not our plugin: its manifest lacks `Gerrit-PluginName: g2p`",
            JarState::Damaged | JarState::Missing => "is no jar, or is cut short",
        };
        Err(Problem::usage(
            format!("{} {what}", source.display()),
            "give `--plugin` the g2p.jar that `mvn -f gerrit-plugin package` builds, or add `--no-plugin`",
        ))
    }
}

/// The jar that was shipped with the running program, if any.
pub fn bundled_jar() -> Option<PathBuf> {
    let program = env::current_exe().and_then(fs::canonicalize).ok()?;
    Some(program.parent()?.parent()?.join(BUNDLED_JAR)).filter(|jar| jar.exists())
}

/// The content of etc/g2p.config.
#[derive(Debug, PartialEq, Eq)]
pub struct PluginConfig {
    pub program: PathBuf,
    /// The folder of the ini file.
    pub config: PathBuf,
    pub state: PathBuf,
}

impl PluginConfig {
    pub(super) fn new(programs: &Path, paths: &Paths) -> Self {
        Self { program: programs.join("g2p"), config: paths.config.clone(), state: paths.state.clone() }
    }

    pub fn read(file: &Path) -> Result<Self, Problem> {
        let config = GitConfig::read(file)?;
        let path = |key: &str| {
            config.get(NAME, key).map(PathBuf::from).filter(|path| path.is_absolute()).ok_or_else(|| {
                let message = format!("{} has no absolute path as `{key}` under [{NAME}]", file.display());
                Problem::usage(message, "run `g2p install` again")
            })
        };
        Ok(Self { program: path("program")?, config: path("config")?, state: path("state")? })
    }

    pub(super) fn text(&self) -> Result<String, Problem> {
        let mut text = format!("# Tells the g2p plugin where g2p is. `g2p install` replaces this file.\n[{NAME}]\n");
        for (key, path) in [("program", &self.program), ("config", &self.config), ("state", &self.state)] {
            let plain = path.to_str().filter(|path| !path.contains(char::is_control)).ok_or_else(|| {
                Problem::usage(format!("the path {} is not plain text", path.display()), "give it a simpler name")
            })?;
            text += &format!("\t{key} = \"{}\"\n", plain.replace('\\', r"\\").replace('"', "\\\""));
        }
        Ok(text)
    }
}

impl Site {
    pub fn plugin_jar(&self) -> PathBuf {
        self.dir.join("plugins/g2p.jar")
    }

    pub fn plugin_config(&self) -> PathBuf {
        self.dir.join("etc/g2p.config")
    }

    /// Whether the site's plugin differs from the one that was shipped with this program.
    pub fn plugin_is_outdated(&self) -> bool {
        bundled_jar().is_some_and(|bundled| !same_content(&bundled, &self.plugin_jar()))
    }
}

/// The plugin's two files, as a site has them.
#[derive(Debug)]
pub(super) struct PluginFiles {
    pub jar: PathBuf,
    pub jar_state: JarState,
    pub has_folder: bool,
    pub config_file: PathBuf,
    pub has_config_file: bool,
    /// `None` unless the file is sound.
    pub config: Option<PluginConfig>,
}

impl PluginFiles {
    pub fn look(site: &Site) -> Self {
        let (jar, config_file) = (site.plugin_jar(), site.plugin_config());
        Self {
            jar_state: JarState::at(&jar),
            has_folder: jar.parent().is_some_and(is_taken),
            has_config_file: is_taken(&config_file),
            config: PluginConfig::read(&config_file).ok(),
            jar,
            config_file,
        }
    }
}
