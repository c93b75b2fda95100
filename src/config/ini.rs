//! The syntax of gerrit_to_platform.ini.
//!
//! Whatever worked with Python's `configparser` means the same here: `=` or `:`, repeated keys and sections,
//! continuation lines, `[DEFAULT]`, `%%` and `%(key)s`. On top of that come forms that it misread: a comment
//! after a value, quotes, uneven indentation and a lone `%`.

use std::path::Path;

use super::keys;
use crate::problem::{Place, Problem};

const MAX_INTERPOLATIONS: usize = 100;
const MAX_VALUE_BYTES: usize = 1 << 20;

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    /// One string per line, as written.
    lines: Vec<String>,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub struct Section {
    /// In lower case.
    pub name: String,
    /// What stands in quotes after the name.
    pub argument: Option<String>,
    pub place: Place,
    pub entries: Vec<Entry>,
}

/// The sections in the file's order. Repeated ones stay apart.
#[derive(Clone, Debug, Default)]
pub struct Ini {
    pub sections: Vec<Section>,
}

impl Ini {
    pub fn read(file: &Path) -> Result<Self, Problem> {
        if !file.exists() {
            let hint = "run `g2p install --site DIR` to write one, or point `--config` at its folder";
            return Err(Problem::usage(format!("{} does not exist", file.display()), hint));
        }
        Self::parse(&crate::text::read(file)?, file)
    }

    pub fn parse(text: &str, file: &Path) -> Result<Self, Problem> {
        let mut sections: Vec<Section> = Vec::new();
        let mut entry_indent = 0;
        for (index, raw) in text.lines().enumerate() {
            let line = trim(raw);
            if line.is_empty() || line.starts_with(['#', ';']) {
                continue;
            }
            let place = Place::new(file, index + 1);
            let in_mapping = sections.last().is_some_and(|section| section.name == "mapping");
            if let Some(title) = header(line, in_mapping) {
                sections.push(Section::new(title, place));
                continue;
            }
            // The line itself is never quoted in a message: it may be a token.
            if line.starts_with('[') && !line.contains(']') {
                return Err(place.problem("this section name is not closed", "end it with `]`"));
            }
            let Some(section) = sections.last_mut() else {
                return Err(
                    place.problem("this line comes before any section", "put one, such as [github.com], above it")
                );
            };
            let indent = raw.chars().take_while(|c| c.is_whitespace()).count();
            let pair = split_pair(line, in_mapping);
            let is_setting = pair.is_some_and(|(key, _)| in_mapping || keys::is_known(key));
            match (section.entries.last_mut(), pair) {
                (Some(entry), _) if indent > entry_indent && !is_setting => entry.lines.push(line.to_owned()),
                (_, Some((key, value))) => {
                    entry_indent = indent;
                    section.entries.push(Entry { key: key.to_owned(), lines: vec![value.to_owned()], place });
                }
                (_, None) => {
                    return Err(place.problem("this line is no setting", "write `key = value`, or start it with `#`"));
                }
            }
        }
        let mut ini = Self { sections };
        ini.interpolate()?;
        Ok(ini)
    }

    /// The last entry for `key` in the sections with this name, else in `[DEFAULT]`.
    pub fn get(&self, section: &str, key: &str) -> Option<&Entry> {
        let find = |name: &str| self.sections.iter().rev().filter(|s| s.name == name).find_map(|s| s.get(key));
        find(section).or_else(|| find("default").filter(|_| self.sections.iter().any(|s| s.name == section)))
    }

    fn interpolate(&mut self) -> Result<(), Problem> {
        let written = self.clone();
        for section in &mut self.sections {
            // Passwords and patterns are taken as typed: `%%` in them is far likelier meant than escaped.
            for entry in section.entries.iter_mut().filter(|entry| !keys::is_literal(&entry.key)) {
                for line in &mut entry.lines {
                    let expanded = written.expand(&section.name, line, &mut { MAX_INTERPOLATIONS });
                    let message = || format!("`{}` refers to itself or to too many other settings", entry.key);
                    *line = expanded.ok_or_else(|| entry.place.problem(message(), "write the value out"))?;
                }
            }
        }
        Ok(())
    }

