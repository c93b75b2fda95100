//! Choosing among one repository's workflows, once the mirror has what they will check out.

use std::time::Duration;

use super::settle::{answer, clear_vote};
use super::step::{Next, Step};
use super::{Mode, Setup};
use crate::clock;
use crate::domain::event::Hook;
use crate::domain::names::is_required;
use crate::domain::repo::Platform;
use crate::domain::route::Route;
use crate::domain::selection::{Choice, Purpose, Selection, select};
use crate::http::{Class, RequestError};
use crate::platform::{Listing, Urgency};
use crate::store::{Answer, Run, Work};
use crate::time::{SECOND, Time, spoken};

/// What a push takes, roughly.
const PUSH_TIME: Duration = Duration::from_secs(1);

/// What the platform said.
pub struct Sightings {
    listing: Option<Listing>,
    arrived: Result<bool, RequestError>,
}

pub fn decide(step: &mut Step, setup: &Setup, route: Route, sightings: Sightings) -> Result<Next, RequestError> {
    let (trigger, source) = (step.record.trigger.clone().unwrap_or_default(), &route.source);
    if let Some(overtaken) = step.overtaken(trigger.purpose())? {
        step.info(format!("nothing is started in {source}: {}", overtaken.why));
        return Ok(Next::Done);
    }
    let Some(Listing { workflows, branch }) = sightings.listing else {
        // Most owners have no `.github`. Any other repository was named by someone who expects it.
        if !source.required.as_ref().is_some_and(|path| path.ends_with("/.github")) {
            step.warn(format!(
                "{} answers 404: either it does not exist, or the credential has no access to it",
                source.repo()
            ));
            step.task.work = Work::Survey { route, missing: true };
        }
        return Ok(Next::Done);
    };
    let (hook, is_own) = (step.record.notice.hook, source.required.is_none());
    let Selection { mut chosen, passed_over } = select(workflows, source, &branch, hook, &trigger);
    // A merge may itself bring the first workflow, and GitLab's are on a branch that may still be on its way.
    let may_gain = is_own && (hook == Hook::ChangeMerged || source.mirror.host.platform == Platform::GitLab);
    if (may_gain || !chosen.is_empty())
        && let Some(until) = wait(step, setup, &route, sightings.arrived)?
    {
        return Ok(Next::At(until));
    }
    if chosen.is_empty() && is_own {
        step.info(format!("{source} has no workflow for `{}`", trigger.filters.join("` or `")));
    }
    step.pass_over(&source.repo().to_string(), passed_over);
    // Only now does it show that a keyword for some of the workflows reaches verify ones.
    if let Some(current) = step.record.newer {
        for choice in chosen.extract_if(.., |choice| choice.purpose == Purpose::Verify) {
            step.info(format!("{choice} is not started: the current patch set is {current}"));
            answer(step, setup, Answer::Outdated { current }, clock::now())?;
        }
    }
    if !trigger.verifies() && chosen.iter().any(Choice::votes) {
        clear_vote(step, setup);
    }
    chosen.into_iter().for_each(|choice| step.spawn(Work::Run(Run::new(choice))));
    Ok(Next::Done)
}

/// Asks for the workflows, and whether replication is done, side by side.
pub async fn look(step: &Step, setup: &Setup, route: &Route) -> Result<Sightings, RequestError> {
    if step.overtaken(step.record.trigger.clone().unwrap_or_default().purpose())?.is_some() {
        return Ok(Sightings { listing: None, arrived: Ok(true) });
    }
    let (source, repo) = (&route.source, route.source.repo());
    let branch = Some(route.branch.as_str()).filter(|_| source.required.is_none());
    if let Mode::Offline(workflows) = &setup.mode {
        // One folder stands in for both repositories.
        let workflows = workflows.iter().filter(|it| branch.is_some() || is_required(&it.file)).cloned().collect();
        let listing = Listing { workflows, branch: branch.unwrap_or("<default>").to_owned() };
        return Ok(Sightings { listing: Some(listing), arrived: Ok(true) });
    }
    let client = setup.client(&repo.host)?;
    let waits = matches!(setup.mode, Mode::Worker) && !setup.settings().dispatch.replication_wait.is_zero();
    let arrived = async {
        match route.awaited.as_ref().filter(|_| waits) {
            Some(awaited) => client.has(step.ask(&source.mirror.path, Urgency::Dispatch), awaited).await,
            None => Ok(true),
        }
    };
    let (listing, arrived) = tokio::join!(client.workflows(step.ask(&repo.path, Urgency::Dispatch), branch), arrived);
    Ok(Sightings { listing: listing?, arrived })
}

/// When to look again, unless it is time to go on.
fn wait(
    step: &mut Step,
    setup: &Setup,
    route: &Route,
    arrived: Result<bool, RequestError>,
) -> Result<Option<Time>, RequestError> {
    let Some(awaited) = route.awaited.as_ref().filter(|_| arrived != Ok(true)) else { return Ok(None) };
    let (now, mirror) = (clock::now(), &route.source.mirror);
    // A private change is not replicated until it is public.
    let pushed = step.record.released.unwrap_or(step.record.received);
    let limit = setup.settings().dispatch.replication_wait;
    let is_own = route.source.required.is_none();
    let (deadline, doubt) = match arrived {
        // We will never be told, so the plugin's own delay is all there is to go by.
        Err(fault) if fault.class == Class::Permanent => (
            (pushed + route.delay + 5 * PUSH_TIME).min(pushed + limit),
            format!("cannot tell whether {mirror} has {awaited}: {fault}"),
        ),
        Err(fault) if now < pushed + limit => return Err(fault),
        _ => (
            pushed + limit,
            format!("{mirror} still lacks {awaited} after {}; check Gerrit's replication log", spoken(limit)),
        ),
    };
    if now >= deadline {
        step.warn(format!("going on in {}: {doubt}", route.source.repo()));
        return Ok(None);
    }
    if is_own && step.task.due == Some(step.task.since) {
        step.info(format!("waiting for {mirror} to have {awaited}"));
    }
    Ok(Some(next_check(pushed + route.delay, now).min(deadline)))
}

/// Once when the push should be done, and then at growing distances.
/// The times depend on the event alone, so that its surveys share each answer.
fn next_check(push_begins: Time, now: Time) -> Time {
    let mut lag = PUSH_TIME;
    while push_begins + lag <= now {
        lag += lag.min(30 * SECOND);
    }
    push_begins + lag
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_minutes_of_waiting_take_eight_checks() {
        let checks = std::iter::successors(Some(Time(0)), |&now| Some(next_check(Time(15_000), now)));
        let seconds: Vec<_> = checks.skip(1).map(|time| time.0 / 1000).take_while(|&second| second < 120).collect();
        assert_eq!(seconds, [16, 17, 19, 23, 31, 47, 77, 107]);
    }
}
