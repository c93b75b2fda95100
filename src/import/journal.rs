//! Importing one pull request while nobody else does, and noting how it went and when to look again.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::cache::Slot;
use super::outcome::{Notes, Outcome};
use super::{Import, Manner, Tools, Watched};
use crate::clock;
use crate::domain::decide::Level;
use crate::http::{Class, RequestError};
use crate::problem::Problem;
use crate::secret::scrub;
use crate::store::{HEARTBEAT, Looked};
use crate::text::{excerpt, one_line};
use crate::time::{HOUR, Time};

const LEASE: Duration = Duration::from_secs(15);
const LEASE_POLL: Duration = Duration::from_millis(200);
const MAX_ENTRIES: usize = 50;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Journal {
    /// Of the latest look that came to its end.
    pub outcome: Option<Outcome>,
    pub failure: Option<Failure>,
    /// Looks in a row that have asked for another.
    pub tries: u32,
    pub entries: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub struct Failure {
    pub problem: Problem,
    /// On the wall clock, like [`Entry::at`].
    pub since: Time,
    /// Waiting will not mend it.
    pub is_lasting: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub at: Time,
    pub level: Level,
    pub text: String,
}

/// `None` if it was due by `due_by`, and another process has dealt with it meanwhile.
pub async fn import(
    tools: Tools<'_>,
    watched: &Watched,
    number: u64,
    manner: Manner,
    due_by: Option<Time>,
    notes: &mut Notes,
) -> Result<Option<Outcome>, RequestError> {
    let (store, key) = (tools.store, watched.key(number));
    let import = Import::new(tools, watched, number, manner)?;
    let slot = Slot::take(tools.paths, &watched.project).await?;
    let lease = |span| store.hold(tools.paths, &format!("import {}", watched.project), span);
    while !lease(LEASE)? {
        tokio::time::sleep(LEASE_POLL).await;
    }
    let row = store.import::<Journal>(&key)?;
    let (is_new, was_due) = (row.is_none(), row.as_ref().and_then(|row| row.due));
    if due_by.is_some_and(|limit| was_due.is_none_or(|due| due > limit)) {
        return Ok(lease(Duration::ZERO).map(|_| None)?);
    }
    let keep_lease = async {
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            if !lease(LEASE)? {
                return Err(RequestError::new(Class::Temporary, "another machine has taken the import over", "wait"));
            }
        }
    };
    let result = tokio::select! {
        // After a long stall, ask for the lease before doing anything else.
        biased;
        lost = keep_lease => lost,
        result = import.run(&slot, notes) => result,
    };

    let mut journal = row.map(|row| row.journal).unwrap_or_default();
    let due = journal.add(&result, notes, tools.settings.report.poll_interval);
    let is_open = result.as_ref().ok().map(|outcome| outcome.is_open);
    let is_kept = journal.outcome.iter().flat_map(|it| &it.changes).any(|change| change.status != "merged");
    if !is_new || result.as_ref().err().is_none_or(|error| !error.is(404)) {
        let now = clock::now();
        store.atomically(|| {
            if is_new {
                store.want_import(&key, now)?;
            }
            let was_due = if is_new { Some(now) } else { was_due };
            store.finish_import(&key, &Looked { was_due, due, is_open, is_kept }, &journal, now)
        })?;
    }
    lease(Duration::ZERO)?;
    result.map(Some)
}

impl Journal {
    /// Returns when to look again, if that is not to be left to news.
    fn add(&mut self, result: &Result<Outcome, RequestError>, notes: &Notes, interval: Duration) -> Option<Time> {
        notes.iter().for_each(|(level, text)| self.note(*level, text));
        let class = match result {
            Ok(outcome) => {
                let old = self.outcome.replace(outcome.clone());
                if let Some(why) =
                    outcome.why.as_ref().filter(|_| old.as_ref().is_none_or(|old| old.why != outcome.why))
                {
                    let level = if outcome.is_sites_fault { Level::Error } else { Level::Info };
                    self.note(level, &format!("{}: {why}", outcome.state.words()));
                    self.tries = 0;
                }
                self.failure = None;
                outcome.may_pass.then_some(Class::Temporary)
            }
            Err(error) => {
                let old = self.failure.take();
                if old.as_ref().is_none_or(|old| old.problem.message != error.problem.message) {
                    self.note(Level::Warning, &error.to_string());
                }
                let since = old.map_or_else(clock::wall, |old| old.since);
                let is_lasting = matches!(error.class, Class::Permanent | Class::Setup);
                self.failure = Some(Failure { problem: error.problem.clone(), since, is_lasting });
                // It has been deleted.
                Some(error.class).filter(|_| !error.is(404))
            }
        };
        self.tries = if class.is_some() { self.tries + 1 } else { 0 };
        Some(match class? {
            Class::Paced(until) | Class::RateLimited(until) => until,
            _ => clock::now() + interval.saturating_mul(1 << (self.tries - 1).min(20)).min(HOUR),
        })
    }

    fn note(&mut self, level: Level, text: &str) {
        let text = excerpt(&one_line(&scrub(text)), 1000);
        self.entries.push(Entry { at: clock::wall(), level, text });
        self.entries.drain(..self.entries.len().saturating_sub(MAX_ENTRIES));
    }
}