    fn expand(&self, section: &str, mut text: &str, budget: &mut usize) -> Option<String> {
        let mut done = String::new();
        while let Some((before, after)) = text.split_once('%') {
            done.push_str(before);
            let reference = after.strip_prefix('(').and_then(|rest| {
                let (key, rest) = rest.split_at(rest.bytes().take(100).position(|byte| byte == b')')?);
                Some((key, rest.strip_prefix(")s")?))
            });
            if reference.is_some() {
                *budget = budget.checked_sub(1)?;
            }
            if let Some((entry, rest)) = reference.and_then(|(key, rest)| Some((self.get(section, key)?, rest))) {
                done.push_str(&self.expand(section, &entry.text(), budget)?);
                text = rest;
            } else {
                done.push('%');
                text = after.strip_prefix('%').unwrap_or(after);
            }
            if done.len() > MAX_VALUE_BYTES {
                return None;
            }
        }
        Some(done + text)
    }
}

impl Section {
    fn new(title: &str, place: Place) -> Self {
        let (name, argument) = match trim(title).split_once(|c: char| c.is_whitespace() || c == '"') {
            Some((name, rest)) => (name, Some(trim(rest).trim_matches(QUOTES).to_owned())),
            None => (trim(title), None),
        };
        Self { name: name.to_lowercase(), argument, place, entries: Vec::new() }
    }

    pub fn get(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().rev().find(|entry| keys::same(&entry.key, key))
    }
}

/// With the curly ones that word processors and wikis put in.
const QUOTES: [char; 6] = ['"', '\'', '“', '”', '‘', '’'];

impl Entry {
    /// A value that may hold anything. Only ` # ` or ` ; `, with both blanks, starts a comment.
    pub fn text(&self) -> String {
        self.cleaned(true).collect::<Vec<_>>().join("\n")
    }

    /// A value in which ` #` and ` ;` can only start a comment.
    pub fn word(&self) -> String {
        self.cleaned(false).collect::<Vec<_>>().join("\n")
    }

    /// Items between commas or on lines of their own. A comma inside brackets belongs to its pattern.
    pub fn list(&self) -> Vec<String> {
        let mut items = Vec::new();
        for line in self.lines.iter().map(|line| without_comment(line, false)) {
            let mut depth = 0_usize;
            let is_separator = |c: char| {
                match c {
                    '{' | '[' | '(' => depth += 1,
                    '}' | ']' | ')' => depth = depth.saturating_sub(1),
                    _ => {}
                }
                c == ',' && depth == 0
            };
            items.extend(line.split(is_separator).map(|item| trim(trim(item).trim_matches(QUOTES)).to_owned()));
        }
        items.retain(|item| !item.is_empty());
        items
    }

    fn cleaned(&self, free_text: bool) -> impl Iterator<Item = &str> {
        self.lines.iter().map(move |line| clean(line, free_text)).filter(|line| !line.is_empty())
    }
}

/// One line's value, without its quotes or comment.
pub fn clean(line: &str, free_text: bool) -> &str {
    let quoted = line.strip_prefix(QUOTES).and_then(|rest| {
        let closes = |&(at, quote): &(usize, &str)| ends_line(&rest[at + quote.len()..]);
        rest.match_indices(QUOTES).find(closes).map(|(at, _)| &rest[..at])
    });
    match quoted {
        Some(inside) if free_text => inside,
        Some(inside) => trim(inside),
        None => without_comment(line, free_text),
    }
}

fn without_comment(line: &str, free_text: bool) -> &str {
    trim(&line[..comment_start(line, free_text)])
}

fn comment_start(line: &str, free_text: bool) -> usize {
    let blank = |c: Option<char>| c.is_none_or(char::is_whitespace);
    let starts_comment = |&(at, _): &(usize, &str)| {
        blank(line[..at].chars().next_back()) && (!free_text || blank(line[at + 1..].chars().next()))
    };
    line.match_indices(['#', ';']).find(starts_comment).map_or(line.len(), |(at, _)| at)
}

