//! An error for people: what is wrong, where, and what to do next.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};

use crate::secret::scrub;
use crate::text::{excerpt, one_line};

/// How a program ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exit {
    /// Done, or nothing to do.
    Done,
    /// Something was not dispatched, or a check failed.
    #[default]
    Failed,
    /// Wrong usage or configuration.
    Usage,
}

impl Exit {
    pub fn failed_if(failed: bool) -> Self {
        if failed { Self::Failed } else { Self::Done }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// A line of a file, counted from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: PathBuf,
    pub line: usize,
}

impl Place {
    pub fn new(file: &Path, line: usize) -> Self {
        Self { file: file.to_owned(), line }
    }

    /// Something wrong on this line.
    pub fn problem(&self, message: impl fmt::Display, hint: impl Into<String>) -> Problem {
        Problem::usage(format!("{self}: {message}"), hint)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}

/// Store format 1 calls the two texts `cause` and `cure`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{}; {hint}", message.trim_end_matches('.'))]
pub struct Problem {
    #[serde(alias = "cause")]
    pub message: String,
    /// The next step.
    #[serde(alias = "cure")]
    pub hint: String,
    #[serde(skip)]
    pub exit: Exit,
}

impl Problem {
    /// Wrong usage or configuration.
    pub fn usage(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { message: message.into(), hint: hint.into(), exit: Exit::Usage }
    }

    /// A failure whose message may quote outside text, which is kept short and free of secrets. The hint is all ours.
    pub fn quoting(message: impl AsRef<str>, hint: impl Into<String>) -> Self {
        Self::failed(excerpt(&one_line(&scrub(message.as_ref())), 600), hint)
    }

    /// The request was sound but could not be carried out.
    pub fn failed(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { exit: Exit::Failed, ..Self::usage(message, hint) }
    }
}
