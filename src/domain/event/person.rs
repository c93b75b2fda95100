//! Who did something in Gerrit.

use std::fmt;

use serde::{Deserialize, Serialize};

/// As much as an event tells of an account. Each part identifies it; a full name does not, and is not kept.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Person {
    pub username: Option<String>,
    #[serde(alias = "_account_id")]
    pub account_id: Option<u32>,
    /// The preferred address, kept only for want of a username.
    pub email: Option<String>,
}

impl Person {
    pub fn is_named(&self, username: &str) -> bool {
        self.username.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(username))
    }
}

impl fmt::Display for Person {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.username, self.account_id) {
            (Some(username), _) => f.write_str(username),
            (None, Some(id)) => write!(f, "account {id}"),
            (None, None) => f.write_str("a user without a username"),
        }
    }
}