/// Also removes the invisible characters that come with pasted text.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'))
}

/// Whether nothing but a comment is left.
fn ends_line(rest: &str) -> bool {
    rest.trim_start().chars().next().is_none_or(|first| matches!(first, '#' | ';'))
}

fn header(line: &str, in_mapping: bool) -> Option<&str> {
    let inside = line.strip_prefix('[')?;
    match inside.match_indices(']').find(|(at, _)| ends_line(&inside[at + 1..])) {
        Some((at, _)) => Some(&inside[..at]),
        // `[Rr]echeck = verify` is a keyword.
        None if in_mapping && inside.contains('=') => None,
        None => inside.rsplit_once(']').map(|(title, _)| title),
    }
}

fn split_pair(line: &str, in_mapping: bool) -> Option<(&str, &str)> {
    let (mut key, mut value) = line.split_once(['=', ':'])?;
    // A keyword's pattern may hold `=` and `:`; its filter does not.
    if let Some(last) = value[..comment_start(value, false)].rfind('=').filter(|_| in_mapping) {
        (key, value) = (&line[..key.len() + 1 + last], &value[last + 1..]);
    }
    Some((trim(key), trim(value))).filter(|(key, _)| !key.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Ini, Problem> {
        Ini::parse(text, Path::new("g.ini"))
    }

    #[test]
    fn every_way_to_write_a_token_gives_the_token() {
        for text in [
            "[github.com]\ntoken=abc",
            "[GitHub.com] ; ours [x]\n  TOKEN : abc  ",
            "[ github.com ]\ntoken = \" abc \" # quoted",
            "[github.com]\ntoken = “abc”\u{200B}",
            "[github.com]\ntoken = abc ;comment\n    api_url = x",
            "[github.com]\ntoken =\n\n  # here\n  abc",
            "[github.com]\ntoken = old\n[gerrit]\n[github.com]\ntoken = abc",
            "[DEFAULT]\ntoken = abc\n[github.com]",
            "[DEFAULT]\ntail = c\n[github.com]\ntoken = ab%(tail)s",
        ] {
            assert_eq!(parse(text).unwrap().get("github.com", "token").unwrap().word(), "abc", "{text:?}");
        }
    }

    #[test]
    fn percent_signs_and_marks_inside_text_survive() {
        let ini =
            parse("[s]\nfile = 5%% or 6% of %(none)s\npassword = #a%%;b #c ; note\nskip_subject = \"a # b\"").unwrap();
        let text = |key| ini.get("s", key).unwrap().text();
        assert_eq!(
            [text("file"), text("password"), text("skip_subject")],
            ["5% or 6% of %(none)s", "#a%%;b #c", "a # b"]
        );
    }

    #[test]
    fn lists_span_lines_and_keep_commas_in_patterns() {
        let ini = parse("[s]\nbranches = a, \"b c\", ; first\n  ^v\\d{1,2}\n  ldap:x").unwrap();
        assert_eq!(ini.get("s", "branches").unwrap().list(), ["a", "b c", "^v\\d{1,2}", "ldap:x"]);
    }

    #[test]
    fn keyword_patterns_may_hold_brackets_colons_and_equals_signs() {
        let ini = parse("[mapping \"comment-added\"]\n[Rr]un = a\n(?:x|y)(?=z) = b # c=d\n  plain: c").unwrap();
        let pairs: Vec<_> =
            ini.sections[0].entries.iter().map(|entry| format!("{} {}", entry.key, entry.word())).collect();
        assert_eq!(pairs, ["[Rr]un a", "(?:x|y)(?=z) b", "plain c"]);
    }

    #[test]
    fn faults_name_the_line_and_never_show_it() {
        for (text, message) in [
            ("token = hunter2", "g.ini:1: this line comes before any section"),
            ("[a]\n\nhunter2", "g.ini:3: this line is no setting"),
            ("[a\n", "g.ini:1: this section name is not closed"),
            ("[a]\nx = %(x)s", "g.ini:2: `x` refers to itself or to too many other settings"),
        ] {
            assert_eq!(parse(text).unwrap_err().message, message);
        }
    }
}
