//! Events, and what they mean for other events of their change.

use std::time::Duration;

use rusqlite::{Row, params};
use serde::{Deserialize, Serialize};

use super::{Store, StoreError, Stored, Task, Work, from_json, to_json, to_word};
use crate::clock;
use crate::domain::event::comment::Command;
use crate::domain::event::{ChangeNumber, Event, Hook, Notice, Patchset};
use crate::domain::trigger::Trigger;
use crate::problem::Problem;
use crate::time::Time;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct EventId(pub i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    Gerrit,
    Shell,
    CatchUp,
}

/// An event as stored. Fields added later need a default, so that old rows still open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    #[serde(skip)]
    pub id: EventId,
    pub received: Time,
    /// The correlation id of its log lines.
    pub cid: String,
    pub origin: Origin,
    pub notice: Notice,
    /// `None` while a broken ini file keeps a comment from being read.
    pub trigger: Option<Trigger>,
    /// The change's current patch set, if the event is about an older one.
    pub newer: Option<Patchset>,
    /// Why it was last held. Unlike a task's status, this outlasts retries and parking.
    pub held: Option<Problem>,
    /// When a held event was let through.
    pub released: Option<Time>,
}

impl Record {
    pub fn new(notice: Notice, trigger: Option<Trigger>, origin: Origin) -> Self {
        let (id, cid) = (EventId::default(), crate::logging::correlation_id());
        let mut record = Self {
            id,
            received: clock::now(),
            cid,
            origin,
            notice,
            trigger: None,
            newer: None,
            held: None,
            released: None,
        };
        if let Some(trigger) = trigger {
            record.decide(trigger);
        }
        record
    }

    /// Of a comment, only what it asks for is kept.
    pub fn decide(&mut self, trigger: Trigger) {
        (self.trigger, self.notice.comment) = (Some(trigger), None);
    }

    /// `None` until the notice's gaps are filled.
    pub fn event(&self) -> Option<Event> {
        self.notice.event()
    }

    pub fn command(&self) -> Option<&Command> {
        self.trigger.as_ref()?.command.as_ref()
    }

    fn covers(&self, other: &Notice) -> bool {
        let (own, is_merge) = (&self.notice, other.hook == Hook::ChangeMerged);
        // A refused keyword leaves no filter behind.
        let asks = self.trigger.as_ref().is_some_and(if is_merge { Trigger::merges } else { Trigger::verifies });
        // One commit can be in several changes, but only on different branches. A change merges once, as whichever commit.
        (own.hook == other.hook || asks)
            && (&own.project, &own.branch) == (&other.project, &other.branch)
            && (own.revision == other.revision || (is_merge && own.number.is_some() && own.number == other.number))
    }

    pub(super) fn read(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self { id: EventId(row.get(0)?), ..from_json(row, 1)? })
    }
}

/// How an event displaces earlier work on its change.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Verifies,
    Abandons,
}

#[derive(Clone, Copy)]
pub enum Milestone {
    Announced = 1,
    Summarised = 2,
}

impl Store {
    /// Stores an event and queues it. With a lease, the worker leaves it to the caller until then.
    pub fn record(&self, record: &mut Record, lease: Option<Time>) -> Stored<()> {
        self.atomically(|| {
            let (change, patchset) = numbers(&record.notice);
            self.run(
                "INSERT INTO events (received, change, patchset, revision, leased_until, record) VALUES (?, ?, ?, ?, ?, ?)",
                params![record.received.0, change, patchset, record.notice.revision.as_str(), lease.map(|at| at.0), to_json(record)],
            )?;
            record.id = EventId(self.db.last_insert_rowid());
            self.add(record, Work::Admit, record.received)
        })
    }

    pub fn update(&self, record: &Record) -> Stored<()> {
        let (change, patchset) = numbers(&record.notice);
        let sql = "UPDATE events SET change = ?, patchset = ?, record = ? WHERE id = ?";
        self.run(sql, params![change, patchset, to_json(record), record.id.0]).map(drop)
    }

