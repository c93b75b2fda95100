//! Noticing that files have changed, without reading them.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::clock;
use crate::time::Time;

/// File times come from a coarser clock than ours.
const CLOCK_GRAIN: Duration = Duration::from_millis(20);

/// Inode, size, and the time of the last change to content or mode.
type Stamp = Option<(u64, u64, i64, i64)>;

#[derive(Debug, Default)]
pub struct Stamps(Vec<(PathBuf, Stamp)>);

impl Stamps {
    pub fn take(files: impl IntoIterator<Item = PathBuf>) -> Self {
        Self(files.into_iter().map(|file| (stamp(&file), file)).map(|(stamp, file)| (file, stamp)).collect())
    }

    /// For files whose reading began at `began`. One written about then may have been read too early, and counts as changed.
    pub fn of_files_read_at(began: Time, files: impl IntoIterator<Item = PathBuf>) -> Self {
        let mut stamps = Self::take(files);
        let doubtful = began - CLOCK_GRAIN..clock::wall() + CLOCK_GRAIN;
        for (_, stamp) in &mut stamps.0 {
            stamp.take_if(|&mut (_, _, seconds, nanos)| doubtful.contains(&Time(seconds * 1000 + nanos / 1_000_000)));
        }
        stamps
    }

    pub fn changed(&self) -> bool {
        self.0.iter().any(|(file, known)| stamp(file) != *known)
    }
}

fn stamp(file: &Path) -> Stamp {
    file.metadata().ok().map(|meta| (meta.ino(), meta.size(), meta.ctime(), meta.ctime_nsec()))
}
