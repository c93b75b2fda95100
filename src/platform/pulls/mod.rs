//! Pull requests, which GitLab calls merge requests, and their comments.

pub(super) mod github;
pub(super) mod gitlab;

use reqwest::Method;
use serde_json::Value;

use super::{Ask, Client};
use crate::domain::repo::Platform;
use crate::http::{Reply, RequestError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PullRequest {
    pub number: u64,
    pub url: String,
    pub state: PullState,
    pub title: String,
    pub body: String,
    pub is_draft: bool,
    /// Empty once the account is deleted.
    pub author: String,
    /// The commit at its tip. GitLab tells it a moment after the opening.
    pub head: Option<String>,
    pub head_branch: String,
    pub base_branch: String,
    /// `None` while the platform is working that out, and in GitHub's lists.
    pub has_conflict: Option<bool>,
    /// Where its branch is, if not in the repository itself: `OWNER/NAME` on GitHub, a project's id on GitLab.
    pub fork: Option<String>,
    /// The repository's own. Only GitHub tells it here.
    pub clone_url: Option<String>,
    pub updated: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PullState {
    Open,
    Closed,
    Merged,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PullComment {
    pub id: u64,
    pub author: String,
    pub body: String,
}

impl Client {
    pub async fn pull_request(&self, ask: Ask<'_>, number: u64) -> Result<PullRequest, RequestError> {
        on_platform!(self.pull_request(ask, number))
    }

    /// Those from one of the repository's own branches, closed ones too.
    pub async fn pull_requests_from(&self, ask: Ask<'_>, branch: &str) -> Result<Vec<PullRequest>, RequestError> {
        on_platform!(self.pull_requests_from(ask, branch))
    }

    /// Closes or reopens one.
    pub async fn set_open(&self, repo: &str, number: u64, is_open: bool) -> Result<(), RequestError> {
        on_platform!(self.set_open(repo, number, is_open))
    }

    /// What people and programs have written, oldest first.
    pub async fn comments(&self, ask: Ask<'_>, number: u64) -> Result<Vec<PullComment>, RequestError> {
        on_platform!(self.comments(ask, number))
    }

    pub async fn add_comment(&self, repo: &str, number: u64, body: &str) -> Result<(), RequestError> {
        on_platform!(self.add_comment(repo, number, body))
    }

    /// One write below a repository's address, in a turn of its own.
    pub(super) async fn write(
        &self,
        method: Method,
        repo: &str,
        rest: &str,
        body: Option<Value>,
    ) -> Result<Reply, RequestError> {
        let turn = self.turn(repo).await?;
        match self.platform() {
            Platform::GitHub => {
                self.send_as(method, &turn, super::github::url(self, repo, rest, &[]), body, None).await
            }
            Platform::GitLab => super::gitlab::write(self, method, &turn, rest, body).await,
        }
    }
}
