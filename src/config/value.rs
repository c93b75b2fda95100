//! From an ini entry to a typed value. An empty value counts as not set.

use std::path::{Path, PathBuf};
use std::time::Duration;

use url::Url;

use super::ini::{self, Entry};
use super::paths;
use crate::problem::Problem;
use crate::secret::Secret;
use crate::text::{self, excerpt};

/// Reads a one-word value with `parse`, whose error is the next step for the user.
pub fn typed<T>(entry: Option<&Entry>, parse: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>, Problem> {
    let Some((entry, word)) = entry.map(|entry| (entry, entry.word())).filter(|(_, word)| !word.is_empty()) else {
        return Ok(None);
    };
    parse(&word).map(Some).map_err(|hint| invalid(entry, &word, hint))
}

pub fn invalid(entry: &Entry, value: &str, hint: impl Into<String>) -> Problem {
    // The part of a URL before `@` may be a password.
    let shown = value.rsplit_once('@').map_or_else(|| value.to_owned(), |(_, host)| format!("***@{host}"));
    entry.place.problem(format!("`{}` cannot be `{}`", entry.key, excerpt(&shown, 100)), hint)
}

pub fn free_text(entry: Option<&Entry>) -> Option<String> {
    entry.map(Entry::text).filter(|text| !text.is_empty())
}

/// Relative to the ini file's folder.
pub fn path(entry: Option<&Entry>) -> Option<PathBuf> {
    Some(paths::resolve(&free_text(entry)?, entry?.place.file.parent()?))
}

pub fn boolean(word: &str) -> Result<bool, String> {
    match word.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err("write true or false".into()),
    }
}

pub fn count(word: &str) -> Result<u32, String> {
    word.parse().map_err(|_| "write a whole number".into())
}

pub fn positive_span(word: &str) -> Result<Duration, String> {
    let span = crate::time::parse_span(word)?;
    if span.is_zero() { Err("write a duration above zero".into()) } else { Ok(span) }
}

pub fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&str) -> Result<T, String> {
    move |word| {
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, value)| *value);
        chosen
            .ok_or_else(|| format!("write {}", choices.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(" or ")))
    }
}

pub fn web_address(word: &str) -> Result<Url, String> {
    let url = Url::parse(word).ok().filter(|url| matches!(url.scheme(), "http" | "https") && !word.contains('\n'));
    let url = url.ok_or("write an address that begins with https://")?;
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() || url.fragment().is_some() {
        return Err("leave out the user name, password and anything from `?` or `#` on".into());
    }
    Ok(url)
}

/// A secret written in the ini file, or in a file of its own.
#[derive(Clone, Debug)]
pub enum SecretSource {
    Inline(Secret),
    File(PathBuf),
}

impl SecretSource {
    /// Picks whichever of the two entries is set. `inline_value` is the first one's value, read as its kind needs.
    pub fn choose(inline_value: Option<String>, file: Option<&Entry>) -> Result<Option<Self>, Problem> {
        match (inline_value.map(Secret::new), path(file), file) {
            (Some(_), Some(_), Some(entry)) => {
                let message = format!("`{}` is set as well as `{}`", entry.key, entry.key.trim_end_matches("_file"));
                Err(entry.place.problem(message, "keep one of them"))
            }
            (secret, path, _) => Ok(secret.map(Self::Inline).or(path.map(Self::File))),
        }
    }

    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Inline(_) => None,
            Self::File(path) => Some(path),
        }
    }

    pub fn load(&self) -> Result<Secret, Problem> {
        let path = match self {
            Self::Inline(secret) => return Ok(secret.clone()),
            Self::File(path) => path,
        };
        let text = text::read(path)?;
        let line = ini::trim(&text);
        let secret =
            ['"', '\''].iter().find_map(|&quote| line.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(line);
        if secret.is_empty() || secret.contains(char::is_control) {
            let message = format!("{} does not hold exactly one line", path.display());
            return Err(Problem::usage(message, "put the secret in it, and nothing else"));
        }
        Ok(Secret::new(secret.to_owned()))
    }
}
