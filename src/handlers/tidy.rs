//! Closing a temporary pull request, and deleting the branch that we made. Doing it twice does no harm.

use super::Setup;
use super::pull_request::{find, parts};
use super::task::{Task, ask_now};
use crate::clock;
use crate::domain::attempt::AttemptId;
use crate::domain::decide::{Input, Level};
use crate::domain::pull_request::Tidying;
use crate::http::{Class, RequestError, unless_missing};
use crate::platform::pulls::PullState;
use crate::platform::{Client, Urgency};
use crate::report::pull_request::Wording;

/// How often a courtesy may hold up the closing.
const MAX_TRIES: u32 = 3;

pub async fn tidy(task: Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    let asked = clock::now();
    match remove(&task, setup, id).await {
        Ok(()) => task.finish(Some(Input::Tidied(id, asked))),
        // What is left behind stays in sight, and goes once the credential may remove it.
        Err(error) if error.class == Class::Permanent => Err(error.classed(Class::Setup)),
        Err(error) => Err(error),
    }
}

async fn remove(task: &Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    let (attempt, pull, commit) = parts(task, id)?;
    let (client, repo) = (setup.client(&pull.plan.repo.host)?, &pull.plan.repo.path);
    let found = match unless_missing(find(&client, &pull).await)? {
        Some(found) => found,
        // A repository that has never answered holds nothing of ours.
        None if pull.number.is_none() && attempt.sent.is_empty() => return Ok(()),
        None => find(&client, &pull).await?,
    };
    for open in found.iter().filter(|it| it.state == PullState::Open) {
        excuse(task, "the closing comment", comment(task, setup, &client, id, open.number).await)?;
        client.set_open(repo, open.number, false).await?;
    }
    // The next pull request may be from the same branch, and waits only for the first try.
    let may_cancel = attempt.unwanted.is_some() && task.state.policy.cancels_outdated && pull.tidying == Tidying::Owed;
    if may_cancel && !found.is_empty() {
        let cancelled = client.cancel_runs_of(ask_now(&pull.plan.repo, Urgency::Dispatch), &pull, &commit).await;
        excuse(task, "cancelling its runs", cancelled)?;
    }
    if pull.has_own_branch() {
        client.delete_branch(&pull).await?;
    }
    Ok(())
}

async fn comment(
    task: &Task<'_>,
    setup: &Setup,
    client: &Client,
    id: AttemptId,
    number: u64,
) -> Result<(), RequestError> {
    let (attempt, pull, _) = parts(task, id)?;
    let mut wording = Wording::new(&setup.settings().report, &task.request()?.notice);
    let text = wording.closing_comment(&attempt);
    wording.complaints().try_for_each(|text| task.note(Level::Warning, text))?;
    if text.is_empty() {
        return Ok(());
    }
    let comments = client.comments(ask_now(&pull.plan.repo, Urgency::Dispatch), number).await?;
    if comments.iter().all(|comment| !comment.body.contains(&pull.marker())) {
        client.add_comment(&pull.plan.repo.path, number, &format!("{text}\n\n{}", pull.marker())).await?;
    }
    Ok(())
}

/// Goes on without a step that is only a courtesy.
fn excuse(task: &Task, step: &str, result: Result<(), RequestError>) -> Result<(), RequestError> {
    match result {
        Err(error) if error.class == Class::Permanent || task.job.tries.failures >= MAX_TRIES => {
            Ok(task.note(Level::Warning, format!("going on without {step}: {error}"))?)
        }
        other => other,
    }
}
