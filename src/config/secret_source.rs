//! Tokens and passwords, in the ini file or in a file of their own.

use std::path::{Path, PathBuf};

use super::ini::{self, Entry};
use super::value::path;
use crate::problem::{Place, Problem};
use crate::secret::Secret;
use crate::text_file;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecretKind {
    Token,
    /// May hold any letter.
    Password,
}

/// Whether a token is free of what a slip in pasting or quoting leaves.
pub fn is_token(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'`<>#;,".contains(&byte))
}

pub const NOT_A_TOKEN: &str = "holds a blank, a line break, a lone quote or another character that no token has";

/// A secret written in the ini file, or in a file of its own.
#[derive(Clone, Debug)]
pub enum SecretSource {
    Inline(Secret),
    File(PathBuf, SecretKind),
}

impl SecretSource {
    /// Picks whichever of the two entries is set. `inline_value` is the first one's value, read as its kind needs.
    pub fn choose(
        inline_value: Option<String>,
        file: Option<&Entry>,
        kind: SecretKind,
    ) -> Result<Option<Self>, Problem> {
        match (inline_value.map(Secret::new), path(file), file) {
            (Some(_), Some(_), Some(entry)) => {
                let message = format!("`{}` is set as well as `{}`", entry.key, entry.key.trim_end_matches("_file"));
                Err(entry.place.problem(message, "keep one of them"))
            }
            (secret, path, _) => Ok(secret.map(Self::Inline).or(path.map(|path| Self::File(path, kind)))),
        }
    }

    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Inline(_) => None,
            Self::File(path, _) => Some(path),
        }
    }

    pub fn load(&self) -> Result<Secret, Problem> {
        match self {
            Self::Inline(secret) => Ok(secret.clone()),
            Self::File(path, kind) => {
                secret_in(&text_file::read(path)?, path, *kind).map(|secret| Secret::new(secret.into()))
            }
        }
    }
}

fn secret_in<'a>(text: &'a str, file: &Path, kind: SecretKind) -> Result<&'a str, Problem> {
    let fault = |line, what: &str| Place::new(file, line).problem(what, "put the secret in the file, and nothing else");
    let clean = |line| match kind {
        SecretKind::Token => ini::clean(line, false),
        SecretKind::Password => ini::unquoted(line).filter(|_| line.ends_with(ini::QUOTES)).unwrap_or(line),
    };
    let mut lines = text.lines().map(ini::trim).map(clean).zip(1..).filter(|(line, _)| !line.is_empty());
    match (lines.next(), lines.next()) {
        (None, _) => Err(fault(1, "the file holds no secret")),
        (_, Some((_, number))) => Err(fault(number, "a second line makes it unclear which is the secret")),
        (Some((line, number)), None)
            if line.contains(char::is_control) || (kind == SecretKind::Token && !is_token(line)) =>
        {
            Err(fault(
                number,
                &format!(
                    "this line {}",
                    if kind == SecretKind::Token { NOT_A_TOKEN } else { "holds a control character" }
                ),
            ))
        }
        (Some((line, _)), None) => Ok(line),
    }
}

#[cfg(test)]
mod tests {
    use super::SecretKind::{Password, Token};
    use super::*;

    #[test]
    fn a_secret_file_gives_its_secret_alone() {
        for (kind, text, secret) in [
            (Token, "\n  abc \n\n", "abc"),
            (Token, "# expires in May\n“ abc ” # ours\n", "abc"),
            (Password, "#a ; é\n", "#a ; é"),
            (Password, "' a'\n", " a"),
            (Password, "'a';b\n", "'a';b"),
        ] {
            assert_eq!(secret_in(text, "f".as_ref(), kind), Ok(secret));
        }
    }

    #[test]
    fn a_doubtful_secret_file_is_refused_by_line_and_never_shown() {
        for (kind, text, start) in [
            (Token, " \n", "f:1: the file holds no secret"),
            (Token, "hunter2\n\nhunter3", "f:3: a second line"),
            (Token, "\ntoken = hunter2", "f:2: this line holds a blank"),
            (Token, "\"hunter2", "f:1: this line holds a blank"),
            (Password, "hunter2\0", "f:1: this line holds a control character"),
        ] {
            let message = secret_in(text, "f".as_ref(), kind).unwrap_err().message;
            assert!(message.starts_with(start) && !message.contains("hunter"), "{message}");
        }
    }
}
