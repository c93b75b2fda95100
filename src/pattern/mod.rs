//! Administrators' patterns: an exact name, a `prefix*`, or a `^regex` that must match in full.

mod dialect;

use std::cell::OnceCell;

use dialect::Dialect;
use fancy_regex::{Expr, RegexBuilder};

use crate::problem::{Place, Problem};
use crate::text::excerpt;

/// A few tens of milliseconds of work.
const MAX_BACKTRACKS: usize = 1_000_000;
const MAX_PATTERN_BYTES: usize = 64 << 10;

/// A regular expression with lookaround, and a limit on the time that it may take.
/// It is compiled on first use: a site can have thousands, and an event needs few.
#[derive(Clone, Debug)]
pub struct Regex {
    written: String,
    source: String,
    place: Place,
    compiled: OnceCell<Result<fancy_regex::Regex, Problem>>,
}

impl Regex {
    /// In Java's syntax, to match a whole name.
    pub fn whole(written: &str, place: &Place) -> Result<Self, Problem> {
        Self::new(written, Dialect::Java, ("^(?:", ")$"), place)
    }

    /// In Python's syntax, to be found anywhere. `flags` is a group such as `(?i)`, or empty.
    pub fn anywhere(written: &str, flags: &str, place: &Place) -> Result<Self, Problem> {
        Self::new(written, Dialect::Python, (flags, ""), place)
    }

    fn new(written: &str, dialect: Dialect, (before, after): (&str, &str), place: &Place) -> Result<Self, Problem> {
        let translated = dialect.translate(written);
        let source = format!("{before}{translated}{after}");
        let regex = Self { written: written.to_owned(), source, place: place.clone(), compiled: OnceCell::new() };
        if written.len() > MAX_PATTERN_BYTES {
            return Err(regex.fault(format!("it is longer than {} KiB", MAX_PATTERN_BYTES >> 10)));
        }
        Expr::parse_tree(&translated).map_err(|error| regex.fault(error))?;
        Ok(regex)
    }

    pub fn is_match(&self, text: &str) -> Result<bool, Problem> {
        let compile = || RegexBuilder::new(&self.source).backtrack_limit(MAX_BACKTRACKS).build();
        let regex = self.compiled.get_or_init(|| compile().map_err(|error| self.fault(error))).as_ref();
        regex.map_err(Clone::clone)?.is_match(text).map_err(|_| {
            self.fault(format!("matching `{}` takes over {MAX_BACKTRACKS} backtracking steps", excerpt(text, 60)))
        })
    }

    fn fault(&self, why: impl std::fmt::Display) -> Problem {
        let message = format!("cannot use the regular expression `{}`: {why}", excerpt(&self.written, 100));
        self.place.problem(message, "correct or simplify it")
    }
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Exact(String),
    Prefix(String),
    Regex(Box<Regex>),
}

impl Pattern {
    pub fn new(written: &str, place: &Place) -> Result<Self, Problem> {
        Ok(if written.starts_with('^') {
            Self::Regex(Box::new(Regex::whole(written, place)?))
        } else if let Some(prefix) = written.strip_suffix('*') {
            Self::Prefix(prefix.to_owned())
        } else {
            Self::Exact(written.to_owned())
        })
    }

    pub fn matches(&self, name: &str) -> Result<bool, Problem> {
        Ok(match self {
            Self::Exact(exact) => name == exact,
            Self::Prefix(prefix) => name.starts_with(prefix),
            Self::Regex(regex) => name.starts_with(literal_start(&regex.written)) && regex.is_match(name)?,
        })
    }

    pub fn any(patterns: &[Self], name: &str) -> Result<bool, Problem> {
        patterns.iter().map(|pattern| pattern.matches(name)).find(|found| *found != Ok(false)).unwrap_or(Ok(false))
    }
}

/// Text with which every match of a `^regex` begins; it spares compiling most of them.
fn literal_start(regex: &str) -> &str {
    let body = regex.strip_prefix('^').filter(|body| !body.contains('|')).unwrap_or_default();
    let plain = body.bytes().take_while(|b| b.is_ascii_alphanumeric() || b"/_-".contains(b)).count();
    // A quantifier may follow, even from behind a comment or an empty quotation.
    let last_is_optional = !matches!(body.as_bytes().get(plain), None | Some(b'.' | b'['));
    &body[..plain.saturating_sub(usize::from(last_is_optional))]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, name: &str) -> Result<bool, Problem> {
        Pattern::new(pattern, &Place::new("r.config".as_ref(), 3))?.matches(name)
    }

    #[test]
    fn patterns_match_as_in_the_replication_plugin() {
        for (pattern, yes, no) in [
            ("a/b", "a/b", "a/bc"),
            ("a/*", "a/b/c", "ab"),
            ("^a", "a", "ab"),
            ("^ab?", "a", "b"),
            ("^a|b", "b", "ab"),
            (r"^(?:(?!apps\/).)*$", "core/x", "x/apps/y"),
            (r"^\Qa.b\E\p{Alnum}++", "a.b1", "axb1"),
        ] {
            assert_eq!((matches(pattern, yes), matches(pattern, no)), (Ok(true), Ok(false)), "{pattern}");
        }
    }

    #[test]
    fn broken_and_explosive_patterns_name_their_line() {
        for pattern in ["^a(", r"^(a|a|aa)+(?=b)\1c"] {
            let message = matches(pattern, &"a".repeat(60)).unwrap_err().message;
            assert!(message.starts_with("r.config:3: cannot use the regular expression"), "{message}");
        }
    }
}
