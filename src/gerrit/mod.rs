//! Gerrit's REST API.

mod change;
mod locate;

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
pub use change::{Change, Status};
pub use locate::locate;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use crate::config::settings::{Account, GerritSettings};
use crate::event::{ChangeNumber, ChangeUrl, Revision};
use crate::http::{Class, Fault, Http, Request, address, segment, unless_missing};
use crate::problem::Problem;
use crate::secret::Secret;
use crate::time::{SECOND, Time};

const MAX_PAGES: usize = 1000;

#[derive(Clone)]
pub struct Gerrit<'a> {
    http: &'a Http,
    base: Url,
    account: Option<&'a Account>,
}

/// How much of a change to ask for.
#[derive(Clone, Copy)]
pub enum Detail {
    CurrentRevision,
    AllRevisions,
    Messages,
}

#[derive(Serialize)]
pub struct Review {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
    pub tag: String,
    pub notify: &'static str,
    #[serde(skip_serializing_if = "HashMap::is_empty")]
    pub labels: HashMap<String, i8>,
}

impl<'a> Gerrit<'a> {
    /// The server of `[gerrit] url`, else of a link to one of its changes.
    pub fn find(http: &'a Http, settings: &'a GerritSettings, link: Option<&ChangeUrl>) -> Result<Self, Problem> {
        let base = settings.url.clone().or_else(|| link?.base.parse().ok());
        let base = base.ok_or_else(|| Problem::usage("Gerrit's address is unknown", "set `url` under [gerrit]"))?;
        Ok(Self::at(http, settings, base))
    }

    fn at(http: &'a Http, settings: &'a GerritSettings, base: Url) -> Self {
        Self { http, base, account: settings.account.as_ref() }
    }

    pub fn link(&self, project: &str, number: ChangeNumber) -> String {
        format!("{}/c/{project}/+/{number}", self.base.as_str().trim_end_matches('/'))
    }

    pub fn anonymously(&self) -> Self {
        Self { account: None, ..self.clone() }
    }

    /// `None` if the change is hidden from us or does not exist; Gerrit answers alike for both.
    ///
    /// Prefer the bare number for `id`: some front servers answer 404 to the `%2F` in the longer forms.
    pub async fn change(&self, id: &str, detail: Detail) -> Result<Option<Change>, Fault> {
        let option = match detail {
            Detail::CurrentRevision => "CURRENT_REVISION",
            Detail::AllRevisions => "ALL_REVISIONS",
            Detail::Messages => "MESSAGES",
        };
        // The parts of an id come form-encoded, so what is escaped already stays as it is.
        let id = id.split('+').map(|part| segment(part).replace("%25", "%")).collect::<Vec<_>>().join("+");
        unless_missing(self.call(&format!("changes/{id}"), &[("o", option)], None).await)
    }

    /// The paths that a patch set touches, with the old names of renamed files.
    pub async fn files(&self, number: ChangeNumber, revision: &Revision) -> Result<Vec<String>, Fault> {
        #[derive(Deserialize)]
        struct File {
            old_path: Option<String>,
        }
        let path = format!("changes/{number}/revisions/{}/files/", revision.as_str());
        let files: HashMap<String, File> = self.call(&path, &[], None).await?;
        // `/COMMIT_MSG` and `/MERGE_LIST` are no files.
        let real = files.into_iter().filter(|(path, _)| !path.starts_with('/'));
        Ok(real.flat_map(|(path, file)| [Some(path), file.old_path]).flatten().collect())
    }

    /// The changes that a query finds, each with its current revision. `most` bounds a page.
    pub async fn page(&self, query: &str, skip: usize, most: usize) -> Result<Vec<Change>, Fault> {
        let (skip, most) = (skip.to_string(), most.to_string());
        self.call("changes/", &[("q", query), ("o", "CURRENT_REVISION"), ("n", &most), ("S", &skip)], None).await
    }

