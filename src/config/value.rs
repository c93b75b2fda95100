//! From an ini entry to a typed value. An empty value counts as not set.

use std::path::PathBuf;
use std::time::Duration;

use url::Url;

use super::ini::Entry;
use super::paths;
use crate::problem::Problem;
use crate::text::excerpt;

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
