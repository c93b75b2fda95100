//! The syntax of gerrit_to_platform.ini.
//!
//! Whatever worked with Python's `configparser` means the same here: `=` or `:`, repeated keys and sections,
//! continuation lines, `[DEFAULT]`, `%%` and `%(key)s`. On top of that come forms that it misread: a comment
//! after a value, quotes, uneven indentation and a lone `%`.

use std::collections::HashMap;
use std::path::Path;

use super::interpolation::Interpolation;
use super::keys;
use crate::problem::{Place, Problem};

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    /// One string per line, as written.
    pub(super) lines: Vec<String>,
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
    guessed_lines: Vec<usize>,
    /// By section name and folded key: the position of the last such entry's section, and its own.
    index: HashMap<String, HashMap<String, (usize, usize)>>,
}

impl Ini {
    pub fn read(file: &Path) -> Result<Self, Problem> {
        if !file.exists() {
            let hint = "run `g2p install --site DIR` to write one, or point `--config` at its folder";
            return Err(Problem::usage(format!("{} does not exist", file.display()), hint));
        }
        let (text, guessed_lines) = crate::text_file::read_noting_guesses(file)?;
        Ok(Self { guessed_lines, ..Self::parse(&text, file)? })
    }

    /// A file that is being rewritten is empty for a moment, and that is not what anyone means.
    pub fn unless_empty(self) -> Result<Self, Problem> {
        if self.sections.is_empty() {
            return Err(Problem::usage("gerrit_to_platform.ini is empty", "put its settings back"));
        }
        Ok(self)
    }

    /// A file that does not exist counts as empty.
    pub fn read_if_present(file: &Path) -> Result<Self, Problem> {
        if file.exists() { Self::read(file) } else { Ok(Self::default()) }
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
            let indent = raw.chars().take_while(|c| c.is_whitespace()).count();
            let is_deeper = indent > entry_indent && sections.last().is_some_and(|section| !section.entries.is_empty());
            // `[Rr]echeck = verify` is a keyword, and an indented `[Dd]ocs/` continues a list.
            let may_be_pattern = is_deeper || (in_mapping && line.contains('='));
            if let Some(title) = header(line, may_be_pattern) {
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
            let pair = split_pair(line, in_mapping);
            let is_setting = pair.is_some_and(|(key, _)| in_mapping || keys::is_known(key));
            match (section.entries.last_mut(), pair) {
                (Some(entry), _) if is_deeper && !is_setting => entry.lines.push(line.to_owned()),
                (_, Some((key, value))) => {
                    entry_indent = indent;
                    section.entries.push(Entry { key: key.to_owned(), lines: vec![value.to_owned()], place });
                }
                (_, None) => {
                    return Err(place.problem("this line is no setting", "write `key = value`, or start it with `#`"));
                }
            }
        }
        let written = Self::indexed(sections);
        if text.contains('%') { written.interpolated() } else { Ok(written) }
    }

    fn indexed(sections: Vec<Section>) -> Self {
        let mut index = HashMap::<_, HashMap<_, _>>::new();
        for (outer, section) in sections.iter().enumerate() {
            let entries = section.entries.iter().enumerate();
            let positions = entries.map(|(inner, entry)| (keys::folded(&entry.key), (outer, inner)));
            index.entry(section.name.clone()).or_default().extend(positions);
        }
        Self { sections, index, guessed_lines: Vec::new() }
    }

    /// The last entry for `key` in the sections with this name, else in `[DEFAULT]`.
    pub fn get(&self, section: &str, key: &str) -> Option<&Entry> {
        self.own(section, key).or_else(|| self.own("default", key).filter(|_| self.index.contains_key(section)))
    }

    /// Whether an entry has letters that another code page would read otherwise.
    pub fn is_guessed(&self, entry: &Entry) -> bool {
        self.guessed_lines.binary_search(&entry.place.line).is_ok()
            && !(entry.key.is_ascii() && entry.text().is_ascii())
    }

    fn own(&self, section: &str, key: &str) -> Option<&Entry> {
        let &(outer, inner) = self.index.get(section)?.get(&keys::folded(key))?;
        self.sections.get(outer)?.entries.get(inner)
    }

