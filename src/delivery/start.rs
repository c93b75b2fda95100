//! Starting one run. Neither platform makes that idempotent, so the attempt is on disk before it is sent.

use std::time::Duration;

use super::Setup;
use super::follow::find;
use super::step::{Next, Step};
use crate::clock;
use crate::domain::inputs::inputs;
use crate::http::{Class, RequestError};
use crate::platform::{Start, Urgency};
use crate::store::{Outcome, Run, RunState, Work};

/// A run that a failed request did start takes a moment to show in the platform's list.
const LISTING_LAG: Duration = Duration::from_secs(3);
/// After this many failed looks for a run that may exist, a duplicate is the lesser evil.
const MAX_FAILED_LOOKS: u32 = 3;

pub async fn start(step: &mut Step, setup: &Setup, run: &mut Run) -> Result<Next, RequestError> {
    if run.state == RunState::Unsure
        && let Some(next) = resolve_doubt(step, setup, run).await?
    {
        return Ok(next);
    }
    if withdraw(step, run)? || setup.mode.is_dry() {
        return Ok(Next::Done);
    }
    let repo = run.choice.source.repo();
    let inputs = inputs(&step.event()?, step.record.command(), &run.choice);
    let client = setup.client(&repo.host)?;
    let turn = client.turn(&repo.path).await?;
    let before = run.clone();
    // The turn may have been long in coming, so the last word on order is spoken here.
    let obstacle = step.store.clone().atomically(|| {
        if withdraw(step, run)? {
            return Ok(Some(Next::Done));
        }
        if step.wait_in_line()?.is_some() {
            return Ok(Some(Next::At(clock::now())));
        }
        let (state, now) = (RunState::Unsure, clock::now());
        let unsure =
            Run { state, sent: run.sent.or(Some(now)), listed_by: Some(now + LISTING_LAG), misses: 0, ..run.clone() };
        step.checkpoint(Work::Run(unsure.clone()))?;
        *run = unsure;
        Ok::<_, RequestError>(None)
    })?;
    if let Some(next) = obstacle {
        return Ok(next);
    }
    // Let the event's other runs get this far, so that one sync serves them all.
    tokio::task::yield_now().await;
    step.store.flush()?;
    match client.start(&turn, &run.choice, &inputs).await {
        Ok(Start::Started(link)) => {
            (run.state, run.link) = (RunState::Started, link);
            let link = run.url().map(|url| format!(": {url}")).unwrap_or_default();
            step.info(format!("started {} on {}{link}", run.choice, run.choice.git_ref()));
        }
        Ok(Start::NothingToRun) => {
            run.state = RunState::Ended(Outcome::Skipped);
            step.info(format!("{} has nothing to run: its rules leave no job", run.choice));
        }
        Err(fault) if fault.class == Class::Unknown => {
            // A 503 comes from a server that has turned the request away, so the look need not wait.
            run.listed_by = (!fault.is(503)).then(|| clock::now() + LISTING_LAG);
            return Err(fault);
        }
        Err(fault) => {
            *run = before;
            return Err(fault);
        }
    }
    Ok(Next::Done)
}

/// Looks for the run that an earlier request may have started. `None` means that it must be sent again.
async fn resolve_doubt(step: &mut Step, setup: &Setup, run: &mut Run) -> Result<Option<Next>, RequestError> {
    if let Some(listed_by) = run.listed_by.filter(|listed_by| clock::now() < *listed_by) {
        return Ok(Some(Next::At(listed_by)));
    }
    match find(step, setup, run, Urgency::Dispatch).await {
        Ok(Some(link)) => {
            (run.state, run.link, run.misses) = (RunState::Started, Some(link), 0);
            step.info(format!("{} had started after all: {}", run.choice, run.url().unwrap_or("found by its name")));
            Ok(Some(Next::Done))
        }
        Err(fault) if !matches!(fault.class, Class::Permanent | Class::Temporary) => Err(fault),
        Err(fault) if fault.class == Class::Temporary && run.misses < MAX_FAILED_LOOKS => {
            run.misses += 1;
            Err(fault)
        }
        _ => {
            step.info(format!("found no run of {} from the last attempt", run.choice));
            Ok(None)
        }
    }
}

fn withdraw(step: &mut Step, run: &mut Run) -> Result<bool, RequestError> {
    let Some(overtaken) = step.overtaken(run.choice.purpose)? else { return Ok(false) };
    run.state = RunState::Ended(Outcome::Withdrawn);
    step.info(format!("{} is not started: {}", run.choice, overtaken.why));
    Ok(true)
}
