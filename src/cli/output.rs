//! Everything that the programs print. Colour appears only on a terminal, and `NO_COLOR` turns it off.

use std::io::Write;

use anstyle::{AnsiColor, Style};
use serde::Serialize;

use crate::problem::Problem;
use crate::secret::scrub;
use crate::text::one_line;

pub const GOOD: Style = AnsiColor::Green.on_default();
pub const WARN: Style = AnsiColor::Yellow.on_default();
pub const BAD: Style = AnsiColor::Red.on_default().bold();

// A closed pipe (`g2p log | head`) is no failure, so write errors are dropped throughout.

/// One line on standard output. Outside text in it is made harmless.
pub fn line(text: impl AsRef<str>) {
    let _ = writeln!(anstream::stdout(), "{}", safe(text.as_ref()));
}

/// A line with a coloured first word.
pub fn tagged(style: Style, tag: &str, text: impl AsRef<str>) {
    let _ = writeln!(anstream::stdout(), "{style}{tag}{style:#} {}", safe(text.as_ref()));
}

/// Text of our own, unchanged.
pub fn raw(text: &str) {
    let _ = std::io::stdout().write_all(text.as_bytes());
}

pub fn json(value: &impl Serialize) {
    raw(&scrub(&(serde_json::to_string_pretty(value).unwrap_or_default() + "\n")));
}

pub fn problem(problem: &Problem) {
    let (message, hint) = (safe(&problem.message), safe(&problem.hint));
    let _ = writeln!(anstream::stderr(), "{BAD}error:{BAD:#} {message}\n{GOOD}hint:{GOOD:#} {hint}");
}

fn safe(text: &str) -> String {
    one_line(&scrub(text))
}
