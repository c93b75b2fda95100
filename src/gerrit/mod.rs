//! Gerrit's REST API.

mod access;
pub mod admin;
mod change;
mod comments;
mod groups;
pub mod imports;
mod remarks;
mod rest;

use std::collections::HashMap;

pub use change::{Change, Status};
pub use groups::Membership;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use crate::config::settings::{Account, GerritSettings};
use crate::domain::event::{ChangeKey, ChangeNumber, ChangeUrl, Revision};
use crate::http::{Class, Http, RequestError, segment, unless_missing};
use crate::problem::Problem;
use crate::time::Time;

const MAX_PAGES: usize = 1000;

#[derive(Clone)]
pub struct Gerrit<'a> {
    http: &'a Http,
    base: Url,
    account: Option<&'a Account>,
}

/// What to ask for besides a change's main facts.
#[derive(Clone, Copy)]
pub enum Detail {
    CurrentRevision,
    AllRevisions,
    Messages,
    Votes,
    Usernames,
}

impl Detail {
    fn option(self) -> (&'static str, &'static str) {
        let name = match self {
            Self::CurrentRevision => "CURRENT_REVISION",
            Self::AllRevisions => "ALL_REVISIONS",
            Self::Messages => "MESSAGES",
            Self::Votes => "DETAILED_LABELS",
            Self::Usernames => "DETAILED_ACCOUNTS",
        };
        ("o", name)
    }
}

/// What a patch set is compared with. They differ for a merge commit.
#[derive(Clone, Copy)]
pub enum Base {
    /// As Gerrit's pages do, and as inline comments must.
    AutoMerge,
    /// All that it brings to the branch.
    FirstParent,
}

#[derive(Serialize)]
pub struct Review {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
    pub tag: String,
    pub notify: &'static str,
    #[serde(skip_serializing_if = "HashMap::is_empty")]
    pub labels: HashMap<String, i8>,
    /// Otherwise any review puts the owner in the attention set.
    pub ignore_automatic_attention_set_rules: bool,
}

impl<'a> Gerrit<'a> {
    /// The server of `[gerrit] url`, else of a link to one of its changes.
    pub fn find(http: &'a Http, settings: &'a GerritSettings, link: Option<&ChangeUrl>) -> Result<Self, Problem> {
        let base = settings.url.clone().or_else(|| link?.base.parse().ok());
        let base = base.ok_or_else(|| Problem::usage("Gerrit's address is unknown", "set `url` under [gerrit]"))?;
        Ok(Self::at(http, settings, base))
    }

    pub fn at(http: &'a Http, settings: &'a GerritSettings, base: Url) -> Self {
        Self { http, base, account: settings.account.as_ref() }
    }

    pub fn link(&self, project: &str, number: ChangeNumber) -> String {
        format!("{}/c/{project}/+/{number}", self.base.as_str().trim_end_matches('/'))
    }

    pub fn anonymously(&self) -> Self {
        Self { account: None, ..self.clone() }
    }

    /// `None` if the change is hidden from us or does not exist; Gerrit answers alike for both.
    pub async fn change(&self, key: &ChangeKey, details: &[Detail]) -> Result<Option<Change>, RequestError> {
        let id = key.id();
        let found = self.change_by_id(id.as_str(), details).await?;
        if found.is_some() || !id.as_str().contains('%') {
            return Ok(found);
        }
        // Some front servers answer 404 to any `%2F`. The bare number may be another project's too.
        Ok(self.change_by_id(&key.number.to_string(), details).await?.filter(|change| change.project == key.project))
    }

    /// `id` is in any form that Gerrit takes.
    pub async fn change_by_id(&self, id: &str, details: &[Detail]) -> Result<Option<Change>, RequestError> {
        // The parts of an id come form-encoded, so what is escaped already stays as it is.
        let id = id.split('+').map(|part| segment(part).replace("%25", "%")).collect::<Vec<_>>().join("+");
        let options: Vec<_> = details.iter().map(|detail| detail.option()).collect();
        let found: Option<Change> = unless_missing(self.call(&format!("changes/{id}"), &options, None).await)?;
        Ok(found.map(|change| change.found_as(id)))
    }

    /// The paths that a patch set touches, with the old names of renamed files.
    pub async fn files(&self, change: &Change, revision: &Revision, base: Base) -> Result<Vec<String>, RequestError> {
        #[derive(Deserialize)]
        struct File {
            old_path: Option<String>,
        }
        let path = format!("changes/{}/revisions/{}/files/", change.rest_id, revision.as_str());
        let query: &[_] = match base {
            Base::AutoMerge => &[],
            Base::FirstParent => &[("parent", "1")],
        };
        let files: HashMap<String, File> = self.call(&path, query, None).await?;
        // `/COMMIT_MSG` and `/MERGE_LIST` are no files.
        let real = files.into_iter().filter(|(path, _)| !path.starts_with('/'));
        Ok(real.flat_map(|(path, file)| [Some(path), file.old_path]).flatten().collect())
    }

    /// The changes that a query finds, each with its current revision. `most` bounds a page.
    pub async fn page(&self, query: &str, skip: usize, most: usize) -> Result<Vec<Change>, RequestError> {
        let (skip, most) = (skip.to_string(), most.to_string());
        self.call("changes/", &[("q", query), ("o", "CURRENT_REVISION"), ("n", &most), ("S", &skip)], None).await
    }

    pub async fn updated_since(&self, time: Time) -> Result<Vec<Change>, RequestError> {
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
        Err(RequestError::new(
            Class::Permanent,
            format!("Gerrit lists over {MAX_PAGES} pages of changes"),
            "ask for less time",
        ))
    }

    /// Posts a review, and returns the votes that Gerrit took.
    pub async fn review(&self, change: &Change, commit: &Revision, review: &Review) -> Result<Value, RequestError> {
        let path = format!("changes/{}/revisions/{}/review", change.rest_id, commit.as_str());
        Ok(self.call::<Value>(&path, &[], Some(json!(review))).await?["labels"].take())
    }
}
