//! What compilers and linters print. Every other line of a log is passed over.
//!
//! ```text
//! src/a.c:7:5: warning: text              gcc, clang, javac, flake8, pylint, mypy, Go
//! src\a.c(7,5): error C2065: text         MSVC, C#, tsc
//! src/a.ts:7:5 - error TS2304: text       tsc --pretty
//! [ERROR] /w/A.java:[7,5] text            Maven
//! error[E0425]: text                      rustc, Ruff
//!  --> src/a.rs:7:5
//! ```

use std::sync::LazyLock;

use regex::Regex;

use crate::domain::finding::{Finding, Level};
use crate::findings::Collection;
use crate::findings::wording::{MAX_RAW_BYTES, without_colour};

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the patterns are constants")
}

/// What runners and build tools put before a tool's own line.
static PREFIX: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?x)^
        (?: \[? (?:[0-9]{4}-[0-9]{2}-[0-9]{2}[T\ ])? [0-9]{2}:[0-9]{2}:[0-9]{2} [0-9.,]* Z? \]? \s+ )?
        (?: [0-9]+> | \[javac\] )? \s*
        (?: (?:\#\#)? \[(?<bracketed>(?i:error|warning|warn|info))\] | (?<bare>ERROR|WARNING|e|w):\s )? \s*",
    )
});

