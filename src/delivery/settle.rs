//! Noticing that an event has come far enough to be reported.

use std::time::Duration;

use super::Setup;
use super::step::Step;
use crate::report;
use crate::store::{Answer, Milestone, Run, Stage, Status, Stored, Task, Topic, Work};
use crate::time::Time;

/// How long an answer is not repeated.
const QUIET_TIME: Duration = Duration::from_mins(5);

/// Runs in the transaction that moves a task on, so each report is queued exactly once.
pub fn settle(step: &mut Step, now: Time) -> Stored<()> {
    let (store, id) = (step.store.clone(), step.record.id);
    for stage in [Stage::Admit, Stage::Survey, Stage::Start, Stage::Identify] {
        if store.has_open(id, stage)? {
            return Ok(());
        }
    }
    let reporting = step.setup().filter(|setup| setup.reports() && step.record.event().is_some());
    if store.reach(id, Milestone::Announced)? {
        let tasks = store.tasks(id)?;
        if let (Some(command), Some(change), false) =
            (step.record.command(), step.record.notice.number, any_started(&tasks))
        {
            store.end_cooldown(change, &command.name, id)?;
        }
        match &reporting {
            Some(_) if !report::items(&tasks).is_empty() => store.add(&step.record, Work::post(Topic::Started), now)?,
            Some(setup) if step.record.command().is_some() && found_nothing(&tasks) => {
                answer(step, setup, Answer::NoHandler, now)?
            }
            _ => {}
        }
    }
    if !store.has_open(id, Stage::Follow)?
        && store.reach(id, Milestone::Summarised)?
        && reporting.is_some()
        && any_started(&store.tasks(id)?)
    {
        store.add(&step.record, Work::post(Topic::Summary), now)?;
    }
    Ok(())
}

fn any_started(tasks: &[Task]) -> bool {
    tasks.iter().filter_map(Task::run).any(Run::has_started)
}

fn found_nothing(tasks: &[Task]) -> bool {
    let is_survey = |task: &Task| task.work.stage() == Stage::Survey && task.status == Status::Done;
    tasks.iter().any(is_survey) && tasks.iter().all(|task| task.run().is_none())
}

/// A vote must not outlive the start of the runs that will replace it.
pub fn clear_vote(step: &mut Step, setup: &Setup) {
    if setup.reports() && setup.settings().report.vote.is_some() {
        step.spawn(Work::post(Topic::ClearVote));
    }
}

/// Queues an answer to a comment, unless the same has just been given.
pub fn answer(step: &mut Step, setup: &Setup, answer: Answer, now: Time) -> Stored<()> {
    let Some(event) = step.record.event().filter(|_| setup.reports()) else { return Ok(()) };
    let command = step.record.command().map_or("", |command| &command.name);
    // A name with a blank is no command's.
    let (name, quiet) = match &answer {
        Answer::Cooldown { until } => (format!("cooldown {command} {}", until.0), setup.settings().chatops.cooldown),
        Answer::NotAllowed => {
            (format!("refused {}", step.record.notice.author.as_deref().unwrap_or_default()), QUIET_TIME)
        }
        Answer::Malformed(malformed) => (format!("malformed {}", malformed.line), QUIET_TIME),
        Answer::NoHandler | Answer::Disabled => (format!("unhandled {command}"), QUIET_TIME),
        Answer::Outdated { current } => (format!("outdated {} {current}", event.patchset), QUIET_TIME),
    };
    if step.store.cooldown(event.number, &name, quiet, now)?.is_none() {
        step.store.begin_cooldown(event.number, &name, step.record.id, now)?;
        step.store.add(&step.record, Work::post(Topic::Answer(answer)), now)?;
    }
    Ok(())
}
