//! What a run has to say about a line of the code.

use serde::{Deserialize, Serialize};

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warning,
    Notice,
}

/// Every text in it is the change author's to choose.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Finding {
    pub path: String,
    /// `None` for the file as a whole.
    pub line: Option<u32>,
    pub end_line: Option<u32>,
    pub level: Level,
    pub title: Option<String>,
    pub message: String,
}
