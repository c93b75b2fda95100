//! `[mapping "comment-added"]`: words in a comment that ask for workflows.

use std::collections::HashSet;

use super::ini::{Entry, Ini};
use super::keys;
use super::value::{one_of, typed};
use crate::domain::keywords::{Key, Keywords, Placement, is_word_part};
use crate::pattern::Regex;
use crate::problem::Problem;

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
        let placements = [("anywhere", Placement::Anywhere), ("line_start", Placement::LineStart)];
        let placement = typed(ini.get("chatops", "keywords"), one_of(&placements))?.unwrap_or_default();
        Ok(Self { keys: keywords, placement })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::event::comment::Comment;

    #[test]
    fn with_line_start_talk_about_a_keyword_is_only_talk() {
        let ini = "[mapping \"comment-added\"]\nrecheck = verify\nremerge = merge\n[chatops]\nkeywords = line_start";
        let keywords = Keywords::read(&Ini::parse(ini, "g.ini".as_ref()).unwrap()).unwrap();
        for (text, filters) in [
            ("Please do not recheck", ""),
            ("Out of disk.\n\n  Recheck, please; no remerge", "verify"),
            ("recheck, remerge", "verify merge"),
            ("- **recheck**", "verify"),
            ("/recheck", "verify"),
            ("> recheck", ""),
        ] {
            let asked = keywords.asked_by(&Comment::parse(&format!("Patch Set 1: Verified-1\n\n{text}"))).unwrap();
            assert_eq!(asked.join(" "), filters, "{text:?}");
        }
    }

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
