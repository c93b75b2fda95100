//! The store, the queue, and what the worker needs of the machine.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nix::unistd::{AccessFlags, access};

use super::Listener;
use crate::config::paths::Paths;
use crate::problem::Problem;
use crate::store::Store;
use crate::worker::health::Health;

const NETWORK_FILE_SYSTEMS: [&str; 13] = [
    "nfs",
    "nfs4",
    "cifs",
    "smb3",
    "smbfs",
    "9p",
    "afs",
    "ceph",
    "lustre",
    "glusterfs",
    "fuse.glusterfs",
    "fuse.sshfs",
    "fuse.s3fs",
];
/// Programs that often head a container, and that wait for no children but their own.
const NO_REAPERS: [&str; 7] = ["java", "sleep", "tail", "cat", "node", "python", "g2p"];

pub fn check(paths: &Paths, procfs: &Path, out: &mut dyn Listener) {
    match store(paths, procfs) {
        Err(problem) => out.on("store").problem(problem),
        Ok((health, shared)) => {
            out.on("store").ok(format!("{} is writable, local and sound", paths.state.display()));
            if let Some(name) = shared {
                out.on("store").ok(format!("PostgreSQL at {name} can be written to"));
            }
            for node in health.nodes.iter().filter(|node| node.alive) {
                out.on("node").ok(format!("the worker of {} is alive", node.name));
            }
            if health.problems.is_empty() {
                out.on("queue").ok(format!("{} jobs are waiting, and none is stuck", health.queue.waiting));
            }
            health.problems.into_iter().for_each(|problem| out.on("queue").problem(problem));
        }
    }
    first_process(procfs, out);
}

/// Also gives the name of a shared store.
fn store(paths: &Paths, procfs: &Path) -> Result<(Health, Option<String>), Problem> {
    let nearest = paths.state.ancestors().find_map(|folder| folder.canonicalize().ok()).unwrap_or_default();
    let is_writable = |path: &Path| access(path, AccessFlags::W_OK).is_ok();
    let file = Store::file(paths);
    if !nearest.is_dir() || !is_writable(&nearest) || (file.exists() && !is_writable(&file)) {
        let message =
            format!("{} is not writable, so hooks deliver directly and nothing is retried", paths.state.display());
        return Err(Problem::failed(message, "give it to Gerrit's user, or set XDG_STATE_HOME for Gerrit"));
    }
    let mounts = fs::read_to_string(procfs.join("self/mounts")).unwrap_or_default();
    if let Some(kind) = file_system(&mounts, &nearest).filter(|kind| NETWORK_FILE_SYSTEMS.contains(kind)) {
        let message =
            format!("{} is on a network file system ({kind}), where SQLite's locks fail", paths.state.display());
        return Err(Problem::failed(message, "set XDG_STATE_HOME for Gerrit to a local disk"));
    }
    if file.metadata().is_ok_and(|meta| meta.permissions().mode() & 0o077 != 0) {
        return Err(Problem::failed(format!("{} is open to other users", file.display()), "run `chmod 600` on it"));
    }
    let store = Store::open_existing(paths)?;
    store.iter().try_for_each(Store::check)?;
    Ok((Health::read(paths)?, store.and_then(|store| store.shared_name().map(String::from))))
}

/// The type of the innermost mount that holds `folder`.
fn file_system<'a>(mounts: &'a str, folder: &Path) -> Option<&'a str> {
    let mount = |line: &'a str| {
        let mut fields = line.split(' ').skip(1);
        Some((fields.next()?.replace("\\040", " "), fields.next()?))
    };
    let holding = mounts.lines().filter_map(mount).filter(|(point, _)| folder.starts_with(point));
    holding.max_by_key(|(point, _)| point.len()).map(|(_, kind)| kind)
}

/// A worker that a hook has started is an orphan, and the first process must collect it when it ends.
fn first_process(procfs: &Path, out: &mut dyn Listener) {
    let Ok(name) = fs::read_to_string(procfs.join("1/comm")) else { return };
    let name = name.trim();
    let is_uncollected = |process: &fs::DirEntry| {
        fs::read_to_string(process.path().join("stat")).is_ok_and(|stat| stat.contains("(g2p) Z 1 "))
    };
    let zombies = fs::read_dir(procfs).into_iter().flatten().flatten().filter(is_uncollected).count();
    // Even a good init takes a moment, so a few prove nothing.
    if NO_REAPERS.contains(&name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')) || zombies >= 100 {
        out.on("init").warn(
            format!("the first process, `{name}`, reaps no children, so each worker that ends stays as a zombie"),
            "start the container with an init (`docker run --init`), or run `g2p worker` as a sidecar",
        );
    } else {
        out.on("init").ok(format!("the first process, `{name}`, seems to reap the workers that end"));
    }
}
