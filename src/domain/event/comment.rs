//! The grammar of review comments.
//!
//! ```text
//! comment = ["Patch Set " number ":" {vote}] {line}
//! command = "gha-" action blank workflow-name [parameters]
//! ```
//!
//! Quoted lines and code are not the author's own words, and never trigger.

use serde::{Deserialize, Serialize};

use super::Patchset;
use crate::text::{excerpt, unix_lines};

/// Gerrit's default limit for a whole comment.
pub const MAX_COMMAND_CHARS: usize = 16_384;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Command {
    /// The workflow name, in lower case.
    pub name: String,
    /// The whole line, trimmed.
    pub line: String,
}

/// A line that begins with `gha-` and is no command.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Malformed {
    pub line: String,
    pub why: String,
}

#[derive(Debug)]
pub struct Comment {
    /// What Gerrit puts first: `Patch Set 3: Code-Review+2`.
    pub header: String,
    /// The lines that are neither quoted nor code, trimmed.
    lines: Vec<String>,
}

impl Comment {
    pub fn parse(text: &str) -> Self {
        let text = unix_lines(text);
        let (header, body) = split_header(&text);
        Self { header: header.to_owned(), lines: own_lines(body) }
    }

    /// The first command; failing that, the first attempt at one.
    pub fn command(&self) -> Option<Result<Command, Malformed>> {
        let mut attempts = self.lines.iter().filter_map(|line| command(line));
        match attempts.next()? {
            Err(malformed) => Some(attempts.find(Result::is_ok).unwrap_or(Err(malformed))),
            found => Some(found),
        }
    }

    /// Where keywords count. Inline code only mentions a word, unless it is all that the line says.
    pub fn prose(&self) -> String {
        let spoken = self.lines.iter().map(|line| match without_code_spans(line) {
            rest if rest.trim().is_empty() => line.replace('`', ""),
            rest => rest,
        });
        spoken.collect::<Vec<_>>().join("\n")
    }
}

/// The patch set that the header names.
pub fn patchset(text: &str) -> Option<Patchset> {
    text.strip_prefix("Patch Set ")?.split_once(':')?.0.parse().ok()
}

/// Gerrit's header, and what follows it.
pub fn split_header(text: &str) -> (&str, &str) {
    let Some((_, mut body)) = patchset(text).and(text.split_once(':')) else {
        return ("", text);
    };
    while let Some(rest) = body.strip_prefix(' ') {
        let (word, after) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
        let label = word.trim_end_matches(|c: char| c.is_ascii_digit());
        if !(word.starts_with('-') || (label.len() < word.len() && label.ends_with(['+', '-']))) {
            break;
        }
        body = after;
    }
    text.split_at(text.len() - body.len())
}

/// The lines of Markdown that are neither quoted nor code, trimmed.
pub fn own_lines(body: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut open_fence: Option<&str> = None;
    // Indentation makes code only where a paragraph is not under way.
    let mut in_paragraph = false;
    for raw in body.lines() {
        let line = raw.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'));
        if let Some(fence) = open_fence {
            if line.starts_with(fence) && line.chars().all(|c| fence.starts_with(c)) {
                open_fence = None;
            }
            continue;
        }
        let item = without_list_marker(line);
        let indented = raw.starts_with("    ") || raw.trim_start_matches(' ').starts_with('\t');
        open_fence = fence(item);
        in_paragraph =
            open_fence.is_none() && !line.is_empty() && !item.starts_with('>') && (in_paragraph || !indented);
        if in_paragraph {
            lines.push(line.to_owned());
        }
    }
    lines
}

fn without_list_marker(line: &str) -> &str {
    let rest = line.trim_start_matches(|c: char| c.is_ascii_digit());
    let markers: &[&str] = if rest.len() < line.len() { &[". ", ") "] } else { &["- ", "* ", "+ "] };
    markers.iter().find_map(|marker| rest.strip_prefix(marker)).map_or(line, str::trim_start)
}

/// The run of marks with which this line opens a code block.
fn fence(line: &str) -> Option<&str> {
    let mark = line.chars().next().filter(|c| matches!(c, '`' | '~'))?;
    let (run, info) = line.split_at(line.len() - line.trim_start_matches(mark).len());
    (run.len() >= 3 && !(mark == '`' && info.contains('`'))).then_some(run)
}

