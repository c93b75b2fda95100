//! The script that runs both our hook and the site's own.
//!
//! Its last line is a checksum of the rest, by which any release can tell whether someone has edited it.

use std::path::{Path, PathBuf};

use ring::digest::{SHA256, digest};

const TEMPLATE: &str = include_str!("../../hooks/chain.sh");
// Installed wrappers are recognised by these three, so they must never change.
const MARK: &str = "\n# gerrit-to-platform chain:";
const PROGRAM: &str = "ours='";
const SEAL: &str = "# sha256: ";

const QUOTE: &str = r"'\''";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wrapper {
    /// The hook of ours that it runs.
    pub program: PathBuf,
    pub edited: bool,
    text: String,
}

impl Wrapper {
    pub fn around(program: &Path) -> Self {
        let body = TEMPLATE.replace("@PROGRAM@", &program.to_string_lossy().replace('\'', QUOTE));
        Self { program: program.to_owned(), edited: false, text: sealed(&body) }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (_, rest) = text.split_once(MARK)?;
        let program = rest.lines().find_map(|line| Some(line.strip_prefix(PROGRAM)?.rsplit_once('\'')?.0));
        Some(Self {
            program: program.unwrap_or_default().replace(QUOTE, "'").into(),
            edited: text.rsplit_once(SEAL).is_none_or(|(body, _)| sealed(body) != text),
            text: text.to_owned(),
        })
    }

    pub fn into_text(self) -> String {
        self.text
    }
}

fn sealed(body: &str) -> String {
    let sum: String = digest(&SHA256, body.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{body}{SEAL}{sum}\n")
}
