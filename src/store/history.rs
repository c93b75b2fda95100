//! What happened, for people: notes, counts, and forgetting the old.

use std::time::Duration;

use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::queue::{COLUMNS, OPEN, read_task};
use super::{EventId, Record, Stage, Status, Store, StoreError, Stored, Task, from_word, to_word};
use crate::domain::event::ChangeNumber;
use crate::time::{DAY, Time};

pub const KEPT_FOR: Duration = Duration::from_hours(30 * 24);
const PRUNE_BATCH: i64 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Info,
    Warning,
    Error,
}

/// A decision or an attempt.
#[derive(Clone, Debug)]
pub struct Note {
    pub at: Time,
    pub level: Level,
    pub text: String,
}

/// The open tasks of one stage and status.
pub struct Census {
    pub stage: Stage,
    pub status: Status,
    pub count: u32,
    /// When the oldest of their events came, or was released from a hold.
    pub oldest: Time,
}

impl Census {
    /// Whether these have yet to start their workflows. A held event is waiting as it should.
    pub fn is_undelivered(&self) -> bool {
        self.stage.is_dispatch() && self.status != Status::Held
    }
}

impl Store {
    pub fn note(&self, event: EventId, note: &Note) -> Stored<()> {
        let sql = "INSERT INTO notes (event, at, level, text) VALUES (?, ?, ?, ?)";
        self.run(sql, params![event.0, note.at.0, to_word(&note.level), note.text]).map(drop)
    }

    pub fn notes(&self, event: EventId) -> Stored<Vec<Note>> {
        self.rows("SELECT at, level, text FROM notes WHERE event = ? ORDER BY id", [event.0], |row| {
            Ok(Note { at: Time(row.get(0)?), level: from_word(row, 1)?, text: row.get(2)? })
        })
    }

    /// The latest events, of one change or of all, oldest first.
    pub fn latest(&self, change: Option<ChangeNumber>, most: u32) -> Stored<Vec<Record>> {
        let filter = if change.is_some() { "change = ?1" } else { "?1 IS NULL" };
        let sql = format!("SELECT id, record FROM events WHERE {filter} ORDER BY id DESC LIMIT ?2");
        let mut records = self.rows(&sql, params![change.map(|change| change.0.get()), most], Record::read)?;
        records.reverse();
        Ok(records)
    }

    /// From when on every event that reached us is on record.
    pub fn first_record(&self) -> Stored<Option<Time>> {
        Ok(self.number("SELECT received FROM events ORDER BY id LIMIT 1", [])?.map(Time))
    }

    pub fn census(&self) -> Stored<Vec<Census>> {
        let sql = format!(
            "SELECT stage, status, count(*), min(coalesce(record ->> 'released', received)) FROM tasks t INDEXED BY tasks_unfinished
             JOIN events e ON e.id = t.event WHERE {OPEN} GROUP BY stage, status"
        );
        self.rows(&sql, [], |row| {
            Ok(Census {
                stage: from_word(row, 0)?,
                status: from_word(row, 1)?,
                count: row.get(2)?,
                oldest: Time(row.get(3)?),
            })
        })
    }

    /// The tasks that are open, or failed after `since`, oldest first.
    pub fn unfinished(&self, since: Time) -> Stored<Vec<Task>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM tasks INDEXED BY tasks_unfinished
             WHERE status != 'done' AND (status != 'failed' OR since > ?) ORDER BY id"
        );
        self.rows(&sql, [since.0], read_task)
    }

    /// Forgets one batch of finished events older than [`KEPT_FOR`], and says whether more may be left.
    pub fn prune(&self, now: Time) -> Stored<bool> {
        let limit = (now - KEPT_FOR).0;
        // Ids rise with time, so the old ones are at the front, and the search ends at the first young one.
        let sql = format!(
            "SELECT id FROM events e WHERE id < coalesce((SELECT id FROM events WHERE received >= ?1 ORDER BY id LIMIT 1), 1 << 62)
             AND NOT EXISTS (SELECT 1 FROM tasks INDEXED BY tasks_by_event WHERE event = e.id AND {OPEN}) ORDER BY id LIMIT ?2"
        );
        self.atomically(|| {
            let old: Vec<i64> = self.rows(&sql, [limit, PRUNE_BATCH], |row| row.get(0))?;
            for &event in &old {
                self.run("DELETE FROM notes WHERE event = ?", [event])?;
                self.run("DELETE FROM tasks WHERE event = ?", [event])?;
                self.run("DELETE FROM events WHERE id = ?", [event])?;
            }
            let more = old.len() as i64 == PRUNE_BATCH;
            if !more {
                self.run("DELETE FROM cooldowns WHERE since < ?", [limit])?;
                self.run("DELETE FROM replies WHERE at < ?", [(now - 7 * DAY).0])?;
                self.run("DELETE FROM quotas WHERE at < ?", [(now - 2 * DAY).0])?;
                self.run("DELETE FROM turns WHERE at < ?", [(now - DAY).0])?;
            }
            Ok::<_, StoreError>(more)
        })
    }
}