/// A path and a line. The rest of the line follows the match.
static PLACE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?x)^
        (?<path> (?:file:)? /* (?:[A-Za-z]:[/\\])? [^:|"<>*]+? )
        (?: : (?<colon>[0-9]+) (?: [:.][0-9]+ (?:-[0-9.]+)? (?: : | \s+- )? | : )
          | :\[ (?<maven>[0-9]+) (?:,[0-9]+)? \]
          | \( (?<round>[0-9]+) (?:,\ ?[0-9]+)* \) \ ?:
        ) (?:\s+|$)"#,
    )
});

/// `error:`, `error C2065:`, `error[E0425]:` or `[error]`.
static LEVEL: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?x)^ \[? (?<level>(?i:fatal\ error|fatal|error|warning|note|help|info|remark|style))
        (?: \] | (?: \ (?<spaced>[A-Za-z]+[0-9]+) | \[(?<bracketed>[^\]]+)\] )? \ ?: ) \s*",
    )
});

/// A rule's code, as in `F401 text` or `C0114: text`. Ruff marks what it can mend with `[*]`.
static CODE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(?<code>[A-Z]{1,5}[0-9]{3,4}):?\s+(?:\[\*\]\s+)?"));

/// MSBuild names the project after each message, and a shared file is built by several.
static PROJECT: LazyLock<Regex> = LazyLock::new(|| pattern(r"\s\[[^\[\]]+proj(?:::[^\[\]]*)?\]$"));

/// A recursive make says where the tools that it starts count their paths from.
static FOLDER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^g?make(?:\[[0-9]+\])?: (?<verb>Entering|Leaving) directory [`'](?<folder>/.*)'$"));
const MAX_FOLDERS: usize = 64;

/// How a message begins that only traces the way to another.
const TRACES: [&str; 4] = ["required from ", "required by ", "recursively required ", "in "];

/// A line without its place.
struct Statement {
    level: Option<Level>,
    code: Option<String>,
    message: String,
    /// It only adds to the finding before it.
    is_aside: bool,
}

pub fn read(text: &str, found: &mut Collection) {
    // The statement that the next `-->` line gives a place.
    let mut heading: Option<Statement> = None;
    let mut folders: Vec<String> = Vec::new();
    for raw in text.lines() {
        if found.has_overflowed() {
            return;
        }
        if raw.trim().is_empty() {
            continue;
        }
        // A little more is kept than is ever shown, to mark the cut.
        let plain = without_colour(&raw[..raw.ceil_char_boundary(2 * MAX_RAW_BYTES)]);
        let (level, line) = without_prefix(plain.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}'));
        if let Some(change) = FOLDER.captures(line) {
            folders.retain(|folder| *folder != change["folder"]);
            if &change["verb"] == "Entering" && folders.len() < MAX_FOLDERS {
                folders.push(change["folder"].to_owned());
            }
        } else if let Some(target) = line.strip_prefix("--> ") {
            if let (Some(statement), Some((path, number, _))) = (heading.take(), place(target.trim_start())) {
                add(found, folders.last(), path, number, statement);
            }
        } else if let Some((path, number, rest)) = place(line) {
            let mut statement = statement(rest);
            statement.level = statement.level.or(level);
            if LEVEL.is_match(rest) || looks_like_file(path) {
                add(found, folders.last(), path, number, statement);
            }
            heading = None;
        } else if LEVEL.is_match(line) || CODE.is_match(line) {
            heading = Some(statement(line));
        }
    }
}

fn add(found: &mut Collection, folder: Option<&String>, path: &str, line: Option<u32>, statement: Statement) {
    let Statement { level, code, message, is_aside } = statement;
    if !is_aside && !message.is_empty() {
        let level = level.unwrap_or(Level::Warning);
        let is_relative = !path.starts_with(['/', '\\']) && !path.contains(':');
        let path = folder.filter(|_| is_relative).map_or_else(|| path.to_owned(), |folder| format!("{folder}/{path}"));
        found.add(Finding { path, line, end_line: None, level, title: code, message });
    }
}

fn without_prefix(line: &str) -> (Option<Level>, &str) {
    let Some(prefix) = PREFIX.captures(line) else { return (None, line) };
    let word = prefix.name("bracketed").or(prefix.name("bare"));
    (word.map(|word| level_of_word(word.as_str())), &line[prefix[0].len()..])
}

/// The path, the line's number, and what follows them.
fn place(line: &str) -> Option<(&str, Option<u32>, &str)> {
    let place = PLACE.captures(line)?;
    let number = ["colon", "maven", "round"].iter().find_map(|name| place.name(name))?;
    Some((place.name("path")?.as_str().trim(), number.as_str().parse().ok(), &line[place[0].len()..]))
}

/// Tells `src/a.go:7: text` from `Finished at 12:30:45 today`.
fn looks_like_file(path: &str) -> bool {
    let extension = path.rsplit_once('.').map_or("", |(_, extension)| extension);
    let has_extension = extension.starts_with(char::is_alphabetic) && extension.chars().all(char::is_alphanumeric);
    has_extension || (!path.contains(char::is_whitespace) && path.ends_with(char::is_alphabetic))
}

fn statement(text: &str) -> Statement {
    let text = PROJECT.find(text).map_or(text, |project| &text[..project.start()]);
    if let Some(found) = LEVEL.captures(text) {
        let message = &text[found[0].len()..];
        return Statement {
            level: Some(level_of_word(&found["level"])),
            code: found.name("spaced").or(found.name("bracketed")).map(|code| code.as_str().to_owned()),
            message: message.to_owned(),
            // ShellCheck's notes stand alone, and end in their rule.
            is_aside: matches!(&found["level"], "note" | "help") && !message.ends_with(']'),
        };
    }
    if let Some(found) = CODE.captures(text) {
        let (code, message) = (found["code"].to_owned(), text[found[0].len()..].to_owned());
        return Statement { level: Some(level_of_code(&code)), code: Some(code), message, is_aside: false };
    }
    let is_aside = TRACES.iter().any(|trace| text.starts_with(trace));
    Statement { level: None, code: None, message: text.to_owned(), is_aside }
}

fn level_of_word(word: &str) -> Level {
    match word.to_lowercase().as_str() {
        "e" | "error" | "fatal" | "fatal error" => Level::Error,
        "w" | "warn" | "warning" => Level::Warning,
        _ => Level::Notice,
    }
}

/// Pylint's letter, before four digits, is a level. Of flake8's codes only `E9…` means that the file is broken.
fn level_of_code(code: &str) -> Level {
    match code.as_bytes() {
        [b'E' | b'F', b'0'..=b'9', _, _, _] | [b'E', b'9', _, _] => Level::Error,
        [b'C' | b'R' | b'I', b'0'..=b'9', _, _, _] => Level::Notice,
        _ => Level::Warning,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found_in(log: &str) -> String {
        let mut found = Collection::new(10, 1000);
        read(log, &mut found);
        let shown = |it: Finding| {
            format!(
                "{}|{}|{:?}|{}|{}",
                it.path,
                it.line.unwrap_or(0),
                it.level,
                it.title.unwrap_or_default(),
                it.message
            )
        };
        found.into_findings().into_iter().map(shown).collect::<Vec<_>>().join("\n")
    }

    #[test]
    fn each_tool_is_understood() {
        for (log, expected) in [
            ("a.c:7:5: fatal error: x.h: No such file", "a.c|7|Error||x.h: No such file"),
            (
                "\x1b[01m\x1b[Ka.c:7:5:\x1b[m\x1b[K warning: x [\x1b]8;;http://y\x07-Wx\x1b]8;;\x07]",
                "a.c|7|Warning||x [-Wx]",
            ),
            ("my src/A.java:7: error: x", "my src/A.java|7|Error||x"),
            ("    [javac] /w/A.java:7: warning: [cast] x", "/w/A.java|7|Warning||[cast] x"),
            ("[ERROR] /C:/w/A.java:[7,5] cannot find symbol", "/C:/w/A.java|7|Error||cannot find symbol"),
            ("[WARN] /w/A.java:7:5: x [Rule]", "/w/A.java|7|Warning||x [Rule]"),
            (r"2>C:\w (x86)\a.c(7,5): error C2065: x [C:\w\a.vcxproj]", r"C:\w (x86)\a.c|7|Error|C2065|x"),
            ("a.c(7) : warning C4996: x", "a.c|7|Warning|C4996|x"),
            ("a.ts(7,5): error TS2304: x", "a.ts|7|Error|TS2304|x"),
            ("a.ts:7:5 - error TS2304: x", "a.ts|7|Error|TS2304|x"),
            ("./a.py:7:80: E501 line too long", "./a.py|7|Warning|E501|line too long"),
            ("a.py:7:0: E0602: x (undefined-variable)", "a.py|7|Error|E0602|x (undefined-variable)"),
            ("a.py:7:0: C0114: x", "a.py|7|Notice|C0114|x"),
            ("a.sh:7:5: note: Quote it [SC2086]", "a.sh|7|Notice||Quote it [SC2086]"),
            ("a.yml:7:5: [error] x (colons)", "a.yml|7|Error||x (colons)"),
            ("e: file:///w/A.kt:7:5 x", "file:///w/A.kt|7|Error||x"),
            ("2026-01-02T03:04:05.678Z ##[error]a.go:7:5: x", "a.go|7|Error||x"),
            ("Makefile:7: *** missing separator", "Makefile|7|Warning||*** missing separator"),
            ("a.c:99999999999: error: x", "a.c|0|Error||x"),
            ("error[E0425]: x\n  --> a.rs:7:5\n   |\nnote: y\n  --> b.rs:1:1", "a.rs|7|Error|E0425|x"),
            (
                "make[1]: Entering directory '/w/sub'\na.c:7: error: x\nmake[1]: Leaving directory '/w/sub'\na.c:8: error: y",
                "/w/sub/a.c|7|Error||x\na.c|8|Error||y",
            ),
            ("F401 [*] x\n --> a.py:7:5", "a.py|7|Warning|F401|x"),
        ] {
            assert_eq!(found_in(log), expected, "{log}");
        }
    }

    #[test]
    fn the_rest_of_a_log_is_passed_over() {
        for log in [
            "In file included from a.c:7:",
            "                 from a.c:7,",
            "a.c: In function 'main':",
            "a.c:7:5: note: declared here",
            "a.cc:7:5:   required from here",
            "    7 |   puts(\"a.c:7: error: x\");",
            "make: *** [Makefile:7: all] Error 1",
            "[INFO] Finished at 12:30:45 today",
            "Finished at 12:30:45 today",
            "see https://example.org:443: it moved",
            "\tat org.example.A.main(A.java:7)",
            "error: could not compile `a`",
            " --> a.rs:7:5",
        ] {
            assert_eq!(found_in(log), "", "{log}");
        }
    }
}
