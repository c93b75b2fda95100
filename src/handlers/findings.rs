//! Posting what a request's runs found as inline comments. It comes after the vote, and never costs it.

use super::task::Task;
use super::{Setup, look};
use crate::domain::attempt::{Attempt, AttemptId};
use crate::domain::decide::{Input, Level};
use crate::domain::lookup::RunStatus;
use crate::findings::select;
use crate::gerrit::Base;
use crate::http::{Class, RequestError};
use crate::platform::Urgency;

/// Findings are a courtesy, and hold up the next request's.
const MAX_TRIES: u32 = 6;
/// Of one pull request.
const MAX_CHECKS_READ: usize = 30;

pub async fn post_findings(task: Task<'_>, setup: &Setup) -> Result<(), RequestError> {
    let done = Some(Input::FindingsDone(task.job.event));
    let is_current = task.request()?.notice.patchset >= task.state.patchset_under_review();
    if !setup.settings().policy().posts_findings || !is_current {
        return task.finish(done);
    }
    match fetch_and_post(&task, setup).await {
        Ok(true) => task.finish(done),
        Ok(false) => task.finish(Some(Input::PostHidden)),
        Err(error) if error.class == Class::Setup || task.job.tries.failures >= MAX_TRIES => {
            Err(error.classed(Class::Permanent))
        }
        Err(error) => Err(error),
    }
}

/// False if the change is hidden.
async fn fetch_and_post(task: &Task<'_>, setup: &Setup) -> Result<bool, RequestError> {
    let request = task.request()?;
    let mut by_attempt = Vec::new();
    for attempt in request.attempts.iter().filter(|attempt| attempt.may_have_findings()) {
        let repo = attempt.pull.as_ref().map_or_else(|| attempt.choice.source.repo(), |pull| pull.plan.repo.clone());
        let (client, ask) = (setup.client(&repo.host)?, task.ask(&repo.path, Urgency::Background));
        for (key, id) in runs_of(attempt) {
            let found = if attempt.pull.is_some() {
                client.findings_of_check(ask, id).await
            } else {
                client.findings(ask, id).await
            };
            match found {
                Ok(found) => by_attempt.push((key, found)),
                Err(error) if error.class == Class::Permanent => {
                    task.note(Level::Warning, format!("going on without the findings of {}: {error}", attempt.choice))?;
                }
                Err(error) => return Err(error),
            }
        }
    }
    if by_attempt.iter().all(|(_, found)| found.is_empty()) {
        return Ok(true);
    }
    let (notice, gerrit) = (&request.notice, setup.gerrit(&request.notice)?);
    let (_, Some(change)) = look::look(setup, &task.state.key, notice, &[]).await.or_fail()? else { return Ok(false) };
    let files = gerrit.files(&change, &notice.revision, Base::AutoMerge).await?;
    for (attempt, found) in &by_attempt {
        task.store.set_findings(request.id, *attempt, &select(found.clone(), &files).kept)?;
    }
    let selected = select(by_attempt.into_iter().flat_map(|(_, found)| found).collect(), &files);
    let count = gerrit.post_findings(&change.rest_id, &notice.revision, &selected).await?;
    task.note(Level::Info, format!("findings posted on their lines: {count}"))?;
    Ok(true)
}

/// The platform's ids of what to read, each with the key under which its findings are stored. Failures come first.
fn runs_of(attempt: &Attempt) -> Vec<(AttemptId, u64)> {
    let Some(pull) = &attempt.pull else { return attempt.link.iter().map(|link| (attempt.id, link.id)).collect() };
    let mut checks: Vec<_> = pull.checks.iter().filter(|check| check.reported.has_ended()).collect();
    checks.sort_by_key(|check| check.reported.status != RunStatus::Failed);
    checks.iter().filter_map(|check| Some((check.key, check.reported.findings?))).take(MAX_CHECKS_READ).collect()
}
