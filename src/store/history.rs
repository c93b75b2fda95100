//! What happened, for people: notes, findings, counts, and forgetting the old.

use std::time::Duration;

use super::jobs::OPEN;
use super::sql::{params, to_json, to_word};
use super::{Store, StoreError, Stored};
use crate::clock;
use crate::domain::attempt::AttemptId;
use crate::domain::decide::Level;
use crate::domain::event::EventId;
use crate::domain::finding::Finding;
use crate::queue::{Kind, Status};
use crate::secret::scrub;
use crate::text::{excerpt, one_line};
use crate::time::{DAY, Time};

pub const KEPT_FOR: Duration = Duration::from_hours(30 * 24);
const PRUNE_BATCH: i64 = 100;

/// A decision or an attempt.
#[derive(Clone, Debug)]
pub struct Note {
    /// On the wall clock.
    pub at: Time,
    pub level: Level,
    pub text: String,
}

/// The open jobs of one kind and status.
pub struct Census {
    pub kind: Kind,
    pub status: Status,
    pub count: u32,
    /// When the oldest of their events came, or was released from a hold.
    pub oldest: Time,
}

impl Census {
    /// Whether these have yet to start their workflows. A held event is waiting as it should.
    pub fn is_undelivered(&self) -> bool {
        self.kind.is_dispatch() && self.status != Status::Held
    }
}

impl Store {
    /// Adds to an event's history, and to the log.
    pub fn note(&self, event: EventId, level: Level, text: &str) -> Stored<()> {
        let text = excerpt(&one_line(&scrub(text)), 100_000);
        match level {
            Level::Info => tracing::info!("{text}"),
            Level::Warning => tracing::warn!("{text}"),
            Level::Error => tracing::error!("{text}"),
        }
        let sql = "INSERT INTO notes (event, at, level, text) VALUES (?, ?, ?, ?)";
        self.run(sql, params![event.0, clock::wall().0, to_word(&level), text]).map(drop)
    }

    pub fn notes(&self, event: EventId) -> Stored<Vec<Note>> {
        self.rows("SELECT at, level, text FROM notes WHERE event = ? ORDER BY id", params![event.0], |row| {
            Ok(Note { at: Time(row.get(0)?), level: row.word(1)?, text: row.get(2)? })
        })
    }

    /// `None` if they have not been fetched.
    pub fn findings(&self, event: EventId, attempt: AttemptId) -> Stored<Option<Vec<Finding>>> {
        let sql = "SELECT findings FROM findings WHERE event = ? AND attempt = ?";
        self.row(sql, params![event.0, attempt.0], |row| row.json(0))
    }

    pub fn set_findings(&self, event: EventId, attempt: AttemptId, findings: &[Finding]) -> Stored<()> {
        let json = scrub(&to_json(&findings));
        self.run(
            "INSERT INTO findings VALUES (?1, ?2, ?3) ON CONFLICT (event, attempt) DO UPDATE SET findings = ?3",
            params![event.0, attempt.0, json],
        )
        .map(drop)
    }

    pub fn census(&self) -> Stored<Vec<Census>> {
        let sql =
            format!("SELECT kind, status, count(*), min(waiting_since) FROM jobs WHERE {OPEN} GROUP BY kind, status");
        self.rows(&sql, params![], |row| {
            let (count, oldest) = (row.get(2)?, Time(row.get(3)?));
            Ok(Census { kind: row.word(0)?, status: row.word(1)?, count, oldest })
        })
    }

    /// Forgets one batch of changes that have lain still for [`KEPT_FOR`], and says whether more may be left.
    pub fn prune(&self, now: Time) -> Stored<bool> {
        let limit = (now - KEPT_FOR).0;
        let still = format!(
            "SELECT id FROM changes c WHERE updated < ? AND NOT is_kept
             AND NOT EXISTS (SELECT 1 FROM jobs WHERE change = c.id AND {OPEN}) LIMIT ? FOR UPDATE SKIP LOCKED"
        );
        self.locked("pruning", || {
            let old: Vec<i64> = self.rows(&still, params![limit, PRUNE_BATCH], |row| row.get(0))?;
            for &change in &old {
                self.forget_events(
                    "SELECT e.id FROM changes c JOIN events e USING (number, project) WHERE c.id = ?",
                    change,
                )?;
                self.forget_runs(change)?;
                self.run("DELETE FROM changes WHERE id = ?", params![change])?;
            }
            let more = old.len() as i64 == PRUNE_BATCH;
            if !more {
                self.forget_events(
                    "SELECT event FROM jobs WHERE change = 0 AND status = 'failed' AND since < ?",
                    limit,
                )?;
                let sql = "DELETE FROM imports WHERE updated < ? AND listed IS NULL AND due IS NULL AND NOT is_kept";
                self.run(sql, params![limit])?;
                self.run("DELETE FROM inbox_keys WHERE at < ?", params![(now - 2 * DAY).0])?;
                self.run("DELETE FROM replies WHERE at < ?", params![(now - 7 * DAY).0])?;
                self.run("DELETE FROM quotas WHERE at < ?", params![(now - 2 * DAY).0])?;
                self.run("DELETE FROM turns WHERE at < ?", params![(now - DAY).0])?;
            }
            Ok::<_, StoreError>(more)
        })
    }

    fn forget_events(&self, query: &str, value: i64) -> Stored<()> {
        for event in self.rows::<i64>(query, params![value], |row| row.get(0))? {
            for table in ["notes", "findings", "jobs"] {
                self.run(&format!("DELETE FROM {table} WHERE event = ?"), params![event])?;
            }
            self.run("DELETE FROM events WHERE id = ?", params![event])?;
        }
        Ok(())
    }
}
