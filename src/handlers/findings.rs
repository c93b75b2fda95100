//! Posting what a request's runs found as inline comments. It comes after the vote, and never costs it.

use super::task::Task;
use super::{Setup, look};
use crate::domain::attempt::Attempt;
use crate::domain::decide::{Input, Level};
use crate::domain::finding::Finding;
use crate::findings::select;
use crate::gerrit::Base;
use crate::http::{Class, RequestError};
use crate::platform::Urgency;

/// Findings are a courtesy, and hold up the next request's.
const MAX_TRIES: u32 = 6;

pub async fn post_findings(task: Task<'_>, setup: &Setup) -> Result<(), RequestError> {
    let done = Some(Input::FindingsDone(task.job.event));
    let is_current = task.request()?.notice.patchset >= task.state.verified_patchset();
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
        match fetch(task, setup, attempt).await {
            Ok(found) => by_attempt.push((attempt.id, found)),
            Err(error) if error.class == Class::Permanent => {
                task.note(Level::Warning, format!("going on without the findings of {}: {error}", attempt.choice))?;
            }
            Err(error) => return Err(error),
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

async fn fetch(task: &Task<'_>, setup: &Setup, attempt: &Attempt) -> Result<Vec<Finding>, RequestError> {
    let (repo, Some(link)) = (attempt.choice.source.repo(), &attempt.link) else { return Ok(Vec::new()) };
    setup.client(&repo.host)?.findings(task.ask(&repo.path, Urgency::Background), link.id).await
}
