//! Gerrit's REST API.

mod access;
pub mod admin;
mod change;
mod groups;
mod rest;

use std::collections::HashMap;

pub use change::{Change, Status};
pub use groups::Membership;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use crate::config::settings::{Account, GerritSettings};
use crate::domain::event::{ChangeNumber, ChangeUrl, Revision};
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
    ///
    /// Prefer the bare number for `id`: some front servers answer 404 to the `%2F` in the longer forms.
    pub async fn change(&self, id: &str, detail: Detail) -> Result<Option<Change>, RequestError> {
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
    pub async fn files(&self, number: ChangeNumber, revision: &Revision) -> Result<Vec<String>, RequestError> {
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
    pub async fn review(
        &self,
        number: ChangeNumber,
        commit: &Revision,
        review: &Review,
    ) -> Result<Value, RequestError> {
        let path = format!("changes/{number}/revisions/{}/review", commit.as_str());
        Ok(self.call::<Value>(&path, &[], Some(json!(review))).await?["labels"].take())
    }
}
