//! The one vote that a patch set gets.

use std::collections::HashMap;

use serde_json::Value;

use crate::domain::trigger::Trigger;
use crate::store::{EventId, Outcome, Record, RunState, Stage, Status, Task, Work};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ballot {
    For,
    Against,
    Clear,
    /// With the reason.
    Abstain(&'static str),
}

impl Ballot {
    pub fn value(self) -> Option<i8> {
        match self {
            Self::For => Some(1),
            Self::Against => Some(-1),
            Self::Clear => Some(0),
            Self::Abstain(_) => None,
        }
    }
}

/// What `speaker`'s report says, given the admitted events of its patch set, in order.
/// `None` if none of its runs counts any more: the event whose runs do will speak.
pub fn ballot(history: &[(Record, Vec<Task>)], speaker: EventId) -> Option<Ballot> {
    let is_survey = |task: &&Task| task.work.stage() == Stage::Survey;
    let is_full = |(record, _): &(Record, _)| record.trigger.as_ref().is_some_and(Trigger::verifies);
    // The last event that asked for every verify workflow says which there are. Later ones may rerun some.
    let full = history.iter().rposition(is_full);
    let tasks = history[full.unwrap_or(0)..].iter().flat_map(|(_, tasks)| tasks);
    let runs = tasks.filter_map(|task| Some((task.event, task.run()?))).filter(|(_, run)| run.choice.votes());
    let latest: HashMap<_, _> =
        runs.map(|(event, run)| ((&run.choice.source, &run.choice.file), (event, run.state))).collect();
    latest.values().find(|(event, _)| *event == speaker)?;

    let surveys: Vec<&Task> = full.iter().flat_map(|&full| &history[full].1).filter(is_survey).collect();
    let any =
        |wanted: &[Outcome]| latest.values().any(|(_, state)| wanted.iter().any(|it| *state == RunState::Ended(*it)));
    let is_pending = latest.values().any(|(_, state)| !matches!(state, RunState::Ended(_)));
    let is_unread =
        |task: &&Task| task.status == Status::Failed || matches!(task.work, Work::Survey { missing: true, .. });
    Some(if is_pending || surveys.iter().any(|task| task.status.is_open()) {
        Ballot::Abstain("other verify workflows have not ended")
    } else if any(&[Outcome::Failed, Outcome::Refused]) {
        Ballot::Against
    } else if any(&[Outcome::Cancelled, Outcome::Lost, Outcome::Undelivered, Outcome::Withdrawn]) {
        Ballot::Abstain("a verify workflow has no result")
    } else if surveys.iter().any(is_unread) {
        Ballot::Abstain("the workflows of a mirror could not be read")
    } else if full.is_none() {
        Ballot::Abstain("only some verify workflows have run")
    } else if any(&[Outcome::Passed]) {
        Ballot::For
    } else {
        Ballot::Abstain("no verify workflow had anything to run")
    })
}

/// Gerrit answers 200 to a vote on a label that it does not know, and leaves it out of the reply.
pub fn was_taken(labels: &Value, label: &str, value: i8) -> bool {
    labels.as_object().into_iter().flatten().any(|(name, taken)| name.eq_ignore_ascii_case(label) && *taken == value)
}
