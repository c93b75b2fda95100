//! Who is in a group.

use serde_json::Value;

use super::Gerrit;
use crate::http::{RequestError, segment};

impl Gerrit<'_> {
    /// Whether a user is in a group, or in one that it includes.
    pub async fn is_member(&self, username: &str, group: &str) -> Result<bool, RequestError> {
        let holds = |rows: Vec<Value>, keys: &[&str], wanted: &str| {
            rows.iter()
                .any(|row| keys.iter().any(|key| row[key].as_str().is_some_and(|it| it.eq_ignore_ascii_case(wanted))))
        };
        match self.call(&format!("groups/{}/members/", segment(group)), &[("recursive", "")], None).await {
            Ok(members) => Ok(holds(members, &["username"], username)),
            // A group from LDAP or the like has no member list, but the user's own list may show it.
            Err(error) if error.is(405) => {
                let groups = self.call(&format!("accounts/{}/groups", segment(username)), &[], None).await?;
                Ok(holds(groups, &["name", "id"], group))
            }
            Err(error) if error.is(404) => {
                Err(error.cured_by("make the group in `allow_groups` visible to the account"))
            }
            Err(error) => Err(error),
        }
    }
}
