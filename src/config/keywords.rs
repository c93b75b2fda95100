//! `[mapping "comment-added"]`: words in a comment that ask for workflows.

use std::collections::HashSet;

use super::ini::{Entry, Ini};
use super::keys;
use crate::domain::event::comment::Comment;
use crate::pattern::Regex;
use crate::problem::Problem;
use crate::text::excerpt;

/// Gerrit's default limit for a comment. A lookahead takes time by the square of the length, without backtracking.
const MAX_SEARCHED_CHARS: usize = 16_384;

#[derive(Clone, Debug)]
enum Key {
    Word(String),
    Regex(Box<Regex>),
}

#[derive(Clone, Debug, Default)]
pub struct Keywords(Vec<(Key, String)>);

impl Keywords {
    pub fn read(ini: &Ini) -> Result<Self, Problem> {
        let is_mapping = |hook: &str| keys::MAPPINGS.iter().any(|known| keys::same(hook, known));
        let own = ini.sections.iter().filter(|s| s.name == "mapping" && s.argument.as_deref().is_some_and(is_mapping));
        let own: Vec<_> = own.collect();
        // `[DEFAULT]` adds to a mapping too, but a token from there must not become a filter.
        let defaults = ini.sections.iter().filter(|s| s.name == "default" && !own.is_empty()).flat_map(|s| &s.entries);
        let is_plain = |entry: &&Entry| !keys::is_known(&entry.key) && entry.word().len() < 20;
        let entries: Vec<&Entry> =
            defaults.filter(is_plain).chain(own.iter().flat_map(|section| &section.entries)).collect();
        let mut seen = HashSet::new();
        let mut keywords = Vec::new();
        for entry in entries.into_iter().rev().filter(|entry| seen.insert(entry.key.to_lowercase())) {
            let key = if entry.key.chars().all(is_word_part) {
                Key::Word(entry.key.to_lowercase())
            } else {
                Key::Regex(Box::new(Regex::anywhere(&entry.key, "(?im)", &entry.place)?))
            };
            // An empty filter is in every file name, and so starts every Gerrit workflow.
            keywords.push((key, entry.word().to_lowercase()));
        }
        keywords.reverse();
        Ok(Self(keywords))
    }

    pub fn filters(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(_, filter)| filter.as_str())
    }

    /// The filters that a comment asks for, each once.
    pub fn asked_by(&self, comment: &Comment) -> Result<Vec<String>, Problem> {
        let prose = comment.prose();
        let lower = prose.to_lowercase();
        let words: HashSet<_> =
            lower.split(|c| !is_word_part(c)).flat_map(|said| [said, said.trim_matches(['-', '_'])]).collect();
        // Patterns also see the header, where the votes are.
        let whole = if comment.header.is_empty() { prose } else { format!("{}\n\n{prose}", comment.header) };
        let searched = excerpt(&whole, MAX_SEARCHED_CHARS);
        let mut filters: Vec<String> = Vec::new();
        for (key, filter) in &self.0 {
            let found = match key {
                Key::Word(word) => words.contains(word.as_str()),
                Key::Regex(regex) => regex.is_match(&searched)?,
            };
            if found && !filters.contains(filter) {
                filters.push(filter.clone());
            }
        }
        Ok(filters)
    }
}

/// A hyphen joins, so that `stage-release` does not also say `stage`.
fn is_word_part(letter: char) -> bool {
    letter.is_alphanumeric() || matches!(letter, '_' | '-')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_count_whole_and_patterns_anywhere() {
        let ini = "[mapping \"comment-added\"]\nrecheck = old\nRecheck = Verify\nreverify = verify\nstage = stage\n\
                   stage-release = release\n^run \\S+$ = run\nverified = never\nCode-Review\\+2 = approved";
        let keywords = Keywords::read(&Ini::parse(ini, "g.ini".as_ref()).unwrap()).unwrap();
        for (text, filters) in [
            ("\n\nRECHECK, reverify!", "verify"),
            ("\n\n_recheck_", "verify"),
            ("\n\nprechecked rechecks", ""),
            ("\n\nstage-release", "release"),
            ("\n\nplease\nRun docs", "run"),
            (" Verified+1 Code-Review+2", "approved"),
        ] {
            let asked = keywords.asked_by(&Comment::parse(&format!("Patch Set 1:{text}"))).unwrap();
            assert_eq!(asked.join(" "), filters, "{text:?}");
        }
    }
}
