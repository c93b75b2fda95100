//! From a run on a platform to its change, and how many runs a repository has going.

use std::collections::HashSet;

use super::sql::params;
use super::{Store, Stored};
use crate::domain::change::ChangeState;
use crate::domain::decide::{Input, RunHint};
use crate::domain::event::{ChangeKey, ChangeNumber};

impl Store {
    /// Gives the hint to the change that has this run, and says whether there is one.
    pub fn hint_run(&self, hint: RunHint) -> Stored<bool> {
        let keys = self.changes_with_run(hint.run)?;
        keys.iter().try_for_each(|key| self.update_known(key, Input::RunHint(hint)))?;
        Ok(!keys.is_empty())
    }

    pub fn changes_with_run(&self, run: u64) -> Stored<Vec<ChangeKey>> {
        let sql = "SELECT c.project, c.number FROM runs r JOIN changes c ON c.id = r.change WHERE r.run = ?";
        self.rows(sql, params![run.cast_signed()], |row| {
            Ok(ChangeKey { project: row.get(0)?, number: ChangeNumber(row.get(1)?) })
        })
    }

    /// Whether more than `count` of a repository's runs are being followed.
    pub fn follows_more_than(&self, repository: &str, count: u32) -> Stored<bool> {
        let sql = "SELECT 1 FROM jobs WHERE kind = 'poll' AND repository = ? AND status <> 'failed' LIMIT 1 OFFSET ?";
        self.exists(sql, params![repository, i64::from(count)])
    }

    pub(super) fn index_runs(&self, change: i64, before: Option<&ChangeState>, next: &ChangeState) -> Stored<()> {
        let known = before.map(runs_of).unwrap_or_default();
        let sql = "INSERT INTO runs (run, change) VALUES (?, ?) ON CONFLICT DO NOTHING";
        runs_of(next).difference(&known).try_for_each(|run| self.run(sql, params![run.cast_signed(), change]).map(drop))
    }

    pub(super) fn forget_runs(&self, change: i64) -> Stored<()> {
        self.run("DELETE FROM runs WHERE change = ?", params![change]).map(drop)
    }
}

fn runs_of(state: &ChangeState) -> HashSet<u64> {
    state.attempts().filter_map(|(_, attempt)| Some(attempt.link.as_ref()?.id)).collect()
}