fn without_code_spans(line: &str) -> String {
    let (mut kept, mut rest) = (String::new(), line);
    while let Some(start) = rest.find('`') {
        let inside = rest[start..].trim_start_matches('`');
        let ticks = &rest[start..rest.len() - inside.len()];
        let Some((_, after)) = inside.split_once(ticks) else { break };
        kept.extend([&rest[..start], " "]);
        rest = after;
    }
    kept + rest
}

fn command(line: &str) -> Option<Result<Command, Malformed>> {
    let (prefix, rest) = line.split_at_checked(4)?;
    if !prefix.eq_ignore_ascii_case("gha-") {
        return None;
    }
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let (action, rest) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    // `gha-yaml-tidy check` is someone's command line.
    if action.trim_matches('-').contains('-') || action.trim_end_matches('.').contains(['.', '/']) {
        return None;
    }
    let name: String = rest.trim_start().chars().take_while(|&c| is_word(c) || c == '-').collect();
    let why = if action.is_empty() || !action.chars().all(is_word) {
        "the action after gha- must be one word".to_owned()
    } else if name.is_empty() {
        "a workflow name must follow the action".to_owned()
    } else if line.chars().count() > MAX_COMMAND_CHARS {
        format!("a command may have at most {MAX_COMMAND_CHARS} characters")
    } else {
        return Some(Ok(Command { name: name.to_lowercase(), line: line.to_owned() }));
    };
    Some(Err(Malformed { line: excerpt(line, 100), why }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(body: &str) -> Comment {
        Comment::parse(&format!("Patch Set 3: Code-Review+2 -Verified\n\n{body}"))
    }

    #[test]
    fn the_header_ends_with_the_votes() {
        assert_eq!(read("x").header, "Patch Set 3: Code-Review+2 -Verified");
        assert_eq!(Comment::parse("Patch Set 1: recheck").prose(), "recheck");
        assert_eq!(Comment::parse("recheck").prose(), "recheck");
    }

    #[test]
    fn quotes_and_code_are_not_prose() {
        for body in
            ["> x", " >> x", "- > x", "```\nx\n```", "~~~sh\nx", "````\n```\nx\n````", "    x", "\tx", "1. ```\nx"]
        {
            assert_eq!(read(body).prose(), "", "{body:?}");
        }
        assert_eq!(read("> a\nb\r\n```\nc\n```\nd\n    e").prose(), "b\nd\ne");
        assert_eq!(read("say `x` or ``y`` or `z").prose(), "say   or   or `z");
        assert_eq!(read("`x`").prose(), "x");
    }

    #[test]
    fn the_first_sound_command_wins() {
        let command = read("gha-run\n GHA-Run\u{a0}Perf-2n a=$(b) \ngha-run other").command().unwrap().unwrap();
        assert_eq!((command.name.as_str(), command.line.as_str()), ("perf-2n", "GHA-Run\u{a0}Perf-2n a=$(b)"));
        for talk in ["try gha-run x", "gha-yaml-tidy check --fix", "gha-tidy.sh all"] {
            assert_eq!(read(talk).command(), None, "{talk}");
        }
    }

    #[test]
    fn a_malformed_command_says_what_is_wrong() {
        let long = format!("gha-run x {}", "é".repeat(MAX_COMMAND_CHARS));
        for (line, why) in [("gha-run", "workflow name"), ("gha- run x", "one word"), (&long, "at most 16384")] {
            assert!(read(line).command().unwrap().unwrap_err().why.contains(why), "{why}");
        }
    }

    #[test]
    fn nothing_triggers_once_quoted_or_fenced() {
        let pieces = ["gha-run x", "recheck", "```", "~~~", "`", "> ", "    ", "- ", "é", "\n", "\r\n", "Patch Set 1:"];
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let text: String = (0..random.usize(..12)).map(|_| *random.choice(&pieces).unwrap()).collect();
            let quoted: String = text.lines().flat_map(|line| ["> ", line, "\n"]).collect();
            let fence = "`".repeat(40);
            for hidden in [quoted, format!("{fence}\n{text}\n{fence}")] {
                assert_eq!((read(&hidden).command(), read(&hidden).prose()), (None, String::new()), "{hidden:?}");
                assert_eq!(read(&format!("{hidden}\ngha-run y")).command().unwrap().unwrap().name, "y");
            }
        }
    }
}
