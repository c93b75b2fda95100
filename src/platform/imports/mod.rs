//! What importing asks a platform, besides reading one pull request: what is open, who is trusted, and where git goes.

mod github;
mod gitlab;

use url::Url;

use super::pulls::PullRequest;
use super::{Ask, Client};
use crate::domain::pull_request::{BRANCH_PREFIX, MARKER};
use crate::domain::repo::Platform;
use crate::http::{Class, RequestError};
use crate::secret::Secret;
use crate::time::Time;

#[derive(Clone, Debug)]
pub struct Review {
    pub author: String,
    pub verdict: Verdict,
    pub body: String,
    pub commit: Option<String>,
    pub submitted: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Approved,
    ChangesRequested,
    Dismissed,
    Commented,
}

impl PullRequest {
    /// Whether we have opened it ourselves, to run CI.
    pub fn is_temporary(&self) -> bool {
        (self.fork.is_none() && self.head_branch.starts_with(BRANCH_PREFIX)) || self.body.contains(MARKER)
    }
}

impl Client {
    /// A conditional read.
    pub async fn open_pull_requests(&self, ask: Ask<'_>) -> Result<Vec<PullRequest>, RequestError> {
        on_platform!(self.open_pull_requests(ask))
    }

    pub async fn edit_comment(&self, repo: &str, number: u64, id: u64, body: &str) -> Result<(), RequestError> {
        let (method, rest) = match self.platform() {
            Platform::GitHub => (reqwest::Method::PATCH, format!("/issues/comments/{id}")),
            Platform::GitLab => (reqwest::Method::PUT, format!("/merge_requests/{number}/notes/{id}")),
        };
        self.write(method, repo, &rest, Some(serde_json::json!({"body": body}))).await.map(drop)
    }

    /// `None` for a workflow's token, or an App's that comes without its key.
    pub async fn own_login(&self, ask: Ask<'_>) -> Result<Option<String>, RequestError> {
        on_platform!(self.own_login(ask))
    }

    pub async fn may_write(&self, ask: Ask<'_>, login: &str) -> Result<bool, RequestError> {
        on_platform!(self.may_write(ask, login))
    }

    /// The user or group that has [`PullRequest::fork`]. Empty if it is gone or hidden.
    pub async fn fork_owner(&self, ask: Ask<'_>, fork: &str) -> Result<String, RequestError> {
        match self.platform() {
            Platform::GitHub => Ok(fork.split('/').next().unwrap_or_default().to_owned()),
            Platform::GitLab => gitlab::fork_owner(self, ask, fork).await,
        }
    }

    /// Oldest first. GitLab's approvals are left out: they name no commit, and outlive a push.
    pub async fn reviews(&self, ask: Ask<'_>, number: u64) -> Result<Vec<Review>, RequestError> {
        match self.platform() {
            Platform::GitHub => github::reviews(self, ask, number).await,
            Platform::GitLab => Ok(Vec::new()),
        }
    }

    /// On GitHub.
    pub async fn last_force_push(&self, ask: Ask<'_>, number: u64) -> Result<Option<Time>, RequestError> {
        github::last_force_push(self, ask, number).await
    }

    pub async fn file_on_default_branch(&self, ask: Ask<'_>, name: &str) -> Result<Option<Vec<u8>>, RequestError> {
        match self.platform() {
            Platform::GitHub => github::file(self, ask, name).await,
            Platform::GitLab => self.gitlab_file(ask, name, "HEAD").await,
        }
    }

    /// Where git finds the mirror. The username and token come with it only if that is the API's own server.
    pub async fn git_access(
        &self,
        ask: Ask<'_>,
        pull: &PullRequest,
    ) -> Result<(Url, Option<(&'static str, Secret)>), RequestError> {
        let (url, username) = match self.platform() {
            Platform::GitHub => (pull.clone_url.clone(), "x-access-token"),
            Platform::GitLab => (gitlab::clone_url(self, ask).await?, "oauth2"),
        };
        let url: Url = url.and_then(|url| url.parse().ok()).ok_or_else(|| {
            let cause = format!("{} gives no address for cloning {}", self.platform(), ask.repo);
            RequestError::new(Class::Permanent, cause, "check that `api_url` is the API's")
        })?;
        let token = if is_same_server(&self.url("", &[]), &url) { Some(self.token(ask.repo).await?) } else { None };
        Ok((url, token.map(|token| (username, token))))
    }
}

/// GitHub serves its API from `api.HOST`.
fn is_same_server(api: &Url, git: &Url) -> bool {
    let host = api.host_str().map(|host| [host, host.strip_prefix("api.").unwrap_or(host)]);
    (api.scheme(), api.port()) == (git.scheme(), git.port())
        && host.zip(git.host_str()).is_some_and(|(names, name)| names.contains(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_token_goes_only_to_the_server_that_it_is_for() {
        for (api, git, is_same) in [
            ("https://api.github.com/", "https://github.com/a/b.git", true),
            ("https://lab.example/api/v4", "https://lab.example/a/b.git", true),
            ("https://api.github.com/", "https://github.com.example/a/b.git", false),
            ("https://lab.example/api/v4", "https://lab.example:8443/a/b.git", false),
            ("https://lab.example/api/v4", "http://lab.example/a/b.git", false),
        ] {
            assert_eq!(is_same_server(&api.parse().unwrap(), &git.parse().unwrap()), is_same, "{git}");
        }
    }
}
