//! `%%` and `%(key)s` in the ini file's values.

use super::ini::{Entry, Ini};
use crate::problem::Problem;

const MAX_REFERENCES: usize = 100;
/// For the whole file, since many values can each refer to a long one.
const MAX_EXPANDED_BYTES: usize = 16 << 20;

pub struct Interpolation<'a> {
    written: &'a Ini,
    references_left: usize,
    bytes_left: usize,
}

impl<'a> Interpolation<'a> {
    pub fn new(written: &'a Ini) -> Self {
        Self { written, references_left: 0, bytes_left: MAX_EXPANDED_BYTES }
    }

    /// Expands an entry with the keys that `section` has.
    pub fn apply(&mut self, section: &str, entry: &mut Entry) -> Result<(), Problem> {
        self.references_left = MAX_REFERENCES;
        let lines: Option<_> = entry.lines.iter().map(|line| self.expand(section, line)).collect();
        entry.lines = lines.ok_or_else(|| {
            let message = format!(
                "`{}` refers to itself, or passes the limit of {MAX_REFERENCES} references or {} MiB",
                crate::text::excerpt(&entry.key, 60),
                MAX_EXPANDED_BYTES >> 20
            );
            entry.place.problem(message, "write the value out")
        })?;
        Ok(())
    }

    fn expand(&mut self, section: &str, mut text: &str) -> Option<String> {
        self.bytes_left = self.bytes_left.checked_sub(text.len())?;
        let mut done = String::new();
        while let Some((before, after)) = text.split_once('%') {
            done.push_str(before);
            if let Some((entry, rest)) =
                reference(after).and_then(|(key, rest)| Some((self.written.get(section, key)?, rest)))
            {
                self.references_left = self.references_left.checked_sub(1)?;
                // Reading its comments is work too.
                self.bytes_left = self.bytes_left.checked_sub(entry.lines.iter().map(String::len).sum())?;
                done.push_str(&self.expand(section, &entry.text())?);
                text = rest;
            } else {
                done.push('%');
                text = after.strip_prefix('%').unwrap_or(after);
            }
        }
        Some(done + text)
    }
}

/// Splits `(key)s` from what follows it.
fn reference(text: &str) -> Option<(&str, &str)> {
    let inside = text.strip_prefix('(')?;
    let (key, rest) = inside.split_at(inside.bytes().take(100).position(|byte| byte == b')')?);
    Some((key, rest.strip_prefix(")s")?))
}
