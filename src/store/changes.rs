//! Reading a change's state, deciding, and committing the next state together with its jobs.

use super::sql::{params, to_json};
use super::{Store, StoreError, Stored};
use crate::clock;
use crate::domain::change::{ChangeState, ChangeStatus};
use crate::domain::decide::{Effect, Input, Level, decide};
use crate::domain::event::{ChangeKey, ChangeNumber};
use crate::domain::vote::Verdict;
use crate::time::Time;

/// Enough of a long list to recognise it by.
const NAMES_SHOWN: usize = 20;

/// A state, with the row and the version that it was read from.
pub(super) struct Versioned {
    pub id: i64,
    pub version: i64,
    pub state: ChangeState,
}

impl Store {
    pub fn change(&self, key: &ChangeKey) -> Stored<Option<ChangeState>> {
        Ok(self.versioned(key)?.map(|found| found.state))
    }

    pub(super) fn versioned(&self, key: &ChangeKey) -> Stored<Option<Versioned>> {
        let sql = "SELECT id, version, state FROM changes WHERE number = ? AND project = ?";
        self.row(sql, params![key.number.0.get(), key.project], |row| {
            Ok(Versioned { id: row.get(0)?, version: row.get(1)?, state: row.json(2)? })
        })
    }

    /// The changes on record that have this number.
    pub fn changes_numbered(&self, number: ChangeNumber) -> Stored<Vec<ChangeKey>> {
        let projects =
            self.rows("SELECT project FROM changes WHERE number = ?", params![number.0.get()], |row| row.get(0))?;
        Ok(projects.into_iter().map(|project| ChangeKey { project, number }).collect())
    }

    pub fn changes_updated_since(&self, since: Time) -> Stored<Vec<ChangeKey>> {
        self.rows("SELECT project, number FROM changes WHERE updated >= ?", params![since.0], |row| {
            Ok(ChangeKey { project: row.get(0)?, number: ChangeNumber(row.get(1)?) })
        })
    }

    /// Gives a change one input, and returns its next state. If another process commits first, it is decided again.
    pub fn update(&self, key: &ChangeKey, input: Input) -> Stored<ChangeState> {
        loop {
            let before = self.versioned(key)?;
            let blank = ChangeState::new(key.clone());
            let (next, effects) = decide(before.as_ref().map_or(&blank, |it| &it.state), input.clone(), clock::now());
            let is_unchanged = effects.is_empty() && before.as_ref().is_some_and(|before| before.state == next);
            if is_unchanged || self.commit(before.as_ref(), &next, effects)? {
                return Ok(next);
            }
        }
    }

    /// Like [`Self::update`], but an unknown change stays unknown.
    pub fn update_known(&self, key: &ChangeKey, input: Input) -> Stored<()> {
        let sql = "SELECT 1 FROM changes WHERE number = ? AND project = ?";
        if self.exists(sql, params![key.number.0.get(), key.project])? {
            self.update(key, input)?;
        }
        Ok(())
    }

    /// For a dry run, which goes by the real state and takes none of its jobs.
    pub fn copy_change(&self, state: &ChangeState) -> Stored<()> {
        self.commit(None, state, Vec::new()).map(drop)
    }

    /// False if the change is no longer at that version.
    pub(super) fn commit(&self, before: Option<&Versioned>, next: &ChangeState, effects: Vec<Effect>) -> Stored<bool> {
        let (now, json, is_kept) = (clock::now().0, to_json(next), must_be_kept(next));
        self.in_project(&next.key.project, || {
            let written = match before {
                Some(Versioned { id, version, .. }) => self.number(
                    "UPDATE changes SET version = version + 1, updated = ?, is_kept = ?, state = ?
                     WHERE id = ? AND version = ? RETURNING id",
                    params![now, is_kept, json, id, version],
                ),
                None => self.number(
                    "INSERT INTO changes (number, project, version, updated, is_kept, state)
                     VALUES (?, ?, 1, ?, ?, ?) ON CONFLICT DO NOTHING RETURNING id",
                    params![next.key.number.0.get(), next.key.project, now, is_kept, json],
                ),
            };
            let Some(id) = written? else { return Ok(false) };
            self.index_runs(id, before.map(|before| &before.state), next)?;
            for effect in effects {
                match effect {
                    Effect::Schedule(planned) => self.schedule(id, &next.owner, &planned)?,
                    Effect::Unschedule(job) => self.unschedule(id, &job)?,
                    Effect::Note { event, level, text } => self.note(event, level, &text)?,
                    Effect::PassedOver { event, place, files } => {
                        for text in self.passed_over(&place, files) {
                            self.note(event, Level::Info, &text)?;
                        }
                    }
                }
            }
            Ok::<_, StoreError>(true)
        })
    }

    /// One line per reason. What goes with this process names everything; the history only the first few of thousands.
    pub fn passed_over(&self, place: &str, items: Vec<(String, String)>) -> Vec<String> {
        let mut by_reason = std::collections::BTreeMap::<_, Vec<_>>::new();
        items.into_iter().for_each(|(name, why)| by_reason.entry(why).or_default().push(name));
        let shown = if self.is_durable() { NAMES_SHOWN } else { usize::MAX };
        let line = |(why, mut names): (String, Vec<String>)| {
            let more = if names.len() > shown { format!(" and {} more", names.len() - shown) } else { String::new() };
            names.truncate(shown);
            format!("passed over {}{more} in {place}: {why}", names.join(", "))
        };
        by_reason.into_iter().take(shown).map(line).collect()
    }
}

/// Pruning never forgets that an open change did not pass.
fn must_be_kept(state: &ChangeState) -> bool {
    let verdict = state.patchset_under_review().and_then(|patchset| state.verdict(patchset));
    let awaits_trust = state.requests.iter().any(|request| request.is_waiting());
    state.status == ChangeStatus::Open && (awaits_trust || matches!(verdict, Some(Verdict::Fail | Verdict::NoVote(_))))
}
