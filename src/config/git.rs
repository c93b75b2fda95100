//! Git's configuration syntax as JGit reads it, which is how Gerrit reads replication.config.
//!
//! It differs from C git: `[remote.x]` is no subsection, text after `]` is ignored, there is no `includeIf`,
//! and an include is relative to the top file.

use std::iter::Peekable;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::str::Chars;

use super::paths;
use crate::problem::{Place, Problem};
use crate::{text, text_file};

/// Files inside one another, with the top one.
const MAX_INCLUDE_DEPTH: usize = 10;
/// Depth alone does not bound files that each include the next several times.
const MAX_INCLUDED_MIB: usize = 32;
const MAX_INCLUDES: usize = 10_000;
/// Every entry holds a copy of the name.
const MAX_SECTION_BYTES: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// In lower case.
    pub section: String,
    pub subsection: Option<Rc<str>>,
    /// In lower case.
    pub key: String,
    /// `key =` is `None`; a `key` that ends its line is empty.
    pub value: Option<String>,
    pub place: Place,
}

#[derive(Debug, Default)]
pub struct GitConfig {
    pub entries: Vec<Entry>,
    /// Every file that was looked for, whether or not it exists.
    pub files: Vec<PathBuf>,
    bytes: usize,
    lines: usize,
}

impl GitConfig {
    pub fn read(file: &Path) -> Result<Self, Problem> {
        let mut config = Self::default();
        config.add(file, file.parent().unwrap_or(file), 1)?;
        Ok(config)
    }

    /// The last value of a key in a section without a subsection.
    pub fn get(&self, section: &str, key: &str) -> Option<&str> {
        let is_it = |e: &&Entry| e.section == section && e.subsection.is_none() && e.key.eq_ignore_ascii_case(key);
        self.entries.iter().rev().find(is_it)?.value.as_deref()
    }

    fn add(&mut self, file: &Path, base: &Path, depth: usize) -> Result<(), Problem> {
        let text = text_file::read(file)?;
        self.bytes += text.len();
        self.lines += text.lines().count();
        self.files.push(file.to_owned());
        for entry in parse(&text, file)? {
            if (entry.section.as_str(), entry.key.as_str()) != ("include", "path") {
                self.entries.push(entry);
                continue;
            }
            let Some(written) = entry.value.filter(|path| !path.is_empty()) else {
                return Err(entry.place.problem("`path` names no file", "name one, or remove the line"));
            };
            let included = paths::resolve(&written, base);
            if !included.is_file() {
                self.files.push(included);
            } else if let Some(limit) = self.limit_reached(depth) {
                let message = format!("including `{written}` passes the limit of {limit}");
                return Err(entry.place.problem(message, "look for a file that includes itself, or is included often"));
            } else {
                self.add(&included, base, depth + 1)?;
            }
        }
        Ok(())
    }

    fn limit_reached(&self, depth: usize) -> Option<String> {
        let limits = [
            (depth, MAX_INCLUDE_DEPTH, "levels"),
            (self.files.len(), MAX_INCLUDES, "files"),
            (self.lines, text_file::MAX_FILE_LINES, "lines"),
            (self.bytes >> 20, MAX_INCLUDED_MIB, "MiB"),
        ];
        limits.iter().find(|(used, most, _)| used >= most).map(|(_, most, unit)| format!("{most} {unit}"))
    }
}

/// The entries of one file, with includes left as they are. Lines end in LF.
pub fn parse(text: &str, file: &Path) -> Result<Vec<Entry>, Problem> {
    let mut input = Input { chars: text.chars().peekable(), place: Place::new(file, 1) };
    let mut section = None;
    let mut entries = Vec::new();
    while let Some(&first) = input.chars.peek() {
        match first {
            '\n' => input.line_break(),
            '#' | ';' => input.skip(|c| c != '\n'),
            '[' => section = Some(input.header()?),
            _ if is_blank(first) => input.skip(is_blank),
            _ => {
                let place = input.place.clone();
                let orphan = || place.problem("this line comes before any section", "put [remote \"NAME\"] above it");
                let (section, subsection) = section.clone().ok_or_else(orphan)?;
                let (key, value) = input.pair()?;
                entries.push(Entry { section, subsection, key, value, place });
            }
        }
    }
    Ok(entries)
}

/// White space to Java, for which a no-break space is none.
fn is_blank(letter: char) -> bool {
    let excepted = matches!(letter, '\n' | '\u{85}' | '\u{A0}' | '\u{2007}' | '\u{202F}');
    (letter.is_whitespace() || ('\u{1C}'..='\u{1F}').contains(&letter)) && !excepted
}

struct Input<'a> {
    chars: Peekable<Chars<'a>>,
    place: Place,
}

