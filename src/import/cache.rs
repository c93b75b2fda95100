//! The bare repositories that imports work in: one for each project, under one limit for all.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::link::hash;
use crate::config::paths::Paths;
use crate::http::{Class, RequestError};

pub const MAX_CACHE_BYTES: u64 = 5 << 30;
const LOCK_POLL: Duration = Duration::from_millis(10);

/// A project's place in the cache. Whoever has it is the only one on this machine to import for that project.
pub struct Slot {
    pub repository: PathBuf,
    pub lock: File,
}

impl Slot {
    pub async fn take(paths: &Paths, project: &str) -> Result<Self, RequestError> {
        let repository = paths.state.join("imports").join(hash(project, 16)).with_extension("git");
        let unusable = |error| unusable(&repository, &error);
        DirBuilder::new().recursive(true).mode(0o700).create(paths.state.join("imports")).map_err(unusable)?;
        loop {
            if let Some(lock) = try_lock(&repository).map_err(unusable)? {
                return Ok(Self { repository, lock });
            }
            tokio::time::sleep(LOCK_POLL).await;
        }
    }

    /// Says whether the repository is there and sound. Until [`Self::end_writing`] it counts as damaged.
    pub fn begin_writing(&self) -> Result<bool, RequestError> {
        let is_sound = fs::remove_file(size_file(&self.repository)).is_ok() && self.repository.join("HEAD").exists();
        if !is_sound && self.repository.exists() {
            fs::remove_dir_all(&self.repository).map_err(|error| unusable(&self.repository, &error))?;
        }
        Ok(is_sound)
    }

    /// Notes the size, and removes the repositories that were used longest ago until all fit in `limit`.
    pub fn end_writing(&self, limit: u64) -> Result<(), RequestError> {
        let size = size_of(&self.repository);
        if size > limit {
            return fs::remove_dir_all(&self.repository).map_err(|error| unusable(&self.repository, &error));
        }
        let noted = fs::write(size_file(&self.repository), size.to_string());
        noted.and_then(|()| self.evict(limit)).map_err(|error| unusable(&self.repository, &error))
    }

    fn evict(&self, limit: u64) -> io::Result<()> {
        let mut all = Vec::new();
        for entry in fs::read_dir(self.repository.parent().unwrap_or(&self.repository))? {
            let repository = entry?.path();
            if repository.extension().is_some_and(|extension| extension == "git") {
                let file = size_file(&repository);
                let size = fs::read_to_string(&file).ok().and_then(|size| size.parse().ok());
                let used = file.metadata().and_then(|meta| meta.modified()).ok();
                all.push((used, size.unwrap_or_else(|| size_of(&repository)), repository));
            }
        }
        all.sort();
        let mut total: u64 = all.iter().map(|(_, size, _)| size).sum();
        for (_, size, repository) in all {
            if total > limit
                && let Some(_lock) = try_lock(&repository)?
            {
                let _ = fs::remove_file(size_file(&repository));
                fs::remove_dir_all(&repository)?;
                total -= size;
            }
        }
        Ok(())
    }
}

/// It is there only while the repository is sound.
fn size_file(repository: &Path) -> PathBuf {
    repository.join("size")
}

fn try_lock(repository: &Path) -> io::Result<Option<File>> {
    let file = File::options().read(true).append(true).create(true).open(repository.with_extension("lock"))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

pub fn size_of(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| size_of(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |meta| meta.len()),
    }
}

fn unusable(path: &Path, error: &io::Error) -> RequestError {
    let cause = format!("cannot use {}: {error}", path.display());
    RequestError::new(Class::Setup, cause, "free some space or correct the permissions; the folder may be deleted")
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;

    fn filled(paths: &Paths, project: &str, bytes: usize) -> Slot {
        let slot = pollster::block_on(Slot::take(paths, project)).unwrap();
        slot.begin_writing().unwrap();
        fs::create_dir_all(&slot.repository).unwrap();
        fs::write(slot.repository.join("HEAD"), vec![0; bytes]).unwrap();
        slot.end_writing(300).unwrap();
        slot
    }

    #[test]
    fn the_oldest_that_is_not_in_use_makes_room_and_a_damaged_one_is_begun_anew() {
        let folder = tempfile::tempdir().unwrap();
        let paths = Paths { config: PathBuf::new(), state: folder.path().into(), site: None };
        let in_use = filled(&paths, "in use", 100);
        let [old, newer] = ["old", "newer"].map(|project| filled(&paths, project, 100).repository);
        for (repository, seconds) in [(&in_use.repository, 1), (&old, 2)] {
            let used = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
            File::open(size_file(repository)).unwrap().set_modified(used).unwrap();
        }
        filled(&paths, "newest", 100);
        assert_eq!([&in_use.repository, &old, &newer].map(|it| it.exists()), [true, false, true]);
        assert!(!filled(&paths, "huge", 301).repository.exists());

        assert_eq!([in_use.begin_writing(), in_use.begin_writing()], [Ok(true), Ok(false)]);
        assert!(!in_use.repository.exists());
    }
}
