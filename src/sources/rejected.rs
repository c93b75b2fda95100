//! What cannot be read as an event. It is set aside in a file, and however much of it comes, it costs little.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use crate::config::paths::Paths;

const MAX_FILE_BYTES: usize = 8 << 20;
const MAX_REASONS: usize = 20;

#[derive(Default)]
pub struct Rejected {
    count: usize,
    /// The first that fit the file, one a line.
    lines: Vec<u8>,
    reasons: Vec<String>,
}

pub fn file(paths: &Paths) -> PathBuf {
    paths.state.join("inbox.rejected")
}

impl Rejected {
    pub fn add(&mut self, line: &[u8], why: &str) {
        self.count += 1;
        if self.lines.len() + line.len() < MAX_FILE_BYTES {
            self.lines.extend(line);
            self.lines.push(b'\n');
        }
        if self.reasons.len() < MAX_REASONS {
            self.reasons.push(why.to_owned());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// With one sync for all. A file that has no room for them is emptied first.
    pub fn set_aside(&self, paths: &Paths) -> io::Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let path = file(paths);
        for why in &self.reasons {
            tracing::error!(logger = "inbox", "an event is set aside in {}: {why}", path.display());
        }
        if self.count > self.reasons.len() {
            tracing::error!(logger = "inbox", "{} more cannot be read either", self.count - self.reasons.len());
        }
        paths.create_state()?;
        let mut file = OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
        if file.metadata()?.len() > (MAX_FILE_BYTES - self.lines.len()) as u64 {
            file.set_len(0)?;
        }
        file.write_all(&self.lines)?;
        file.sync_data()
    }
}
