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
    let state_of = |task: &Task| task.attempt(id).map(|attempt| attempt.state);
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
    task.refresh()?;
    if state_of(&task) == Some(AttemptState::Waiting) && task.state.needs_look(task.request()?, clock::now()) {
        let answer =
            look::look_to_start(setup, &task.state.key, &task.request()?.notice, &[Detail::CurrentRevision]).await;
        if let Some(error) = answer.error.filter(|error| look::is_blocking(setup, error)) {
            return Err(error);
        }
        task.apply(Input::Looked(answer.look))?;
    }
    if state_of(&task) != Some(AttemptState::Waiting) {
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
    if state_of(&task) != Some(AttemptState::Unsure) {
        return task.finish(None);
    }
    // Let the event's other runs get this far, so that one sync serves them all.
    tokio::task::yield_now().await;
    store.flush()?;
    task.confirm_claim()?;
    match client.start(&turn, &attempt.choice, &inputs).await {
        Ok(dispatch) => task.finish(Some(Input::Sent(id, dispatch, setup.timing()))),
        Err(error) if error.class == Class::Unknown => {
            // A 503 comes from a server that has turned the request away, so the look need not wait.
            let listed_by = if error.is(503) { clock::now() } else { clock::now() + LISTING_LAG };
            task.apply(Input::Unanswered { attempt: id, listed_by })?;
            Err(error)
        }
        Err(error) => {
            task.apply(Input::NotSent(id))?;
            Err(error)
        }
    }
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
    let is_unsure = task.attempt(id).is_some_and(|attempt| attempt.state == AttemptState::Unsure);
    error.filter(|_| is_unsure).map_or(Ok(()), Err)
}
