//! Credentials, and keeping them out of everything that is shown or stored.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Mutex, PoisonError};

/// Every secret that this process has loaded.
static KNOWN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
/// Replacing a shorter secret would mangle ordinary words, and so reveal it.
const SHORTEST_SCRUBBED: usize = 8;
/// Tokens are also known by their looks, in case one turns up that is not ours.
const TOKEN_PREFIXES: [&str; 7] = ["ghp_", "gho_", "ghu_", "ghs_", "ghr_", "github_pat_", "glpat-"];
const MASK: &str = "***";

#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(value: String) -> Self {
        if value.len() >= SHORTEST_SCRUBBED {
            KNOWN.lock().unwrap_or_else(PoisonError::into_inner).insert(value.clone());
        }
        Self(value)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MASK)
    }
}

/// The text with every known secret, and everything shaped like a token, masked.
pub fn scrub(text: &str) -> String {
    let mut text = text.to_owned();
    // Backwards, so that a secret goes before one with which it begins.
    for secret in KNOWN.lock().unwrap_or_else(PoisonError::into_inner).iter().rev() {
        if text.contains(secret) {
            text = text.replace(secret, MASK);
        }
    }
    for prefix in TOKEN_PREFIXES {
        let mut from = 0;
        while let Some(found) = text[from..].find(prefix) {
            let (start, body) = (from + found, from + found + prefix.len());
            let length = text[body..].bytes().take_while(|b| b.is_ascii_alphanumeric() || b"_-.".contains(b)).count();
            from = body;
            if length >= 20 {
                text.replace_range(start..body + length, MASK);
                from = start + MASK.len();
            }
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loaded_secrets_and_token_shapes_are_masked() {
        let secret = Secret::new("correct-horse".into());
        let text = format!("{secret:?} correct-horse ghp_{} ghp_short é", "x".repeat(36));
        assert_eq!(scrub(&text), "*** *** *** ghp_short é");
    }

    #[test]
    fn a_secret_that_begins_with_another_is_masked_whole() {
        let secrets = ["battery-staple", "battery-staple-2"].map(|secret| Secret::new(secret.into()));
        assert_eq!(scrub(secrets[1].expose()), "***");
    }
}