    pub async fn updated_since(&self, time: Time) -> Result<Vec<Change>, Fault> {
        let query = format!("after:\"{} +0000\"", time.to_string().replace('T', " ").trim_end_matches('Z'));
        let mut changes: Vec<Change> = Vec::new();
        for _ in 0..MAX_PAGES {
            let page = self.page(&query, changes.len(), 100).await?;
            let more = page.last().is_some_and(|last| last.more_changes);
            changes.extend(page);
            if !more {
                return Ok(changes);
            }
        }
        Err(Fault::new(
            Class::Permanent,
            format!("Gerrit lists over {MAX_PAGES} pages of changes"),
            "ask for less time",
        ))
    }

    /// Whether a user is in a group, or in one that it includes.
    pub async fn is_member(&self, username: &str, group: &str) -> Result<bool, Fault> {
        let holds = |rows: Vec<Value>, keys: &[&str], wanted: &str| {
            rows.iter()
                .any(|row| keys.iter().any(|key| row[key].as_str().is_some_and(|it| it.eq_ignore_ascii_case(wanted))))
        };
        match self.call(&format!("groups/{}/members/", segment(group)), &[("recursive", "")], None).await {
            Ok(members) => Ok(holds(members, &["username"], username)),
            // A group from LDAP or the like has no member list, but the user's own list may show it.
            Err(fault) if fault.is(405) => {
                let groups = self.call(&format!("accounts/{}/groups", segment(username)), &[], None).await?;
                Ok(holds(groups, &["name", "id"], group))
            }
            Err(fault) if fault.is(404) => {
                Err(fault.cured_by("make the group in `allow_groups` visible to the account"))
            }
            Err(fault) => Err(fault),
        }
    }

    /// Posts a review, and returns the votes that Gerrit took.
    pub async fn review(&self, number: ChangeNumber, commit: &Revision, review: &Review) -> Result<Value, Fault> {
        let path = format!("changes/{number}/revisions/{}/review", commit.as_str());
        Ok(self.call::<Value>(&path, &[], Some(json!(review))).await?["labels"].take())
    }

    pub async fn shows_projects(&self) -> Result<bool, Fault> {
        Ok(!self.call::<HashMap<String, Value>>("projects/", &[("n", "1")], None).await?.is_empty())
    }

    pub async fn own_username(&self) -> Result<String, Fault> {
        let account: Value = self.call("accounts/self", &[], None).await?;
        Ok(account["username"].as_str().unwrap_or_default().to_owned())
    }

    /// The values that the account may give a label on an open change.
    pub async fn permitted_votes(&self, number: ChangeNumber, label: &str) -> Result<Vec<i8>, Fault> {
        let change: Value = self.call(&format!("changes/{number}"), &[("o", "DETAILED_LABELS")], None).await?;
        let values = change["permitted_labels"][label].as_array().into_iter().flatten();
        Ok(values.filter_map(|value| value.as_str()?.trim().parse().ok()).collect())
    }

    async fn call<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &[(&str, &str)],
        body: Option<Value>,
    ) -> Result<T, Fault> {
        let credential = match self.account {
            Some(account) => {
                let pair = format!("{}:{}", account.username, account.password.load()?.expose());
                Some(("Basic", Secret::new(STANDARD.encode(pair))))
            }
            None => None,
        };
        let prefix = if credential.is_some() { "a/" } else { "" };
        let url = address(&self.base, &format!("{prefix}{path}"), query);
        let headers = vec![("accept", "application/json".to_owned())];
        let reply =
            self.http.send(&Request { logger: "gerrit", url, body, credential, headers, timeout: 10 * SECOND }).await?;
        if reply.status.is_success() {
            return reply.json("Gerrit");
        }
        let text = String::from_utf8_lossy(&reply.body);
        let message = text.lines().next().filter(|line| !line.starts_with(['<', '{'])).unwrap_or_default();
        let fault = Fault::of_reply(&reply, "Gerrit", message, Time::now());
        Err(if fault.is(401) { fault.cured_by("correct `username` and `password` under [gerrit]") } else { fault })
    }
}
