//! Choosing among one repository's workflows, once the mirror has what they will check out.

use std::time::Duration;

use super::step::{Next, Step};
use super::{Mode, Setup};
use crate::event::Hook;
use crate::http::{Class, Fault};
use crate::plan::names::is_required;
use crate::plan::route::Route;
use crate::plan::selection::select;
use crate::platform::{Listing, Urgency};
use crate::store::{Run, Work};
use crate::time::{SECOND, Time, spoken};

/// What a push takes, roughly.
const PUSH_TIME: Duration = Duration::from_secs(1);

pub async fn survey(step: &mut Step, setup: &Setup, route: Route, pushed: Time) -> Result<Next, Fault> {
    let (trigger, source) = (step.record.trigger.clone().unwrap_or_default(), &route.source);
    if let Some(overtaken) = step.overtaken(trigger.purpose())? {
        step.info(format!("nothing is started in {source}: {}", overtaken.why));
        return Ok(Next::Done);
    }
    let (listing, arrived) = look(step, setup, &route).await;
    let Some(Listing { workflows, branch }) = listing? else {
        if source.required.is_none() {
            step.warn(format!("{source} answers 404: either it does not exist, or the credential has no access to it"));
            step.task.work = Work::Survey { route, pushed, missing: true };
        }
        return Ok(Next::Done);
    };
    let hook = step.record.notice.hook;
    let selection = select(workflows, source, &branch, hook, &trigger);
    // A merge may itself bring the first workflow.
    let may_start = !selection.chosen.is_empty() || (hook == Hook::ChangeMerged && source.required.is_none());
    if may_start && let Some(until) = wait(step, setup, &route, pushed, arrived)? {
        return Ok(Next::At(until));
    }
    if selection.chosen.is_empty() && source.required.is_none() {
        step.info(format!("{source} has no workflow for `{}`", trigger.filters.join("` or `")));
    }
    step.pass_over(&source.repo().to_string(), selection.passed_over);
    selection.chosen.into_iter().for_each(|choice| step.spawn(Work::Run(Run::new(choice))));
    Ok(Next::Done)
}

/// The workflows, and whether replication is done, asked side by side.
async fn look(step: &Step, setup: &Setup, route: &Route) -> (Result<Option<Listing>, Fault>, Result<bool, Fault>) {
    let (source, repo) = (&route.source, route.source.repo());
    let branch = Some(route.branch.as_str()).filter(|_| source.required.is_none());
    if let Mode::Offline(workflows) = &setup.mode {
        // One folder stands in for both repositories.
        let workflows = workflows.iter().filter(|it| branch.is_some() || is_required(&it.file)).cloned().collect();
        let listing = Listing { workflows, branch: branch.unwrap_or("<default>").to_owned() };
        return (Ok(Some(listing)), Ok(true));
    }
    let client = match setup.client(&repo.host) {
        Ok(client) => client,
        Err(problem) => return (Err(problem.into()), Ok(true)),
    };
    let waits = matches!(setup.mode, Mode::Worker) && !setup.settings().dispatch.replication_wait.is_zero();
    let arrived = async {
        match route.awaited.as_ref().filter(|_| waits) {
            Some(awaited) => client.has(step.ask(&source.mirror.path, Urgency::Dispatch), awaited).await,
            None => Ok(true),
        }
    };
    tokio::join!(client.workflows(step.ask(&repo.path, Urgency::Dispatch), branch), arrived)
}

/// When to look again, unless it is time to go on.
fn wait(
    step: &mut Step,
    setup: &Setup,
    route: &Route,
    pushed: Time,
    arrived: Result<bool, Fault>,
) -> Result<Option<Time>, Fault> {
    let Some(awaited) = route.awaited.as_ref().filter(|_| arrived != Ok(true)) else { return Ok(None) };
    let (now, mirror) = (Time::now(), &route.source.mirror);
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
