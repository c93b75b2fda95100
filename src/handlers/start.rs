//! Starting one run. The attempt is on disk before it is sent.

use super::follow::search;
use super::task::{Task, incomplete};
use super::{Setup, look};
use crate::clock;
use crate::domain::attempt::{AttemptId, AttemptState};
use crate::domain::decide::{Input, LISTING_LAG};
use crate::domain::inputs::inputs;
use crate::gerrit::Detail;
use crate::http::{Class, RequestError};
use crate::platform::Client;

pub async fn start(mut task: Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    let attempt = task.attempt(id).ok_or_else(incomplete)?.clone();
    let repo = attempt.choice.source.repo();
    let client = setup.client(&repo.host)?;
    let _share = client.share(&repo.path, &task.state.owner).await;
    if attempt.state == AttemptState::Unsure {
        if clock::now() < attempt.due {
            return task.finish(None);
        }
        resolve_doubt(&mut task, setup, &client, id).await?;
    }
    look_if_due(&mut task, setup, id).await?;
    if !task.is_in(id, AttemptState::Waiting) {
        return task.finish(None);
    }

    let request = task.request()?;
    let inputs = inputs(&request.notice.event().ok_or_else(incomplete)?, request.command(), &attempt.choice);
    let turn = client.turn(&repo.path).await?;
    // The turn may have been long in coming, so the last word on order is spoken here.
    let store = task.store;
    let is_blocked = store.in_project(task.job.project(), || {
        if task.wait_in_line(Some(setup))? {
            return Ok(true);
        }
        task.apply(Input::Sending(id)).map(|()| false)
    })?;
    if is_blocked {
        return Ok(());
    }
    if !task.is_in(id, AttemptState::Unsure) {
        return task.finish(None);
    }
    // Let the event's other runs get this far, so that one sync serves them all.
    tokio::task::yield_now().await;
    store.flush_aside().await?;
    task.confirm_claim()?;
    match client.start(&turn, &attempt.choice, &inputs).await {
        Ok(dispatch) => task.finish(Some(Input::Sent(id, dispatch, setup.timing()))),
        Err(error) => not_started(task, id, error),
    }
}

/// The change may have been closed, moved or hidden while the attempt waited.
pub async fn look_if_due(task: &mut Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    task.refresh()?;
    if task.is_in(id, AttemptState::Waiting) && task.state.needs_look(task.request()?, clock::now()) {
        let answer =
            look::look_to_start(setup, &task.state.key, &task.request()?.notice, &[Detail::CurrentRevision]).await;
        if let Some(error) = answer.error.filter(|error| look::is_blocking(setup, error)) {
            return Err(error);
        }
        task.apply(Input::Looked(answer.look))?;
    }
    Ok(())
}

/// Records whether the request may have had its effect all the same, and passes the error on.
pub fn not_started(mut task: Task<'_>, id: AttemptId, error: RequestError) -> Result<(), RequestError> {
    // A 503 comes from a server that has turned the request away, so the look need not wait.
    let listed_by = if error.is(503) { clock::now() } else { clock::now() + LISTING_LAG };
    let is_unknown = error.class == Class::Unknown;
    task.apply(if is_unknown { Input::Unanswered { attempt: id, listed_by } } else { Input::NotSent(id) })?;
    Err(error)
}

/// Looks for the run that an earlier request may have started.
async fn resolve_doubt(task: &mut Task<'_>, setup: &Setup, client: &Client, id: AttemptId) -> Result<(), RequestError> {
    let (runs, error) = match search(task, client, id).await {
        Ok(runs) => (Some(runs), None),
        Err(error) if error.class == Class::Permanent => (Some(Vec::new()), None),
        Err(error) if error.class == Class::Temporary => (None, Some(error)),
        Err(error) => return Err(error),
    };
    task.apply(Input::Searched { attempt: id, runs, timing: setup.timing() })?;
    match error {
        Some(error) if task.is_in(id, AttemptState::Unsure) => Err(error),
        _ => Ok(()),
    }
}
