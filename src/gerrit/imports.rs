//! What importing pull requests reads and does in Gerrit, besides pushing.

use std::collections::HashMap;

use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::{Gerrit, Status};
use crate::domain::event::{ChangeKey, ChangeNumber, Patchset, Revision};
use crate::http::{RequestError, address, segment, segments, unless_missing};
use crate::problem::Problem;
use crate::secret::Secret;
use crate::time::SECOND;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Identity {
    #[serde(rename = "_account_id")]
    pub id: u32,
    pub username: Option<String>,
    pub name: Option<String>,
    pub email: Option<String>,
    pub tags: Vec<String>,
}

/// A change with all its patch sets and messages.
#[derive(Debug, Deserialize)]
pub struct History {
    #[serde(rename = "_number")]
    pub number: ChangeNumber,
    /// The escaped id under which it was found.
    #[serde(skip)]
    pub rest_id: String,
    pub project: String,
    pub change_id: String,
    pub branch: String,
    pub status: Status,
    pub owner: Identity,
    #[serde(default)]
    pub meta_rev_id: String,
    pub cherry_pick_of_change: Option<ChangeNumber>,
    #[serde(default)]
    pub is_private: bool,
    #[serde(default)]
    pub work_in_progress: bool,
    #[serde(default)]
    pub total_comment_count: u32,
    #[serde(default)]
    pub unresolved_comment_count: u32,
    #[serde(default)]
    pub labels: HashMap<String, Votes>,
    #[serde(default)]
    pub revisions: HashMap<Revision, Upload>,
    #[serde(default)]
    pub messages: Vec<Said>,
}

#[derive(Debug, Deserialize)]
pub struct Votes {
    #[serde(default)]
    pub all: Vec<Vote>,
}

#[derive(Debug, Deserialize)]
pub struct Vote {
    #[serde(default)]
    pub value: i8,
}

#[derive(Debug, Deserialize)]
pub struct Upload {
    #[serde(rename = "_number")]
    pub patchset: Patchset,
    #[serde(default)]
    pub uploader: Identity,
    /// Who rebased it in the uploader's name.
    pub real_uploader: Option<Identity>,
    pub commit: CommitInfo,
}

#[derive(Debug, Deserialize)]
pub struct CommitInfo {
    #[serde(default)]
    pub parents: Vec<Parent>,
    pub author: Author,
    pub message: String,
}

#[derive(Debug, Deserialize)]
pub struct Parent {
    pub commit: Revision,
}

#[derive(Debug, Deserialize)]
pub struct Author {
    pub date: String,
}

#[derive(Debug, Deserialize)]
pub struct Said {
    pub tag: Option<String>,
    #[serde(default)]
    pub author: Identity,
    #[serde(default)]
    pub message: String,
}

/// A row of a search.
#[derive(Deserialize)]
pub struct Found {
    #[serde(rename = "_number")]
    pub number: ChangeNumber,
    pub owner: Identity,
    pub topic: Option<String>,
}

impl Gerrit<'_> {
    pub async fn own_identity(&self) -> Result<Identity, RequestError> {
        self.call("accounts/self", &[], None).await
    }

    /// The projects that take changes, as far as we can see them.
    pub async fn project_names(&self) -> Result<Vec<String>, RequestError> {
        let found: HashMap<String, Value> = self.call("projects/", &[("type", "CODE")], None).await?;
        let is_active = |info: &Value| info["state"].as_str().is_none_or(|state| state == "ACTIVE");
        Ok(found.into_iter().filter(|(_, info)| is_active(info)).map(|(name, _)| name).collect())
    }

    /// In one project. The index that answers may be a moment behind.
    pub async fn search(&self, project: &str, terms: &str) -> Result<Vec<Found>, RequestError> {
        self.call("changes/", &[("q", &format!("project:{} ({terms})", quoted(project)))], None).await
    }

    /// `None` if it is deleted or hidden.
    pub async fn history(&self, key: &ChangeKey) -> Result<Option<History>, RequestError> {
        let options = ["ALL_REVISIONS", "ALL_COMMITS", "MESSAGES", "DETAILED_LABELS", "DETAILED_ACCOUNTS"];
        // Some front servers answer 404 to any `%2F`. The bare number may be another project's too.
        for rest_id in [format!("{}~{}", segment(&key.project), key.number), key.number.to_string()] {
            let found = self.call(&format!("changes/{rest_id}"), &options.map(|it| ("o", it)), None).await;
            if let Some(found) = unless_missing(found)?.filter(|it: &History| it.project == key.project) {
                return Ok(Some(History { rest_id, ..found }));
            }
        }
        Ok(None)
    }

    /// `action` is one of `abandon`, `restore`, `wip` and `ready`.
    pub async fn act(&self, rest_id: &str, action: &str, message: &str) -> Result<(), RequestError> {
        let (path, body) = (format!("changes/{rest_id}/{action}"), json!({"message": message}));
        self.request(Method::POST, &path, &[], Some(body), 30 * SECOND).await.map(drop)
    }

    /// An account or a group.
    pub async fn add_reviewer(&self, rest_id: &str, reviewer: &str) -> Result<(), RequestError> {
        let body = json!({"reviewer": reviewer, "confirmed": true});
        self.call::<Value>(&format!("changes/{rest_id}/reviewers"), &[], Some(body)).await.map(drop)
    }

    pub async fn knows_reviewer(&self, name: &str) -> Result<bool, RequestError> {
        let account = self.call::<Value>(&format!("accounts/{}", segment(name)), &[], None).await;
        Ok(unless_missing(account)?.is_some() || self.group(name).await?.is_some())
    }

    /// To any branch at all, as git asks before a push. `false` if the project is hidden too.
    pub async fn may_upload(&self, project: &str) -> Result<bool, RequestError> {
        let (path, query) = (format!("{}/info/refs", segments(project)), [("service", "git-receive-pack")]);
        match self.request(Method::GET, &path, &query, None, 30 * SECOND).await {
            Err(error) if error.is(403) || error.is(404) => Ok(false),
            // Git's protocol tells of a refusal in a reply that is a success.
            reply => Ok(!reply?.body.windows(4).take(100).any(|word| word == b"ERR ")),
        }
    }

    /// Where git finds the project, with our username and password.
    pub fn git_access(&self, project: &str) -> Result<(Url, &str, Secret), Problem> {
        let account = self.account.ok_or_else(lacks_account)?;
        let url = address(&self.base, &format!("a/{}", segments(project)), &[]);
        Ok((url, &account.username, account.password.load()?))
    }
}

pub fn lacks_account() -> Problem {
    Problem::usage("importing needs an account in Gerrit", "run `g2p account --admin USER --email ADDRESS`")
}

/// Text as one term of a search.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace(['"', '\\'], ""))
}
