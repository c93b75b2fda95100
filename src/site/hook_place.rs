//! One hook's place in the site, with what install keeps beside it.
//!
//! hooks/chain.sh and every later release rely on these names.

use std::fs;
use std::path::{Path, PathBuf};

use super::existing_hook::{ExistingHook, Form, same_content};
use super::{entries, is_taken, with_suffix};
use crate::domain::event::Hook;

const KEPT_SUFFIX: &str = ".before-g2p";
const ALIAS_FOLDER: &str = "before-g2p";
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

#[derive(Debug)]
pub struct HookPlace {
    pub hook: Hook,
    pub path: PathBuf,
    pub present: ExistingHook,
    /// What is at [`Self::kept_path`].
    pub kept: ExistingHook,
    /// `present` is `kept` over again, as when configuration management puts the old hook back.
    pub is_kept_already: bool,
    /// A free name for `kept`, should something newer need its place.
    pub spare_path: PathBuf,
    pub has_alias: bool,
    /// Other links in the folder that lead through this path.
    pub dependents: Vec<PathBuf>,
    /// The folders above that do not exist, outermost first.
    pub missing_folders: Vec<PathBuf>,
}

impl HookPlace {
    pub fn look(hook: Hook, path: PathBuf) -> Self {
        let kept_path = with_suffix(&path, KEPT_SUFFIX);
        let (present, kept) = (ExistingHook::at(&path, hook), ExistingHook::at(&kept_path, hook));
        let mut spares = (1_u64..).map(|number| with_suffix(&kept_path, &format!(".{number}")));
        let mut missing_folders: Vec<_> =
            path.ancestors().skip(1).take_while(|folder| !is_taken(folder)).map(PathBuf::from).collect();
        missing_folders.reverse();
        let neighbours = path.parent().map(entries).unwrap_or_default();
        Self {
            hook,
            is_kept_already: present.form == kept.form
                && (present.form != Form::File || (present.state == kept.state && same_content(&path, &kept_path))),
            spare_path: spares.find(|spare| !is_taken(spare)).unwrap_or_default(),
            has_alias: fs::read_link(alias(&path).0).is_ok_and(|target| target == alias(&path).1),
            dependents: neighbours.into_iter().filter(|other| leads_through(other, &path)).collect(),
            missing_folders,
            present,
            kept,
            path,
        }
    }

    /// Where the earlier hook waits. In the same folder, relative links and `dirname $0` still work.
    pub fn kept_path(&self) -> PathBuf {
        with_suffix(&self.path, KEPT_SUFFIX)
    }

    /// A link that gives the kept hook its old name, and that link's target.
    pub fn alias(&self) -> (PathBuf, PathBuf) {
        alias(&self.path)
    }
}

fn alias(path: &Path) -> (PathBuf, PathBuf) {
    let name = path.file_name().unwrap_or_default();
    (path.with_file_name(ALIAS_FOLDER).join(name), with_suffix(&Path::new("..").join(name), KEPT_SUFFIX))
}

fn leads_through(link: &Path, path: &Path) -> bool {
    let place = |path: &Path| Some(fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?));
    let next = |link: &PathBuf| place(&link.parent()?.join(fs::read_link(link).ok()?));
    let wanted = place(path);
    std::iter::successors(place(link), next).skip(1).take(MAX_LINKS).any(|hop| Some(hop) == wanted)
}
