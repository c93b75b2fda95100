//! Replacing a file that holds secrets, so that a reader sees the old content or the new.

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

use crate::problem::Problem;
use crate::site::plan::{Content, staged};

/// The file keeps its mode and owner, and a link to it stays a link. A new one is private to the owner of `model`.
pub fn replace(file: &Path, bytes: &[u8], model: &Path) -> Result<(), Problem> {
    let real = fs::canonicalize(file).unwrap_or_else(|_| file.to_owned());
    let draft = staged(&real);
    let write = || -> io::Result<()> {
        let old = real.metadata().ok();
        let mode = old.as_ref().map_or(0o600, |old| old.mode() & 0o777);
        Content::File { bytes: bytes.to_owned(), mode }.create(&draft)?;
        let (owner, own) = (old.map_or_else(|| model.metadata(), Ok)?, draft.metadata()?);
        // A group matters only if the mode gives it something.
        if owner.uid() != own.uid() || (owner.gid() != own.gid() && mode & 0o070 != 0) {
            chown(&draft, Some(owner.uid()), Some(owner.gid()))?;
        }
        fs::rename(&draft, &real)
    };
    write().map_err(|error| {
        let _ = fs::remove_file(&draft);
        Problem::failed(
            format!("cannot write {}: {error}", file.display()),
            "run this again as the owner of the ini file, with the folder writable",
        )
    })
}
