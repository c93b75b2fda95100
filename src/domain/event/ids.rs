//! The ways in which Gerrit names a change.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

macro_rules! counted_from_one {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub NonZeroU32);

        impl FromStr for $name {
            type Err = &'static str;
            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self).map_err(|_| "give a whole number from 1")
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

counted_from_one! {
    ChangeNumber
}
counted_from_one! {
    Patchset
}

impl Patchset {
    pub const FIRST: Self = Self(NonZeroU32::MIN);

    pub fn previous(self) -> Option<Self> {
        NonZeroU32::new(self.0.get() - 1).map(Self)
    }
}

/// A change's identity. The Change-Id is none, because cherry-picks share it, and nor is the number alone, because
/// an imported project brings its own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ChangeKey {
    pub project: String,
    pub number: ChangeNumber,
}

impl ChangeKey {
    pub fn id(&self) -> ChangeId {
        ChangeId::of(&self.project, self.number)
    }
}

pub fn change_ref(number: ChangeNumber, patchset: Patchset) -> String {
    format!("refs/changes/{:02}/{number}/{patchset}", number.0.get() % 100)
}

/// A commit id, in full or abbreviated.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Revision(String);

impl Revision {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Revision {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let sound = (4..=64).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_hexdigit());
        sound.then(|| Self(text.to_ascii_lowercase())).ok_or("give a commit id in hexadecimal")
    }
}

/// The `--change` argument: `project~branch~I…`, `project~number`, a Change-Id or a number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChangeId(String);

impl ChangeId {
    pub fn of(project: &str, number: ChangeNumber) -> Self {
        Self(format!("{}~{number}", url::form_urlencoded::byte_serialize(project.as_bytes()).collect::<String>()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The value of `GERRIT_CHANGE_ID`.
    pub fn input(&self) -> &str {
        if self.number().is_some() { &self.0 } else { self.last_part() }
    }

    pub fn number(&self) -> Option<ChangeNumber> {
        self.last_part().parse().ok()
    }

    fn last_part(&self) -> &str {
        self.0.rsplit('~').next().unwrap_or_default()
    }
}

impl FromStr for ChangeId {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let id = Self(text.to_owned());
        let footer = id.last_part().strip_prefix('I');
        let is_footer = footer.is_some_and(|rest| !rest.is_empty() && rest.bytes().all(|b| b.is_ascii_alphanumeric()));
        (is_footer || id.number().is_some()).then_some(id).ok_or("give PROJECT~NUMBER or PROJECT~BRANCH~CHANGE-ID")
    }
}

/// A link to a change, in any form that Gerrit has used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChangeUrl {
    /// The server's address, without a final slash.
    pub base: String,
    pub number: ChangeNumber,
    /// Links copied from a browser may name one.
    pub patchset: Option<Patchset>,
}

impl ChangeUrl {
    /// `project` tells a base that ends in `/c` from a project that begins with `c/`.
    pub fn parse(text: &str, project: Option<&str>) -> Result<Self, &'static str> {
        Self::split(text, project).ok_or("give a link such as https://review.example.org/c/PROJECT/+/123")
    }

    fn split(text: &str, project: Option<&str>) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        if !["http", "https"].contains(&scheme.to_ascii_lowercase().as_str()) {
            return None;
        }
        let rest = rest.replacen("/#/c/", "/c/", 1);
        let (base, tail) = if let Some((front, tail)) = rest.split_once("/+/") {
            let exact = project.and_then(|project| front.strip_suffix(project)?.strip_suffix("/c/"));
            (exact.or_else(|| Some(front.split_once("/c/")?.0))?, tail)
        } else if let Some(parts) = rest.rsplit_once("/c/") {
            parts
        } else {
            rest.trim_end_matches('/').rsplit_once('/')?
        };
        let mut numbers = tail.split(['?', '#']).next()?.split('/');
        Some(Self {
            base: format!("{scheme}://{base}"),
            number: numbers.next()?.parse().ok()?,
            patchset: numbers.next().and_then(|part| part.parse().ok()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_link_gives_base_and_number() {
        for base in ["https://g.example", "http://g.example:8080/r"] {
            for tail in ["123", "123/", "c/my/c/p/+/123", "#/c/123", "#/c/123/", "#/c/my/p/+/123", "c/p/+/123?tab=x"] {
                let url = ChangeUrl::parse(&format!("{base}/{tail}"), None).unwrap();
                assert_eq!((url.base.as_str(), url.number.0.get(), url.patchset), (base, 123, None), "{tail}");
            }
        }
        assert_eq!(ChangeUrl::parse("https://g/c/p/+/9/2/a.c", None).unwrap().patchset, "2".parse().ok());
        assert_eq!(ChangeUrl::parse("https://g/c/c/p/+/9", Some("p")).unwrap().base, "https://g/c");
        for bad in ["", "https://g", "https://123", "https://g/c/p/+/x", "file:///1", "https://g/0"] {
            assert!(ChangeUrl::parse(bad, None).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_triplet_gives_its_footer_and_a_numbered_id_stays_whole() {
        for (given, input) in [("a%2Fb~stable%2F1~I0af3", "I0af3"), ("a%2Fb~7", "a%2Fb~7"), ("Iab", "Iab"), ("7", "7")]
        {
            assert_eq!(given.parse::<ChangeId>().unwrap().input(), input);
        }
        assert!("a~b~c".parse::<ChangeId>().is_err());
    }
}