    fn interpolated(&self) -> Result<Self, Problem> {
        let (mut sections, mut interpolation) = (self.sections.clone(), Interpolation::new(self));
        let refers = |entry: &&Entry| entry.lines.iter().any(|line| line.contains("%("));
        for Section { name, entries, .. } in &mut sections {
            if !matches!(name.as_str(), "default" | "project") {
                // A reference in [DEFAULT] is to the keys of the section that inherits it.
                let lacking =
                    keys::of(name).iter().filter(|key| self.own(name, key).is_none() && !keys::is_literal(key));
                entries.extend(lacking.filter_map(|key| self.own("default", key)).filter(refers).cloned());
            }
            // Passwords and patterns are taken as typed: `%%` in them is far likelier meant than escaped.
            let is_read = |key: &str| name == "mapping" || (keys::is_known(key) && !keys::is_literal(key));
            for entry in entries.iter_mut().filter(|entry| is_read(&entry.key)) {
                interpolation.apply(name, entry)?;
            }
        }
        Ok(Self::indexed(sections))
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
pub const QUOTES: [char; 6] = ['"', '\'', '“', '”', '‘', '’'];

impl Entry {
    /// A value that may hold anything. Only ` # ` or ` ; `, with both blanks, starts a comment.
    pub fn text(&self) -> String {
        self.cleaned(true).collect::<Vec<_>>().join("\n")
    }

    /// A value in which ` #` and ` ;` can only start a comment.
    pub fn word(&self) -> String {
        self.cleaned(false).collect::<Vec<_>>().join("\n")
    }

    /// Whether [`Self::text`] keeps a ` #` or ` ;` that is not in quotes.
    pub fn may_end_in_comment(&self) -> bool {
        let is_doubtful = |line: &str| {
            let kept = without_comment(line, true);
            [" #", " ;", "\t#", "\t;"].iter().any(|mark| kept.contains(mark))
        };
        self.lines.iter().any(|line| unquoted(line).is_none() && is_doubtful(line))
    }

    /// Items between commas or on lines of their own. A comma inside brackets belongs to its pattern.
    pub fn list(&self) -> Vec<String> {
        let mut items = Vec::new();
        for line in self.lines.iter().map(|line| without_comment(line, false)) {
            let (mut depth, mut escaped) = (0_usize, false);
            let is_separator = |c: char| {
                match c {
                    _ if escaped => escaped = false,
                    '\\' => escaped = true,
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
    match unquoted(line) {
        Some(inside) if free_text => inside,
        Some(inside) => trim(inside),
        None => without_comment(line, free_text),
    }
}

/// What stands between a pair of quotes, if only a comment follows them.
pub fn unquoted(line: &str) -> Option<&str> {
    let is_single = |quote: &str| quote.starts_with(['\'', '‘', '’']);
    let rest = line.strip_prefix(QUOTES)?;
    let closes =
        |&(at, quote): &(usize, &str)| is_single(quote) == is_single(line) && ends_line(&rest[at + quote.len()..]);
    rest.match_indices(QUOTES).find(closes).map(|(at, _)| &rest[..at])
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

fn header(line: &str, may_be_pattern: bool) -> Option<&str> {
    let inside = line.strip_prefix('[')?;
    match inside.match_indices(']').find(|(at, _)| ends_line(&inside[at + 1..])) {
        Some((at, _)) => Some(&inside[..at]),
        None if may_be_pattern => None,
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
            "[DEFAULT]\ntail = x\ntoken = ab%(tail)s\n[github.com]\ntail = c",
            "[github.com]\nTÊTE = a\ntoken = %(tête)sbc",
            "[github.com]\nunread = %(unread)s\ntoken = abc",
            "[github.com]\nnote = see\n  [1] for more\ntoken = abc",
            "[gerrit]\nurl = x\n  [github.com]\n  token = abc",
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
            ("[a]\nurl = %(url)s", "g.ini:2: `url` refers to itself, or passes the limit of 100 references or 16 MiB"),
        ] {
            assert_eq!(parse(text).unwrap_err().message, message);
        }
    }

    #[test]
    fn brackets_in_a_list_are_neither_sections_nor_left_open() {
        let ini = parse("[s]\nbranches =\n  [Dd]ocs/\n  ^a\\[, b").unwrap();
        assert_eq!(ini.get("s", "branches").unwrap().list(), ["[Dd]ocs/", "^a\\[", "b"]);
    }

    #[test]
    fn only_a_pair_of_quotes_is_removed() {
        assert_eq!(["'a\"", "\"a'\" ; b", "‘a’"].map(|line| clean(line, true)), ["'a\"", "a'", "a"]);
    }
}
