//! How hooks and workers find each other, through three files in the state folder.
//!
//! The worker holds `worker.lock` and reads the pipe `inbox.wake`. A hook appends its event and then writes to the
//! pipe; if nobody reads it, the hook starts a worker. That one waits for the lock under `successor.lock`, so
//! however many hooks race, one successor stays. A worker closes the pipe before its last look at the inbox.
//! So every event is seen either by that look or by a successor. Locks and readers die with their process.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::stat::Mode;
use tokio::net::unix::pipe;

use crate::config::paths::Paths;
use crate::problem::Problem;

pub const WORKER_LOCK: &str = "worker.lock";
pub const SUCCESSOR_LOCK: &str = "successor.lock";
const PIPE: &str = "inbox.wake";
/// A worker that listens here knows no inbox, so a hook must not count on it.
const PIPE_OF_FORMAT_1: &str = "worker.wake";
/// How long a worker may take to finish its requests and make room.
pub const HANDOVER: Duration = Duration::from_secs(40);
pub const EARLIER_WORKER: &str = "an earlier release's `g2p worker` is still using it, and new events wait until that is restarted from this release";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Call {
    /// There is work.
    Work = b'w' as isize,
    /// A worker that a hook started should make room for one that an administrator has.
    GiveWay = b'q' as isize,
}

fn open_pipe(paths: &Paths, name: &str) -> Option<File> {
    let pipe = OpenOptions::new().write(true).custom_flags(nix::libc::O_NONBLOCK).open(paths.state.join(name)).ok()?;
    pipe.metadata().is_ok_and(|meta| meta.file_type().is_fifo()).then_some(pipe)
}

pub fn is_listening(paths: &Paths) -> bool {
    open_pipe(paths, PIPE).is_some()
}

/// The running worker's process id.
pub fn worker_id(paths: &Paths) -> Option<u32> {
    std::fs::read_to_string(paths.state.join(WORKER_LOCK)).ok()?.trim().parse().ok().filter(|_| is_listening(paths))
}

/// Whether a worker heard it. A full pipe has calls enough.
pub fn call(paths: &Paths, call: Call) -> bool {
    let written = open_pipe(paths, PIPE).map(|mut pipe| pipe.write(&[call as u8]));
    written.is_some_and(|written| written.err().is_none_or(|error| error.kind() == io::ErrorKind::WouldBlock))
}

/// Has an earlier release's worker look whether its program was replaced, and leave if a hook started it.
/// Says whether there is one.
pub fn retire_earlier_release(paths: &Paths) -> bool {
    let Some(mut pipe) = open_pipe(paths, PIPE_OF_FORMAT_1) else { return false };
    let _ = pipe.write(&[Call::GiveWay as u8]);
    true
}

/// Wakes the worker, or starts one.
pub fn summon(paths: &Paths) -> Result<(), Problem> {
    if call(paths, Call::Work) {
        return Ok(());
    }
    let program = g2p_program();
    let mut command = Command::new(&program);
    command.args(["worker", "--background", "--config"]).arg(&paths.config);
    // Gerrit reads a hook's output to its end, and the hook's folder is a repository that may be deleted.
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).current_dir("/").env_remove("GIT_DIR");
    command.env("XDG_STATE_HOME", paths.state.parent().unwrap_or(&paths.state));
    command.spawn().map(drop).map_err(|error| cannot_start(&program, &error))
}

/// The `g2p` in this program's folder.
pub fn g2p_program() -> PathBuf {
    std::env::current_exe().unwrap_or_default().with_file_name("g2p")
}

pub fn cannot_start(g2p: &Path, error: &io::Error) -> Problem {
    let message = format!("cannot start {}: {error}", g2p.display());
    Problem::failed(message, "install g2p in the folder of the hook programs")
}

/// Leaves the session of whoever started this process, and closes what they left open.
pub fn detach() {
    let _ = nix::unistd::setsid();
    let listing = std::fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    let inherited: Vec<i32> = listing.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for descriptor in inherited.into_iter().filter(|descriptor| *descriptor > 2) {
        let _ = nix::unistd::close(descriptor);
    }
}

/// `None` if another process has it.
pub fn try_lock(paths: &Paths, name: &str) -> Result<Option<File>, Problem> {
    let path = paths.state.join(name);
    let open =
        || paths.create_state().and_then(|()| OpenOptions::new().create(true).append(true).mode(0o600).open(&path));
    let file = open().map_err(|error| unusable(path.clone(), &error))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(std::fs::TryLockError::WouldBlock) => Ok(None),
        Err(std::fs::TryLockError::Error(error)) => Err(unusable(path, &error)),
    }
}

/// Only for the holder of the worker's lock.
pub fn listen(paths: &Paths) -> Result<pipe::Receiver, Problem> {
    let path = paths.state.join(PIPE);
    let _ = std::fs::remove_file(paths.state.join(PIPE_OF_FORMAT_1));
    let open = || {
        if !path.metadata().is_ok_and(|meta| meta.file_type().is_fifo()) {
            let _ = std::fs::remove_file(&path);
            nix::unistd::mkfifo(&path, Mode::S_IRUSR | Mode::S_IWUSR)?;
        }
        // As a writer too, it never reads an end of file.
        pipe::Receiver::from_file(OpenOptions::new().read(true).write(true).open(&path)?)
    };
    open().map_err(|error| unusable(path.clone(), &error))
}

fn unusable(path: PathBuf, error: &io::Error) -> Problem {
    Problem::failed(format!("cannot use {}: {error}", path.display()), "put the state folder on a local, writable disk")
}
