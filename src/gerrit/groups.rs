//! Who is in a group.
//!
//! Gerrit gives two partial answers. A group's member list leaves out whoever is in it through a system, external or
//! hidden group. An account's own list covers those. Both silently leave out groups whose members we may not see.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::Gerrit;
use crate::domain::event::Person;
use crate::http::{Class, RequestError, segment, unless_missing};

/// The ids and usual names of the groups that hold every account.
const GROUPS_OF_ALL: [&str; 4] =
    ["global:Registered-Users", "Registered Users", "global:Anonymous-Users", "Anonymous Users"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    Member,
    Outsider,
    /// Gerrit has no group of that name, or hides it from us.
    NoSuchGroup,
}

#[derive(Deserialize)]
pub(super) struct Group {
    /// Form-encoded.
    #[serde(default)]
    id: String,
    #[serde(default)]
    name: String,
    /// Only Gerrit's internal groups have a number.
    group_id: Option<u32>,
    #[serde(default)]
    options: GroupOptions,
}

#[derive(Default, Deserialize)]
struct GroupOptions {
    #[serde(default)]
    visible_to_all: bool,
}

impl Group {
    pub fn uuid(&self) -> String {
        url::form_urlencoded::parse(self.id.as_bytes()).map(|(uuid, _)| uuid).collect()
    }

    fn is_called(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name) || self.uuid() == name
    }
}

/// What the member list says of a group, besides its members.
enum Listing {
    Members(Vec<Person>),
    /// A system group, or one from LDAP or the like.
    NotInternal,
    NoSuchGroup,
}

impl Gerrit<'_> {
    /// Whether a person is in a group, or in one that it includes. Where Gerrit will not tell, that is an error.
    pub async fn membership(&self, person: &Person, group: &str) -> Result<Membership, RequestError> {
        if holds_everyone(group) {
            return Ok(Membership::Member);
        }
        match self.list_members(group).await? {
            Listing::NoSuchGroup => return Ok(Membership::NoSuchGroup),
            Listing::Members(members) if members.iter().any(|member| is_same(person, member)) => {
                return Ok(Membership::Member);
            }
            Listing::Members(_) | Listing::NotInternal => {}
        }
        let details = self.group(group).await?;
        // A site can rename the system groups.
        if details.as_ref().is_some_and(|details| holds_everyone(&details.uuid())) {
            return Ok(Membership::Member);
        }
        let path = format!("accounts/{}/groups", self.account_reference(person).await?);
        let theirs: Vec<Group> = self.call(&path, &[], None).await?;
        let is_wanted = |own: &Group| details.as_ref().map_or_else(|| own.is_called(group), |it| it.id == own.id);
        if theirs.iter().any(is_wanted) {
            return Ok(Membership::Member);
        }
        if let Some(details) = &details {
            self.require_visible_members(details).await?;
        }
        Ok(Membership::Outsider)
    }

    /// Whether Gerrit shows us a group of that name. It is an error if [`Self::membership`] cannot work for it.
    pub async fn has_usable_group(&self, group: &str) -> Result<bool, RequestError> {
        if holds_everyone(group) {
            return Ok(true);
        }
        if matches!(self.list_members(group).await?, Listing::NoSuchGroup) {
            return Ok(false);
        }
        if let Some(details) = self.group(group).await?.filter(|details| !holds_everyone(&details.uuid())) {
            self.require_visible_members(&details).await?;
        }
        Ok(true)
    }

    /// Whether an active account has this username, in any case.
    pub async fn has_username(&self, username: &str) -> Result<bool, RequestError> {
        Ok(self.search_accounts("username", username).await?.iter().any(|account| account.is_named(username)))
    }

    async fn search_accounts(&self, field: &str, value: &str) -> Result<Vec<Person>, RequestError> {
        let query = format!("{field}:\"{}\"", value.replace(['"', '\\'], ""));
        self.call("accounts/", &[("q", &query), ("o", "DETAILS")], None).await
    }

    /// The active accounts that have exactly this username or, for want of one, this address.
    async fn find_accounts(&self, person: &Person) -> Result<Vec<Person>, RequestError> {
        let (field, value) = match (&person.username, &person.email) {
            (Some(username), _) => ("username", username),
            (None, Some(email)) => ("email", email),
            (None, None) => return Ok(Vec::new()),
        };
        let mut found = self.search_accounts(field, value).await?;
        found.retain(|account| is_same(person, account));
        Ok(found)
    }

    async fn list_members(&self, group: &str) -> Result<Listing, RequestError> {
        match self.call(&format!("groups/{}/members/", segment(group)), &[("recursive", "")], None).await {
            Ok(members) => Ok(Listing::Members(members)),
            Err(error) if error.is(405) => Ok(Listing::NotInternal),
            Err(error) if error.is(404) => Ok(Listing::NoSuchGroup),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn group(&self, group: &str) -> Result<Option<Group>, RequestError> {
        unless_missing(self.call(&format!("groups/{}", segment(group)), &[], None).await)
    }

    /// Fails unless a person's absence from the group would mean something.
    async fn require_visible_members(&self, group: &Group) -> Result<(), RequestError> {
        let (is_visible, hint) = if group.group_id.is_none() {
            (self.is_administrator().await?, "include it in a Gerrit group that is visible to all, and name that one")
        } else {
            (
                group.options.visible_to_all || self.owns(group).await?,
                "turn on \"Make group visible to all registered users\" on the group's page",
            )
        };
        if is_visible {
            return Ok(());
        }
        let message = format!("Gerrit hides the members of `{}` from our account", group.name);
        Err(RequestError::new(Class::Setup, message, hint))
    }

    async fn owns(&self, group: &Group) -> Result<bool, RequestError> {
        let owned: Map<String, Value> = self.call("groups/", &[("owned", ""), ("g", &group.uuid())], None).await?;
        Ok(!owned.is_empty())
    }

    /// What follows `accounts/`. Gerrit guesses at text there: it may take it for an id, an address or part of a name.
    async fn account_reference(&self, person: &Person) -> Result<String, RequestError> {
        if let Some(id) = person.account_id {
            return Ok(id.to_string());
        }
        match (unless_missing(self.find_accounts(person).await)?.as_deref(), &person.username) {
            (Some([Person { account_id: Some(id), .. }]), _) => Ok(id.to_string()),
            // A front server keeps the account search from us. Gerrit tries such a word as a username first.
            (None, Some(username)) if is_plain_username(username) => Ok(segment(username)),
            _ => Err(RequestError::new(
                Class::Permanent,
                format!("Gerrit shows us no single account for {person}"),
                "check that it is active, and that `accounts.visibility` lets our account see it",
            )),
        }
    }
}

fn holds_everyone(group: &str) -> bool {
    GROUPS_OF_ALL.iter().any(|name| name.eq_ignore_ascii_case(group))
}

/// By the surest thing that is known of `person`. On some sites, usernames that differ only in case are two people.
fn is_same(person: &Person, account: &Person) -> bool {
    match person {
        Person { account_id: Some(id), .. } => account.account_id == Some(*id),
        Person { username: Some(username), .. } => account.username.as_ref() == Some(username),
        Person { email: Some(email), .. } => account.email.as_ref() == Some(email),
        _ => false,
    }
}

fn is_plain_username(username: &str) -> bool {
    username.starts_with(|c: char| c.is_ascii_alphabetic())
        && username.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        && !["self", "me"].contains(&username.to_ascii_lowercase().as_str())
}