    pub fn event(&self, id: EventId) -> Stored<Record> {
        let found = self.row("SELECT id, record FROM events WHERE id = ?", [id.0], Record::read)?;
        found.ok_or_else(|| StoreError(format!("event {} is gone", id.0)))
    }

    /// The events of a patch set that were admitted, in the order in which they were, each with its tasks.
    pub fn admitted(&self, event: &Event) -> Stored<Vec<(Record, Vec<Task>)>> {
        let sql = "SELECT e.id, record FROM events e JOIN tasks t INDEXED BY tasks_by_event ON t.event = e.id
                   WHERE change = ? AND patchset = ? AND stage = 'survey' GROUP BY e.id ORDER BY min(t.id)";
        let records = self.rows(sql, [event.number.0.get(), event.patchset.0.get()], Record::read)?;
        records.into_iter().map(|record| self.tasks(record.id).map(|tasks| (record, tasks))).collect()
    }

    /// Whether a later event has asked for all verify workflows of the same patch set.
    pub fn is_verified_since(&self, record: &Record) -> Stored<bool> {
        let admitted = record.event().map(|event| self.admitted(&event)).transpose()?.unwrap_or_default();
        Ok(admitted
            .iter()
            .any(|(later, _)| later.id.0 > record.id.0 && later.trigger.as_ref().is_some_and(Trigger::verifies)))
    }

    /// The records that have asked for what an upload or a merge asks for, by hook or by keyword.
    pub fn twins(&self, notice: &Notice) -> Stored<Vec<Record>> {
        let sql = "SELECT id, record FROM events WHERE revision = ?1 OR change = ?2";
        let mut records = self.rows(sql, params![notice.revision.as_str(), numbers(notice).0], Record::read)?;
        records.retain(|record| record.covers(notice));
        Ok(records)
    }

    pub fn set_role(&self, id: EventId, role: Role) -> Stored<()> {
        self.run("UPDATE events SET role = ? WHERE id = ?", params![to_word(&role), id.0]).map(drop)
    }

    /// The newest patch set that is being verified, or has been.
    pub fn newest_verified(&self, change: ChangeNumber) -> Stored<Option<Patchset>> {
        let sql = "SELECT patchset FROM events WHERE change = ? AND role = 'verifies' ORDER BY patchset DESC LIMIT 1";
        Ok(self.row(sql, [change.0.get()], |row| row.get(0))?.map(Patchset))
    }

    pub fn is_abandoned_after(&self, change: ChangeNumber, id: EventId) -> Stored<bool> {
        self.exists(
            "SELECT 1 FROM events WHERE change = ? AND role = 'abandons' AND id > ?",
            params![change.0.get(), id.0],
        )
    }

    /// True the first time only.
    pub fn reach(&self, id: EventId, milestone: Milestone) -> Stored<bool> {
        Ok(self.run("UPDATE events SET reported = ?1 WHERE id = ?2 AND reported < ?1", [milestone as i64, id.0])? > 0)
    }

    /// When the cooldown of this name ends, if it is running.
    pub fn cooldown(&self, change: ChangeNumber, name: &str, length: Duration, now: Time) -> Stored<Option<Time>> {
        let since =
            self.number("SELECT since FROM cooldowns WHERE change = ? AND name = ?", params![change.0.get(), name])?;
        Ok(since.map(|since| Time(since) + length).filter(|until| *until > now))
    }

    pub fn begin_cooldown(&self, change: ChangeNumber, name: &str, by: EventId, now: Time) -> Stored<()> {
        self.run("INSERT OR REPLACE INTO cooldowns VALUES (?, ?, ?, ?)", params![change.0.get(), name, by.0, now.0])
            .map(drop)
    }

    /// Unless a later event has begun it anew.
    pub fn end_cooldown(&self, change: ChangeNumber, name: &str, by: EventId) -> Stored<()> {
        let sql = "DELETE FROM cooldowns WHERE change = ? AND name = ? AND event = ?";
        self.run(sql, params![change.0.get(), name, by.0]).map(drop)
    }
}

fn numbers(notice: &Notice) -> (Option<u32>, Option<u32>) {
    (notice.number.map(|number| number.0.get()), notice.patchset.map(|patchset| patchset.0.get()))
}
