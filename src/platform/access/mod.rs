//! What `g2p doctor` asks a platform: whether starting runs would work, without starting one.

mod github;
mod gitlab;

use super::{Ask, Client, Urgency};
use crate::clock;
use crate::domain::repo::Platform;
use crate::http::{Class, RequestError};
use crate::problem::Problem;
use crate::time::Time;

impl Client {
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
    pub async fn obstacle(&self, ask: Ask<'_>) -> Result<Option<Problem>, RequestError> {
        on_platform!(self.obstacle(ask))
    }
}