impl Input<'_> {
    fn line_break(&mut self) {
        self.chars.next();
        self.place.line += 1;
    }

    fn take(&mut self, wanted: impl Fn(char) -> bool) -> String {
        std::iter::from_fn(|| self.chars.next_if(|&c| wanted(c))).collect()
    }

    fn skip(&mut self, unwanted: impl Fn(char) -> bool) {
        while self.chars.next_if(|&c| unwanted(c)).is_some() {}
    }

    fn skip_spaces(&mut self) {
        self.skip(|c| matches!(c, ' ' | '\t'));
    }

    fn header(&mut self) -> Result<(String, Option<Rc<str>>), Problem> {
        let place = self.place.clone();
        let malformed = || place.problem("this section name is malformed", "write it as [remote \"NAME\"]");
        self.chars.next();
        let name = self.take(|c| c.is_alphanumeric() || matches!(c, '.' | '-'));
        self.skip_spaces();
        let mut subsection = None;
        if self.chars.next_if_eq(&'"').is_some() {
            let text = subsection.insert(String::new());
            loop {
                match self.chars.next().filter(|&c| c != '\n').ok_or_else(malformed)? {
                    '"' => break,
                    '\\' => text.push(self.chars.next().ok_or_else(malformed)?),
                    letter => text.push(letter),
                }
            }
        }
        self.chars.next_if_eq(&']').filter(|_| name.len() <= MAX_SECTION_BYTES).ok_or_else(malformed)?;
        self.skip(|c| c != '\n');
        Ok((name.to_lowercase(), subsection.map(Rc::from)))
    }

    fn pair(&mut self) -> Result<(String, Option<String>), Problem> {
        let key = self.take(|c| c.is_alphanumeric() || c == '-');
        let ends_line = self.chars.peek() == Some(&'\n');
        self.skip_spaces();
        let value = match self.chars.peek().copied() {
            Some('=') => self.value()?,
            None | Some('\n' | '#' | ';') if !key.is_empty() => ends_line.then(String::new),
            unexpected => {
                let found = unexpected.unwrap_or_default().escape_debug();
                let message = match key.as_str() {
                    "" => format!("a line cannot begin with `{found}`"),
                    key => format!("`{found}` cannot follow the key `{}`", text::excerpt(key, 40)),
                };
                return Err(self
                    .place
                    .problem(message, "write `key = value`; Gerrit rejects the whole file otherwise"));
            }
        };
        Ok((key.to_lowercase(), value))
    }

    fn value(&mut self) -> Result<Option<String>, Problem> {
        self.chars.next();
        self.skip(is_blank);
        let (mut value, mut blanks, mut quoted) = (String::new(), String::new(), false);
        while let Some(letter) = self.chars.next_if(|&c| c != '\n' && (quoted || !matches!(c, '#' | ';'))) {
            if is_blank(letter) {
                blanks.push(letter);
                continue;
            }
            value.extend(blanks.drain(..));
            match letter {
                '"' => quoted = !quoted,
                '\\' => value.extend(self.escape()?),
                _ => value.push(letter),
            }
        }
        if quoted && self.chars.peek().is_some() {
            return Err(self.place.problem("a quote is not closed on this line", "add the closing `\"`"));
        }
        Ok(Some(value).filter(|value| !value.is_empty()))
    }

    fn escape(&mut self) -> Result<Option<char>, Problem> {
        Ok(Some(match self.chars.next() {
            Some('\n') => {
                self.place.line += 1;
                return Ok(None);
            }
            Some('n') => '\n',
            Some('t') => '\t',
            Some('b') => '\u{8}',
            Some(letter @ ('\\' | '"')) => letter,
            other => {
                let written = other.map(String::from).unwrap_or_default();
                let hint = format!("write `\\\\{written}`; Gerrit rejects the whole file otherwise");
                return Err(self.place.problem(format!("`\\{written}` is no valid escape"), hint));
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(line: &str) -> Result<Option<String>, String> {
        let entries =
            parse(&format!("[Remote \"a\\\"B\"] ignored = 1\n{line}\n"), "r".as_ref()).map_err(|p| p.message)?;
        assert_eq!(
            (entries.len(), &*entries[0].section, entries[0].subsection.as_deref()),
            (1, "remote", Some("a\"B"))
        );
        Ok(entries[0].value.clone())
    }

    #[test]
    fn values_follow_jgit() {
        for (line, expected) in [
            ("\tURL =  a  b  ", Some("a  b")),
            ("url = a#b", Some("a")),
            ("url = a\" ;\"b ; c", Some("a ;b")),
            ("url = a\\\\.\\\n b\\t", Some("a\\. b\t")),
            ("url =", None),
            ("mirror", Some("")),
            ("mirror ; note", None),
        ] {
            assert_eq!(value(line), Ok(expected.map(String::from)), "{line}");
        }
    }

    #[test]
    fn what_gerrit_rejects_is_rejected_with_its_line() {
        for (line, message) in [
            ("a = b\\\nc\\.", "r:3: `\\.` is no valid escape"),
            ("\u{A0}url = x", "r:2: a line cannot begin with `\\u{a0}`"),
            ("url: x", "r:2: `:` cannot follow the key `url`"),
            ("url = \"x", "r:2: a quote is not closed on this line"),
            ("[remote x]", "r:2: this section name is malformed"),
        ] {
            assert_eq!(value(line), Err(message.into()));
        }
    }
}
