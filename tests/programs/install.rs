//! `g2p install`, `uninstall` and `generate`, on scratch sites.

mod chaining;
mod generate;
mod hooks;
pub mod plugin;
mod removal;
mod settings;

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use crate::support::home::{Home, Ran, program};

const HOOKS: [&str; 6] =
    ["patchset-created", "comment-added", "change-merged", "change-abandoned", "change-restored", "change-deleted"];
const HOOK: &str = "site/hooks/patchset-created";
const KEPT: &str = "site/hooks/patchset-created.before-g2p";
const RECORD: &str = "state/gerrit_to_platform/install.json";
const GERRIT_CONFIG: &str = "site/etc/gerrit.config";
const REMOTES: &str = "site/etc/replication.config";
const PYTHON: &str = "#!/opt/venv/bin/python3\nimport sys\nfrom gerrit_to_platform.patchset_created import app\n\
                      if __name__ == '__main__':\n    sys.exit(app())\n";
const OWN: &str = "#!/bin/sh\necho the site ran\n";

/// A home with a Gerrit site in `site/` that mirrors to github.com.
fn site() -> Home {
    let home = Home::new();
    home.write(GERRIT_CONFIG, "[gerrit]\n\tcanonicalWebUrl = https://review.example/\n");
    home.write(REMOTES, "[remote \"mirror\"]\n\turl = git@github.com:acme/${name}.git\n");
    home.write("site/plugins/hooks.jar", "");
    home.write("site/plugins/replication-3.10.jar", "");
    home
}

fn configure(home: &Home, lines: &str) {
    home.write(GERRIT_CONFIG, home.read(GERRIT_CONFIG) + lines);
}

fn install(home: &Home) -> Ran {
    home.g2p(&["install", "--site", "site"])
}

fn install_from(home: &Home, folder: &Path) -> Ran {
    Ran::of(home.command(folder.join("g2p")).args(["install", "--site", "site"]))
}

/// Runs a hook as Gerrit would, by its absolute path.
fn run(home: &Home, hook: &str, args: &[&str]) -> Ran {
    Ran::of(home.command(home.path(hook)).args(args))
}

/// Another process copies, because a file that this one had open for writing could not be run at once.
fn copy(home: &Home, from: &Path, to: &Path) {
    fs::create_dir_all(to.parent().unwrap()).unwrap();
    Ran::of(home.command("cp").arg("--remove-destination").args([from, to])).exits(0);
}

pub fn script(home: &Home, relative: &str, text: &str) {
    let draft = home.write("draft", text);
    fs::set_permissions(&draft, Permissions::from_mode(0o755)).unwrap();
    copy(home, &draft, &home.path(relative));
}

/// All the programs in another folder.
fn programs_in(home: &Home, relative: &str) -> PathBuf {
    let folder = home.path(relative);
    for name in HOOKS.into_iter().chain(["g2p"]) {
        copy(home, &program(name), &folder.join(name));
    }
    folder.canonicalize().unwrap()
}

fn link(home: &Home, relative: &str, target: impl AsRef<Path>) {
    let path = home.path(relative);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let _ = fs::remove_file(&path);
    symlink(target, path).unwrap();
}

fn target(home: &Home, relative: &str) -> PathBuf {
    fs::read_link(home.path(relative)).unwrap()
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

#[track_caller]
fn assert_ours(home: &Home, relative: &str, hook: &str) {
    assert_eq!(target(home, relative), program(hook).canonicalize().unwrap());
}

/// Every link, folder and file below a folder, with its target, or its mode and content.
fn tree(folder: &Path) -> BTreeMap<PathBuf, String> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let what = match fs::read_link(&path) {
            Ok(target) => format!("-> {}", target.display()),
            Err(_) if path.is_dir() => {
                found.extend(tree(&path));
                "folder".to_owned()
            }
            Err(_) => format!("{:o} {}", mode(&path), fs::read(&path).unwrap().escape_ascii()),
        };
        found.insert(path, what);
    }
    found
}

/// One hook of each sort that install moves aside.
fn crowded_site() -> Home {
    let home = site();
    script(&home, "venv/bin/patchset-created", PYTHON);
    link(&home, HOOK, "../../venv/bin/patchset-created");
    script(&home, "site/hooks/comment-added", OWN);
    script(&home, "site/hooks/shared.sh", OWN);
    link(&home, "site/hooks/change-merged", "shared.sh");
    link(&home, "site/hooks/change-abandoned", "gone");
    home
}

/// Install must fail with these words, having changed nothing.
#[track_caller]
fn assert_refused(home: &Home, words: &str) {
    let before = tree(&home.path(""));
    install(home).exits(2).says(words).says("hint:");
    assert_eq!(tree(&home.path("")), before);
}
