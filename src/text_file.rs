//! Reading files as people save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::problem::Problem;
use crate::text::decode;

/// The largest file that we read. A replication.config with 5,000 remotes is under 1 MiB.
pub const MAX_FILE_BYTES: u64 = 8 << 20;
/// A parsed line takes far more memory than its few bytes.
pub const MAX_FILE_LINES: usize = 250_000;

/// Reads a file in any encoding that [`decode`] knows.
pub fn read(path: &Path) -> Result<String, Problem> {
    read_noting_guesses(path).map(|(text, _)| text)
}

/// Also gives the numbers of the lines, in order, that are not Unicode, so that their code page is a guess.
pub fn read_noting_guesses(path: &Path) -> Result<(String, Vec<usize>), Problem> {
    let bytes = read_bytes(path)?;
    let text = decode(&bytes);
    if text.lines().nth(MAX_FILE_LINES).is_some() {
        return Err(too_large(path, &format!("{MAX_FILE_LINES} lines")));
    }
    let is_narrow = !bytes.contains(&0);
    let lines = bytes.split(|&byte| byte == b'\n').zip(1..);
    let guessed = lines.filter(|(line, _)| is_narrow && std::str::from_utf8(line).is_err()).map(|(_, number)| number);
    Ok((text, guessed.collect()))
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, &error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(too_large(path, &format!("{} MiB", MAX_FILE_BYTES >> 20)));
    }
    Ok(bytes)
}

fn too_large(path: &Path, limit: &str) -> Problem {
    Problem::usage(
        format!("{} is larger than the limit of {limit}", path.display()),
        "check that this is the right file",
    )
}

pub fn unreadable(path: &Path, error: &io::Error) -> Problem {
    let hint = match error.kind() {
        io::ErrorKind::NotFound => "create it or correct the path",
        io::ErrorKind::IsADirectory => "name a file, not a folder",
        _ => "make it readable by the user who runs this program",
    };
    Problem::usage(format!("cannot read {}: {error}", path.display()), hint)
}
