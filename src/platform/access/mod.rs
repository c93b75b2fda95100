//! What `g2p doctor` asks a platform: whether starting runs would work, without starting one.

mod github;
mod gitlab;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use super::{Ask, Client, Urgency};
use crate::clock;
use crate::domain::repo::Platform;
use crate::http::{Class, RequestError};
use crate::problem::Problem;
use crate::time::Time;

/// Why starting runs in a repository would be refused.
pub enum Obstacle {
    Certain(Problem),
    /// The platform does not show us the setting that decides.
    Possible(Problem),
}

impl Client {
    /// A GitLab project's file, or `None` if the branch lacks it.
    pub async fn gitlab_file(&self, ask: Ask<'_>, path: &str, branch: &str) -> Result<Option<Vec<u8>>, RequestError> {
        gitlab::file(self, ask, path, branch).await
    }

    /// Where a GitLab project's pipelines begin: a path, or an address outside the project.
    pub async fn gitlab_root_file(&self, ask: Ask<'_>) -> Result<String, RequestError> {
        gitlab::root_file(self, ask).await
    }

    /// Whether we are a GitHub App that may not read annotations. Known only after a call about the repository.
    pub fn app_lacks_checks(&self, repo: &str) -> bool {
        self.installations.permissions(repo).is_some_and(|permissions| !permissions.contains_key("checks"))
    }

    /// A GitHub workflow's file, as it is on the default branch.
    pub async fn github_file(&self, ask: Ask<'_>, name: &str) -> Result<Vec<u8>, RequestError> {
        github::file(self, ask, name).await
    }

    /// Fails if the credential is rejected, else says when it expires, if the platform tells.
    pub async fn try_credential(&self) -> Result<Option<Time>, RequestError> {
        let ask = Ask { repo: "", since: clock::now(), urgency: Urgency::Dispatch };
        match on_platform!(self.try_credential(ask)) {
            // Some kinds of token may not ask about themselves.
            Err(error) if error.class == Class::Permanent && (error.is(403) || error.is(404)) => Ok(None),
            tried => tried,
        }
    }

    /// Why starting runs in a repository would be refused, as far as the platform tells without our trying.
    pub async fn obstacle(&self, ask: Ask<'_>) -> Result<Option<Obstacle>, RequestError> {
        on_platform!(self.obstacle(ask))
    }

    /// The same for making a branch, opening a pull request from it, and reading the results.
    pub async fn obstacle_to_pull_requests(&self, ask: Ask<'_>) -> Result<Option<Obstacle>, RequestError> {
        on_platform!(self.obstacle_to_pull_requests(ask))
    }
}

/// A file's bytes from either platform's description of it.
pub(super) fn content_of(file: &Value) -> Result<Vec<u8>, RequestError> {
    let bytes = file["content"].as_str().and_then(|text| STANDARD.decode(text.replace('\n', "")).ok());
    bytes.ok_or_else(|| RequestError::new(Class::Permanent, "the reply has no content", "keep the file under 1 MB"))
}
