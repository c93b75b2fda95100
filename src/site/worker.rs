//! The running worker, as uninstall sees it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::entries;
use crate::config::paths::Paths;
use crate::wake::worker_id;

/// A worker finishes the requests under way first.
const STOP_TIMEOUT: Duration = Duration::from_secs(40);
const STOP_POLL: Duration = Duration::from_millis(20);

#[derive(Clone, Debug)]
pub struct RunningWorker {
    pub id: u32,
    state: PathBuf,
    /// A hook or the plugin started it, on this machine, so nothing will start it again.
    pub is_ours_to_stop: bool,
}

impl RunningWorker {
    pub fn find(paths: &Paths) -> Option<Self> {
        let (id, state) = (worker_id(paths)?, fs::canonicalize(&paths.state).ok()?);
        let arguments = fs::read(format!("/proc/{id}/cmdline")).unwrap_or_default();
        let is_background = arguments.split(|&byte| byte == 0).any(|argument| argument == b"--background");
        Some(Self { id, is_ours_to_stop: is_background && uses(id, &state), state })
    }

    pub fn stop(&self) -> io::Result<()> {
        let pid = Pid::from_raw(self.id.try_into().map_err(io::Error::other)?);
        if uses(self.id, &self.state) {
            kill(pid, Signal::SIGTERM).or_else(|error| if error == Errno::ESRCH { Ok(()) } else { Err(error) })?;
        }
        let began = Instant::now();
        while uses(self.id, &self.state) {
            if began.elapsed() > STOP_TIMEOUT {
                return Err(io::Error::other(format!("it still runs after {} s", STOP_TIMEOUT.as_secs())));
            }
            thread::sleep(STOP_POLL);
        }
        Ok(())
    }
}

/// Whether a process has a file open in the folder. The id of a worker in another container is someone else's here.
fn uses(id: u32, folder: &Path) -> bool {
    let descriptors = entries(Path::new(&format!("/proc/{id}/fd")));
    descriptors.iter().filter_map(|descriptor| fs::read_link(descriptor).ok()).any(|file| file.starts_with(folder))
}
