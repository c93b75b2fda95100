//! Words in a comment that ask for workflows.

use std::collections::HashSet;

use super::event::comment::Comment;
use crate::pattern::Regex;
use crate::problem::Problem;
use crate::text::excerpt;

/// Gerrit's default limit for a comment. A lookahead takes time by the square of the length, without backtracking.
const MAX_SEARCHED_CHARS: usize = 16_384;

#[derive(Clone, Debug)]
pub enum Key {
    /// In lower case.
    Word(String),
    Regex(Box<Regex>),
}

/// Where in a comment a keyword counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    #[default]
    Anywhere,
    LineStart,
}

#[derive(Clone, Debug, Default)]
pub struct Keywords {
    /// Each with its filter.
    pub keys: Vec<(Key, String)>,
    pub placement: Placement,
}

impl Keywords {
    pub fn filters(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().map(|(_, filter)| filter.as_str())
    }

    /// The filters that a comment asks for, each once.
    pub fn asked_by(&self, comment: &Comment) -> Result<Vec<String>, Problem> {
        let prose = comment.prose();
        let lower = prose.to_lowercase();
        let said: HashSet<&str> = lower.lines().flat_map(|line| self.words_that_count(line)).collect();
        // Patterns also see the header, where the votes are.
        let whole = if comment.header.is_empty() { prose } else { format!("{}\n\n{prose}", comment.header) };
        let searched = excerpt(&whole, MAX_SEARCHED_CHARS);
        let mut filters: Vec<String> = Vec::new();
        for (key, filter) in &self.keys {
            let found = match key {
                Key::Word(word) => said.contains(word.as_str()),
                Key::Regex(regex) => regex.is_match(&searched)?,
            };
            if found && !filters.contains(filter) {
                filters.push(filter.clone());
            }
        }
        Ok(filters)
    }

    /// With `line_start`, a line's first word counts, and so do keywords that follow a keyword: `recheck, remerge`.
    fn words_that_count<'a>(&self, line: &'a str) -> Vec<&'a str> {
        let is_keyword = |said: &str| self.keys.iter().any(|(key, _)| matches!(key, Key::Word(word) if word == said));
        let mut words = Vec::new();
        for word in line.split(|letter| !is_word_part(letter)) {
            let bare = word.trim_matches(['-', '_']);
            words.extend([word, bare]);
            if self.placement == Placement::LineStart && !bare.is_empty() && !is_keyword(word) && !is_keyword(bare) {
                break;
            }
        }
        words
    }
}

/// A hyphen joins, so that `stage-release` does not also say `stage`.
pub fn is_word_part(letter: char) -> bool {
    letter.is_alphanumeric() || matches!(letter, '_' | '-')
}
