//! What a run found: GitHub's annotations and GitLab's code-quality reports.

mod github;
mod gitlab;
#[cfg(test)]
mod tests;

use super::{Ask, Client};
use crate::domain::finding::Finding;
use crate::domain::repo::Platform;
use crate::findings::Collection;
use crate::http::{Class, RequestError};
use crate::problem::Problem;

/// Pages of annotations, or downloads of reports, for one run. A matrix has at most 256 jobs.
const MAX_READS: usize = 300;
const MAX_FINDINGS: usize = 20_000;
const MAX_BYTES: usize = 4 << 20;

impl Client {
    /// The findings of every job in the run's latest attempt, each once. Failed jobs are read first, and past a limit
    /// the rest are left unread, with a warning in the log.
    pub async fn findings(&self, ask: Ask<'_>, run: u64) -> Result<Vec<Finding>, RequestError> {
        let mut reading = Reading::new();
        on_platform!(self.findings(ask, run, &mut reading))?;
        Ok(reading.finish(ask.repo, run))
    }

    /// Those of one check run, or of one job on GitLab.
    pub async fn findings_of_check(&self, ask: Ask<'_>, check: u64) -> Result<Vec<Finding>, RequestError> {
        let mut reading = Reading::new();
        on_platform!(self.findings_of_check(ask, check, &mut reading))?;
        Ok(reading.finish(ask.repo, check))
    }

    /// Why findings cannot be read in a repository, if the platform refuses a trial.
    pub async fn can_read_findings(&self, ask: Ask<'_>) -> Result<Option<Problem>, RequestError> {
        match on_platform!(self.try_reading(ask)) {
            Err(error) if is_forbidden(&error) => {
                let message = format!("the credential may not read findings: {}", error.problem.message);
                Ok(Some(Problem::failed(message, error.problem.hint)))
            }
            tried => tried.map(|()| None),
        }
    }
}

/// One run's findings so far.
struct Reading {
    found: Collection,
    reads: usize,
}

impl Reading {
    fn new() -> Self {
        Self { found: Collection::new(MAX_FINDINGS, MAX_BYTES), reads: 0 }
    }

    fn finish(self, repo: &str, run: u64) -> Vec<Finding> {
        if self.is_cut_short() {
            tracing::warn!(
                "run {run} of {repo} passes the limit of {MAX_FINDINGS} findings, {} MiB or {MAX_READS} requests; \
                 the rest of its findings are not read",
                MAX_BYTES >> 20
            );
        }
        self.found.into_findings()
    }

    /// Counts a request, and says whether it may be made.
    fn may_read(&mut self) -> bool {
        self.reads += 1;
        !self.is_cut_short()
    }

    fn is_cut_short(&self) -> bool {
        self.reads > MAX_READS || self.found.has_overflowed()
    }
}

/// A rate limit is a 403 too.
fn is_forbidden(error: &RequestError) -> bool {
    error.is(403) && error.class == Class::Permanent
}
