//! The inbox: one file to which hooks and our plugin append, and which the worker empties.
//!
//! ```text
//! entry = "\n" CRC-32 in eight hex digits " " JSON "\n"
//! ```
//!
//! The first line break keeps a torn entry from swallowing the next. Writing, reading and emptying each hold a POSIX
//! lock for a moment, which is the kind that Java can take too. The sync comes after the lock is let go.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::clock;
use crate::config::paths::Paths;
use crate::domain::decide::RunHint;
use crate::domain::event::{ChangeKey, Origin};
use crate::problem::Problem;
use crate::store::ReceivedEvent;
use crate::time::Time;

const MAX_ENTRY_BYTES: usize = 1 << 20;
/// The most that is in memory at a time.
const BATCH_BYTES: u64 = 2 << 20;

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    /// Its key against being taken twice.
    pub id: String,
    #[serde(flatten)]
    pub content: Content,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Content {
    Hook {
        event: Box<ReceivedEvent>,
    },
    Deleted {
        deleted: ChangeKey,
    },
    /// From a webhook that came while the store was unusable.
    Run {
        run: RunHint,
    },
    /// Our plugin names no origin.
    Json {
        received: Time,
        gerrit: Value,
        account: Option<u32>,
        origin: Option<Origin>,
    },
}

impl Entry {
    pub fn new(content: Content) -> Self {
        Self { id: format!("{:x}-{:x}-{:x}", clock::wall().0, std::process::id(), fastrand::u64(..)), content }
    }

    pub fn encode(&self) -> Vec<u8> {
        let json = serde_json::to_string(self).unwrap_or_default();
        format!("\n{:08x} {json}\n", crc32fast::hash(json.as_bytes())).into_bytes()
    }

    pub fn decode(line: &[u8]) -> Result<Self, String> {
        if line.len() > MAX_ENTRY_BYTES {
            return Err(format!("it passes the limit of {} MiB", MAX_ENTRY_BYTES >> 20));
        }
        let (sum, json) = line.split_at_checked(9).ok_or("it is torn")?;
        if sum != format!("{:08x} ", crc32fast::hash(json)).as_bytes() {
            return Err("it is torn or damaged".into());
        }
        serde_json::from_slice(json).map_err(|error| format!("it is no event: {error}"))
    }
}

pub fn file(paths: &Paths) -> PathBuf {
    paths.state.join("inbox")
}

pub fn is_empty(paths: &Paths) -> bool {
    file(paths).metadata().map_or(true, |meta| meta.len() == 0)
}

pub fn is_all_read(paths: &Paths, reader: &Reader) -> bool {
    file(paths).metadata().map_or(0, |meta| meta.len()) == reader.offset
}

/// The entry is on disk when this returns.
pub fn append(paths: &Paths, entry: &Entry) -> io::Result<()> {
    append_all(paths, std::slice::from_ref(entry))
}

/// With one sync for all.
pub fn append_all(paths: &Paths, entries: &[Entry]) -> io::Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let (path, bytes) = (file(paths), entries.iter().flat_map(Entry::encode).collect::<Vec<_>>());
    let mut inbox = match OpenOptions::new().append(true).open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            paths.create_state()?;
            let inbox = OpenOptions::new().append(true).create(true).mode(0o600).open(&path)?;
            File::open(&paths.state)?.sync_all()?;
            inbox
        }
        opened => opened?,
    };
    locked(&mut inbox, |inbox| inbox.write_all(&bytes))?;
    inbox.sync_data()
}

pub fn unwritable(paths: &Paths, error: &io::Error) -> Problem {
    let message = format!("cannot write to {}: {error}", file(paths).display());
    Problem::failed(message, "free some space or correct the permissions")
}

fn locked<T>(file: &mut File, body: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
    let whole = |kind| libc::flock { l_type: kind as _, l_whence: libc::SEEK_SET as _, l_start: 0, l_len: 0, l_pid: 0 };
    while let Err(errno) = fcntl(&*file, FcntlArg::F_SETLKW(&whole(libc::F_WRLCK))) {
        if errno != nix::errno::Errno::EINTR {
            return Err(errno.into());
        }
    }
    let outcome = body(file);
    fcntl(&*file, FcntlArg::F_SETLK(&whole(libc::F_UNLCK)))?;
    outcome
}

/// How far one process has read.
#[derive(Default)]
pub struct Reader {
    inode: u64,
    offset: u64,
}

impl Reader {
    /// The next entries, for [`lines`]; `None` at the end.
    pub fn next_batch(&mut self, paths: &Paths) -> io::Result<Option<Vec<u8>>> {
        let Some(mut inbox) = open(paths)? else { return Ok(None) };
        let mut bytes = Vec::new();
        locked(&mut inbox, |inbox| {
            let meta = inbox.metadata()?;
            if meta.ino() != self.inode || meta.len() < self.offset {
                *self = Self { inode: meta.ino(), offset: 0 };
            }
            inbox.seek(SeekFrom::Start(self.offset))?;
            inbox.take(BATCH_BYTES).read_to_end(&mut bytes)
        })?;
        if bytes.len() as u64 == BATCH_BYTES
            && let Some(end) = bytes.iter().rposition(|byte| *byte == b'\n')
        {
            bytes.truncate(end + 1);
        }
        self.offset += bytes.len() as u64;
        Ok((!bytes.is_empty()).then_some(bytes))
    }

    pub fn has_read_any(&self) -> bool {
        self.offset > 0
    }

    pub fn has_read_much(&self) -> bool {
        self.offset > BATCH_BYTES
    }

    /// Empties the inbox, unless more has come. Only the worker may, and only once what it has read is on disk.
    pub fn clear(&mut self, paths: &Paths) -> io::Result<bool> {
        let Some(mut inbox) = open(paths)? else { return Ok(false) };
        locked(&mut inbox, |inbox| {
            let meta = inbox.metadata()?;
            let is_all_read = (meta.ino(), meta.len()) == (self.inode, self.offset);
            if is_all_read {
                inbox.set_len(0)?;
                self.offset = 0;
            }
            Ok(is_all_read)
        })
    }
}

fn open(paths: &Paths) -> io::Result<Option<File>> {
    match OpenOptions::new().read(true).write(true).open(file(paths)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        opened => opened.map(Some),
    }
}

/// Each is for [`Entry::decode`].
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|byte| *byte == b'\n').filter(|line| !line.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_torn_or_damaged_entry_is_never_taken_and_harms_no_neighbour() {
        let entry = |number: u32| {
            let deleted = ChangeKey { project: "a\n\"é".into(), number: number.to_string().parse().unwrap() };
            Entry { id: number.to_string(), content: Content::Deleted { deleted } }.encode()
        };
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let mut spoilt = entry(2);
            let place = random.usize(1..spoilt.len() - 1);
            if random.bool() {
                spoilt.truncate(place.max(2));
            } else {
                spoilt[place] ^= random.u8(1..);
            }
            let inbox = [entry(1), spoilt, entry(3)].concat();
            let taken: Vec<_> = lines(&inbox).filter_map(|line| Some(Entry::decode(line).ok()?.id)).collect();
            assert_eq!(taken, ["1", "3"]);
            assert!(lines(&inbox).count() > 2);
        }
    }
}
