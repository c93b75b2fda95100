//! Findings as inline comments: reading them from reports, choosing among them, and wording them. No I/O.

mod collection;
mod paths;
pub mod read;
mod select;
mod wording;

pub use collection::Collection;
pub use select::select;
pub use select::{Selected, select_knowing};
pub use wording::{comment_text, review_text};

#[cfg(test)]
pub fn example(path: &str, line: u32, message: &str) -> crate::domain::finding::Finding {
    use crate::domain::finding::{Finding, Level};
    Finding {
        path: path.into(),
        line: Some(line),
        end_line: None,
        level: Level::Warning,
        title: None,
        message: message.into(),
    }
}
