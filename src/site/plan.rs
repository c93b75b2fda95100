//! Changes to files, decided beforehand, and how they are carried out.
//!
//! Whatever is put in place is first completed under another name and then renamed, so an interruption leaves
//! nothing half written, and the same command can finish the job.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use super::with_suffix;
use super::worker::RunningWorker;
use crate::problem::Problem;

#[derive(Debug, Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    pub warnings: Vec<Problem>,
    /// What is left for the administrator to do.
    pub next: Option<String>,
}

/// One line of the plan. A step without actions says what is left as it is.
#[derive(Debug)]
pub struct Step {
    pub verb: &'static str,
    pub text: String,
    pub(super) actions: Vec<Action>,
}

#[derive(Debug)]
pub(super) enum Action {
    /// Creates or replaces `path`, having moved what is there to `keep`, if given.
    Put {
        path: PathBuf,
        content: Content,
        keep: Option<PathBuf>,
    },
    Move {
        from: PathBuf,
        to: PathBuf,
    },
    Remove(PathBuf),
    MakeFolder {
        path: PathBuf,
        mode: u32,
    },
    RemoveFolderIfEmpty(PathBuf),
    StopWorker(RunningWorker),
}

#[derive(Debug)]
pub(super) enum Content {
    Link(PathBuf),
    File { bytes: Vec<u8>, mode: u32 },
}

impl Plan {
    pub(super) fn add(&mut self, verb: &'static str, text: String, actions: impl IntoIterator<Item = Action>) {
        self.steps.push(Step { verb, text, actions: actions.into_iter().collect() });
    }

    pub(super) fn keep(&mut self, path: &Path, why: impl std::fmt::Display) {
        self.add("keep", format!("{}: {why}", path.display()), []);
    }

    pub fn changes_anything(&self) -> bool {
        self.steps.iter().any(|step| !step.actions.is_empty())
    }
}

impl Step {
    pub fn carry_out(&self) -> Result<(), Problem> {
        self.actions.iter().try_for_each(|action| action.carry_out().map_err(|error| action.failure(&error)))
    }
}

impl Action {
    /// Puts something into a folder that only its user may enter, making that if need be.
    pub(super) fn put_private(path: PathBuf, content: Content) -> [Self; 2] {
        [Self::make_parent(&path, 0o700), Self::Put { path, content, keep: None }]
    }

    pub(super) fn make_parent(path: &Path, mode: u32) -> Self {
        Self::MakeFolder { path: path.parent().unwrap_or(path).to_owned(), mode }
    }

    fn path(&self) -> Option<&Path> {
        match self {
            Self::Put { path, .. } | Self::Move { to: path, .. } | Self::MakeFolder { path, .. } => Some(path),
            Self::Remove(path) | Self::RemoveFolderIfEmpty(path) => Some(path),
            Self::StopWorker(_) => None,
        }
    }

    fn failure(&self, error: &io::Error) -> Problem {
        match self.path() {
            Some(path) => Problem::failed(
                format!("cannot change {}: {error}", path.display()),
                "nothing is lost: make its folder writable by this user, then run this again",
            ),
            None => Problem::failed(
                format!("cannot stop the worker: {error}"),
                "end the process that `g2p status` names, then run this again",
            ),
        }
    }

    fn carry_out(&self) -> io::Result<()> {
        match self {
            Self::Put { path, content, keep } => {
                content.create(&staged(path))?;
                if let Some(keep) = keep {
                    fs::rename(path, keep)?;
                }
                fs::rename(staged(path), path)?;
            }
            Self::Move { from, to } => fs::rename(from, to)?,
            Self::Remove(path) => remove_if_present(path)?,
            Self::MakeFolder { path, mode } => DirBuilder::new().recursive(true).mode(*mode).create(path)?,
            // An empty folder that stays does no harm.
            Self::RemoveFolderIfEmpty(path) => drop(fs::remove_dir(path)),
            Self::StopWorker(worker) => worker.stop()?,
        }
        // This keeps the actions in order across a power cut, on the file systems that can.
        let _ = self.path().and_then(Path::parent).map(|folder| File::open(folder)?.sync_all());
        Ok(())
    }
}

impl Content {
    pub(super) fn create(&self, path: &Path) -> io::Result<()> {
        remove_if_present(path)?;
        match self {
            Self::Link(target) => symlink(target, path),
            Self::File { bytes, mode } => {
                let mut file = OpenOptions::new().write(true).create_new(true).mode(*mode).open(path)?;
                // Whatever the umask.
                file.set_permissions(Permissions::from_mode(*mode))?;
                file.write_all(bytes)?;
                file.sync_all()
            }
        }
    }
}

/// Where the next content of `path` is prepared.
pub(super) fn staged(path: &Path) -> PathBuf {
    with_suffix(path, ".g2p-new")
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
