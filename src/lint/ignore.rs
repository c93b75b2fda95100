//! Comments that silence findings.
//!
//! ```text
//! # g2p-lint: ignore NAME, NAME -- any reason
//! # g2p-lint: ignore-file NAME
//! ```
//!
//! `ignore` covers its own line, or the next if it stands alone, and all that is indented under that line. The text is
//! read by lines, not as YAML, so that the comment works inside a script and in a file that does not parse.

use super::{Finding, Name};
use crate::text::{excerpt, nearest};

const MARK: &str = "g2p-lint";

/// A set of names, one bit each.
type Names = u64;
const _: () = assert!(Name::ALL.len() <= Names::BITS as usize);

fn bit(name: Name) -> Names {
    1 << name as u32
}

#[derive(Default)]
pub struct Ignores {
    whole_file: Names,
    by_line: Vec<Names>,
    /// Comments that are meant for us but cannot be understood.
    pub faults: Vec<Finding>,
}

/// A line under which others may be indented.
struct Block {
    indent: usize,
    is_item: bool,
    names: Names,
}

impl Block {
    /// YAML lets a list stand level with its key.
    fn holds(&self, other: &Self) -> bool {
        other.indent > self.indent || (other.indent == self.indent && other.is_item && !self.is_item)
    }
}

impl Ignores {
    pub fn read(source: &str) -> Self {
        let mut ignores = Self::default();
        let mut open: Vec<Block> = Vec::new();
        let mut waiting = 0;
        for (text, line) in source.lines().zip(1..) {
            waiting |= request(text).map_or(0, |request| ignores.take(request, line));
            let content = text.trim_start();
            let inherited = |open: &[Block]| open.last().map_or(0, |outer| outer.names);
            if content.is_empty() || content.starts_with('#') {
                ignores.by_line.push(waiting | inherited(&open));
                continue;
            }
            let is_item = content.split_whitespace().next() == Some("-");
            let mut block = Block { indent: text.len() - content.len(), is_item, names: std::mem::take(&mut waiting) };
            while open.pop_if(|outer| !outer.holds(&block)).is_some() {}
            block.names |= inherited(&open);
            ignores.by_line.push(block.names);
            open.push(block);
        }
        ignores
    }

    pub fn covers(&self, name: Name, line: usize) -> bool {
        let here = self.by_line.get(line.saturating_sub(1)).copied().unwrap_or(0);
        (self.whole_file | here) & bit(name) != 0
    }

    /// The findings that are not silenced, with those about the comments themselves.
    pub fn apply(&self, mut findings: Vec<Finding>) -> Vec<Finding> {
        findings.extend_from_slice(&self.faults);
        findings.retain(|finding| !self.covers(finding.name, finding.line));
        findings
    }

    /// Gives the names that the comment silences nearby.
    fn take(&mut self, request: &str, line: usize) -> Names {
        let words = request.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
        let words: Vec<&str> = words.take_while(|word| !["--", "#"].contains(word)).collect();
        let [verb @ ("ignore" | "ignore-file"), given @ ..] = &words[..] else { return self.malformed(line) };
        if given.is_empty() {
            return self.malformed(line);
        }
        // One is enough: the rest may be a reason that lacks its dashes.
        if let Some(unknown) = given.iter().find(|word| Name::parse(word).is_none()) {
            let meant = nearest(unknown, Name::ALL.iter().map(|name| name.as_str())).unwrap_or_default();
            let message = format!("no finding is named `{}`", excerpt(unknown, 60));
            let hint = format!("the nearest name is `{meant}`; a reason goes after ` -- `");
            self.faults.push(Finding::warning(Name::BadIgnore, line, message, hint));
        }
        let names = given.iter().filter_map(|word| Name::parse(word)).fold(0, |names, name| names | bit(name));
        if *verb == "ignore-file" {
            self.whole_file |= names;
        }
        names
    }

    fn malformed(&mut self, line: usize) -> Names {
        let hint = format!("write `# {MARK}: ignore NAME` or `# {MARK}: ignore-file NAME`");
        self.faults.push(Finding::warning(Name::BadIgnore, line, "this comment silences nothing", hint));
        0
    }
}

/// What a comment on this line asks of us. One that only mentions our name asks nothing.
fn request(line: &str) -> Option<&str> {
    let (before, after) = line.split_once(MARK)?;
    before.trim_end().strip_suffix('#')?;
    after.strip_prefix(':').or_else(|| after.trim_start().starts_with("ignore").then_some(after))
}
