//! What a temporary pull request needs of a platform: its branch, its opening, and its commit's results.

mod github;
mod gitlab;

use super::pulls::PullRequest;
use super::{Ask, Client, REPOSITORY_GONE};
use crate::domain::event::Revision;
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::{Reported, Results, TemporaryPull};
use crate::domain::repo::Platform;
use crate::http::{Class, RequestError};
use crate::secret::scrub;
use crate::text::{excerpt, one_line};

/// They are all stored, and leaving some out could hide a failure.
const MAX_RESULTS: usize = 2000;
const MAX_NAME_LETTERS: usize = 300;
const MAX_URL_BYTES: usize = 1000;
const LACKS_COMMIT: &str =
    "check that refs/changes/* is replicated to this repository, and see Gerrit's replication log";

impl Client {
    /// It is no error if the branch is there: its name is this attempt's alone.
    pub async fn make_branch(&self, pull: &TemporaryPull, commit: &Revision) -> Result<(), RequestError> {
        match on_platform!(self.make_branch(pull, commit)) {
            Err(error) if error.says("already exists") => Ok(()),
            made => made.map_err(|error| parked(pull, error)),
        }
    }

    /// `None` if the branch `base` holds the commit already.
    pub async fn open_pull_request(
        &self,
        pull: &TemporaryPull,
        base: &str,
    ) -> Result<Option<PullRequest>, RequestError> {
        let body = format!("{}\n\n{}", pull.plan.body, pull.marker());
        match on_platform!(self.open(pull, base, &body)) {
            Ok(opened) => Ok(Some(opened)),
            Err(error) if error.says("no commits between") => Ok(None),
            Err(error) if error.says("already exists") => {
                Err(error.classed(Class::Temporary).cured_by("close the other pull request from that branch"))
            }
            Err(error) => Err(parked(pull, error)),
        }
    }

    /// All that has been reported on the commit, except what is known to be for another branch or pull request.
    pub async fn results(
        &self,
        ask: Ask<'_>,
        pull: &TemporaryPull,
        commit: &Revision,
    ) -> Result<Results, RequestError> {
        let mut results = on_platform!(self.results(ask, pull, commit)).map_err(|error| parked(pull, error))?;
        if results.reported.len() > MAX_RESULTS {
            let cause = format!("the commit passes the limit of {MAX_RESULTS} statuses and checks");
            return Err(RequestError::new(Class::Permanent, cause, "upload a new patch set, with fewer jobs"));
        }
        results.reported.sort_by_key(|reported| reported.id);
        Ok(results)
    }

    /// Only the platform's own runs can be cancelled, not those of other services.
    pub async fn cancel_runs_of(
        &self,
        ask: Ask<'_>,
        pull: &TemporaryPull,
        commit: &Revision,
    ) -> Result<(), RequestError> {
        for run in on_platform!(self.live_runs(ask, pull, commit))? {
            match self.cancel(&self.turn(ask.repo).await?, run).await {
                // It has just ended.
                Err(error) if error.is(409) => {}
                cancelled => cancelled?,
            }
        }
        Ok(())
    }

    /// It is no error if the branch is gone.
    pub async fn delete_branch(&self, pull: &TemporaryPull) -> Result<(), RequestError> {
        match on_platform!(self.delete_branch(pull)) {
            Err(error) if error.is(404) || error.says("does not exist") => Ok(()),
            deleted => deleted,
        }
    }
}

/// No refusal here is the author's doing, so the work waits until the site has mended it.
fn parked(pull: &TemporaryPull, error: RequestError) -> RequestError {
    match error.class {
        Class::Permanent if error.is(404) => {
            RequestError::new(Class::Setup, format!("{} answers 404", pull.plan.repo), REPOSITORY_GONE)
        }
        Class::Permanent if error.status.is_some() => error.classed(Class::Setup),
        _ => error,
    }
}

/// The name and the link are the service's, or the author's, to choose.
fn reported(name: &str, origin: String, id: u64, status: RunStatus, url: Option<String>) -> Reported {
    Reported {
        name: excerpt(&one_line(&scrub(name.trim())), MAX_NAME_LETTERS),
        origin,
        id,
        status,
        url: url.filter(|url| url.len() <= MAX_URL_BYTES && url.starts_with("http")).map(|url| scrub(&url)),
        took: None,
        may_fail: false,
        is_whole_run: false,
        findings: None,
    }
}
