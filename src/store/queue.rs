//! The queue of tasks: claiming, saving, keeping order and waking.

use rusqlite::{Row, params};

use super::{
    EventId, Milestone, Record, Stage, Status, Store, StoreError, Stored, Task, TaskId, Work, from_json, from_word,
    to_json, to_word,
};
use crate::clock;
use crate::domain::event::{ChangeNumber, Patchset};
use crate::time::Time;

/// Small enough that hooks never wait long for the write lock.
const CLAIM_BATCH: i64 = 200;
pub(super) const COLUMNS: &str = "id, event, work, status, due, since, attempts, trouble";
/// Spelt so that the index of unfinished tasks applies.
pub(super) const OPEN: &str = "status != 'done' AND status IN ('waiting', 'blocked', 'held', 'parked')";

/// Who works on a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    Worker,
    /// The process that has this event's lease.
    Foreground(EventId),
}

impl Holder {
    fn number(self) -> i64 {
        match self {
            Self::Worker => -1,
            Self::Foreground(event) => event.0,
        }
    }
}

/// As much of a claimed task as scheduling needs.
pub struct Ticket {
    pub id: TaskId,
    pub stage: Stage,
    pub lane: String,
}

pub(super) fn read_task(row: &Row) -> rusqlite::Result<Task> {
    Ok(Task {
        id: TaskId(row.get(0)?),
        event: EventId(row.get(1)?),
        work: from_json(row, 2)?,
        status: from_word(row, 3)?,
        due: row.get::<_, Option<i64>>(4)?.map(Time),
        since: Time(row.get(5)?),
        attempts: row.get(6)?,
        trouble: from_json(row, 7)?,
    })
}

impl Store {
    pub fn add(&self, record: &Record, work: Work, now: Time) -> Stored<()> {
        self.run(
            "INSERT INTO tasks (event, stage, lane, status, due, since, line, work) VALUES (?1, ?2, ?3, 'waiting', ?4, ?4, ?5, ?6)",
            params![record.id.0, to_word(&work.stage()), work.lane(), now.0, work.line(&record.notice), to_json(&work)],
        )
        .map(drop)
    }

    pub fn task(&self, id: TaskId) -> Stored<Task> {
        let found = self.row(&format!("SELECT {COLUMNS} FROM tasks WHERE id = ?"), [id.0], read_task)?;
        found.ok_or_else(|| StoreError(format!("task {} is gone", id.0)))
    }

    pub fn tasks(&self, event: EventId) -> Stored<Vec<Task>> {
        self.rows(&format!("SELECT {COLUMNS} FROM tasks WHERE event = ? ORDER BY id"), [event.0], read_task)
    }

    /// Takes tasks that are due. The foreground takes first attempts at its own event, and the runs that it has roused.
    pub fn claim(&self, holder: Holder, now: Time) -> Stored<Vec<Ticket>> {
        let due = match holder {
            Holder::Worker => {
                "SELECT t.id, stage, lane FROM tasks t INDEXED BY tasks_due JOIN events e ON e.id = t.event
                 WHERE due <= ?1 AND holder IS NULL AND leased_until IS NULL AND ?2 ORDER BY due LIMIT ?3"
            }
            Holder::Foreground(_) => {
                "SELECT t.id, stage, lane FROM events e CROSS JOIN tasks t INDEXED BY tasks_by_event ON t.event = e.id
                 WHERE (e.id = ?2 OR e.change = (SELECT change FROM events WHERE id = ?2)) AND due <= ?1 AND holder IS NULL
                   AND trouble IS NULL AND CASE WHEN stage IN ('identify', 'follow') THEN due = 0 ELSE e.id = ?2 END
                 LIMIT ?3"
            }
        };
        let values = [now.0, holder.number(), CLAIM_BATCH];
        if !self.exists(due, values)? {
            return Ok(Vec::new());
        }
        self.atomically(|| {
            let read = |row: &Row| Ok(Ticket { id: TaskId(row.get(0)?), stage: from_word(row, 1)?, lane: row.get(2)? });
            let tickets = self.rows(due, values, read)?;
            for ticket in &tickets {
                self.run("UPDATE tasks SET holder = ? WHERE id = ?", [holder.number(), ticket.id.0])?;
            }
            Ok(tickets)
        })
    }

    /// Writes a claimed task and hands it to `next_holder`. It fails if the claim has been lost.
    pub fn save(&self, task: &Task, record: &Record, holder: Holder, next_holder: Option<Holder>) -> Stored<()> {
        let left: Option<String> =
            self.row("SELECT line FROM tasks WHERE id = ?", [task.id.0], |row| row.get(0))?.flatten();
        let line = task.work.line(&record.notice).filter(|_| next_holder.is_some() || task.keeps_place(&record.notice));
        let saved = self.run(
            "UPDATE tasks SET stage = ?, status = ?, due = ?, since = ?, attempts = ?, trouble = ?, work = ?, line = ?, holder = ?
             WHERE id = ? AND holder = ?",
            params![
                to_word(&task.work.stage()),
                to_word(&task.status),
                task.due.map(|due| due.0),
                task.since.0,
                task.attempts,
                task.trouble.as_ref().map(to_json),
                to_json(&task.work),
                line,
                next_holder.map(Holder::number),
                task.id.0,
                holder.number()
            ],
        )?;
        if saved == 0 {
            return Err(StoreError("another process has taken this event over".into()));
        }
        if left.is_some() && left != line {
            let sql = "UPDATE tasks SET status = 'waiting', due = ?1, since = ?1
                       WHERE id = (SELECT min(id) FROM tasks WHERE line = ?2) AND status = 'blocked'";
            self.run(sql, params![clock::now().0, left])?;
        }
        Ok(())
    }

    /// Whether an earlier task stands in this one's line.
    pub fn is_behind(&self, task: &Task, record: &Record) -> Stored<bool> {
        self.exists("SELECT 1 FROM tasks WHERE line = ? AND id < ?", params![task.work.line(&record.notice), task.id.0])
    }

    /// Whether the event waits in line behind something that is being worked on right now.
    pub fn is_about_to_move(&self, event: EventId) -> Stored<bool> {
        self.exists(
            "SELECT 1 FROM tasks own JOIN tasks head ON head.id = (SELECT min(id) FROM tasks WHERE line = own.line)
             JOIN events e ON e.id = head.event
             WHERE own.event = ? AND own.status IN ('blocked', 'waiting') AND own.trouble IS NULL
               AND (head.holder IS NOT NULL OR (e.leased_until IS NOT NULL AND head.trouble IS NULL))",
            [event.0],
        )
    }

    pub fn has_open(&self, event: EventId, stage: Stage) -> Stored<bool> {
        let sql = format!("SELECT 1 FROM tasks INDEXED BY tasks_by_event WHERE event = ? AND stage = ? AND {OPEN}");
        self.exists(&sql, params![event.0, to_word(&stage)])
    }

    pub fn has_work(&self) -> Stored<bool> {
        self.exists(&format!("SELECT 1 FROM tasks WHERE {OPEN}"), [])
    }

    /// Whether a task of one of these stages is due by then, and neither held, parked nor claimed.
    pub fn has_due(&self, stages: &[Stage], by: Time) -> Stored<bool> {
        let sql = "SELECT 1 FROM tasks INDEXED BY tasks_due
                   WHERE due <= ? AND holder IS NULL AND status = 'waiting' AND stage IN (SELECT value FROM json_each(?))";
        self.exists(sql, params![by.0, to_json(&stages)])
    }

    /// When the worker next has something to claim or a lease to end.
    pub fn next_due(&self) -> Stored<Option<Time>> {
        let task = "SELECT due FROM tasks t INDEXED BY tasks_due JOIN events e ON e.id = t.event
                    WHERE due IS NOT NULL AND holder IS NULL AND leased_until IS NULL ORDER BY due LIMIT 1";
        let lease = "SELECT min(leased_until) FROM events WHERE leased_until IS NOT NULL";
        Ok([self.number(task, [])?, self.number(lease, [])?].into_iter().flatten().min().map(Time))
    }

    /// Keeps the worker from the event until then.
    pub fn lease(&self, event: EventId, until: Time) -> Stored<()> {
        self.run("UPDATE events SET leased_until = ? WHERE id = ?", [until.0, event.0]).map(drop)
    }

    /// Frees all that a holder has claimed.
    pub fn release(&self, holder: Holder) -> Stored<()> {
        self.atomically(|| {
            self.run("UPDATE events SET leased_until = NULL WHERE id = ?", [holder.number()])?;
            self.run(&format!("UPDATE tasks SET holder = NULL WHERE {OPEN} AND holder = ?"), [holder.number()])
                .map(drop)
        })
    }

    /// Takes over from foreground processes that have died.
    pub fn end_expired_leases(&self, now: Time) -> Stored<()> {
        let expired = self.rows("SELECT id FROM events WHERE leased_until <= ?", [now.0], |row| row.get(0))?;
        expired.into_iter().try_for_each(|event| self.release(Holder::Foreground(EventId(event))))
    }

    /// Makes the earlier work on a change due, so that it finds out that it has been overtaken.
    /// That includes runs started after `live_since` which nobody follows.
    pub fn rouse(&self, change: ChangeNumber, below: Option<Patchset>, live_since: Time) -> Stored<()> {
        self.run(
            "UPDATE tasks INDEXED BY tasks_by_event SET status = 'waiting', due = 0
             WHERE event IN (SELECT id FROM events WHERE change = ?1 AND (?2 IS NULL OR patchset < ?2))
               AND holder IS NULL AND stage NOT IN ('post', 'ended')
               AND (status IN ('waiting', 'parked') OR (status = 'done' AND stage IN ('identify', 'follow') AND since > ?3))",
            params![change.0.get(), below.map(|patchset| patchset.0.get()), live_since.0],
        )
        .map(drop)
    }

    /// Makes a change's held events look again.
    pub fn rouse_held(&self, change: ChangeNumber, now: Time) -> Stored<()> {
        let sql = "UPDATE tasks INDEXED BY tasks_by_event SET due = ?
                   WHERE event IN (SELECT id FROM events WHERE change = ?) AND status = 'held' AND holder IS NULL";
        self.run(sql, params![now.0, change.0.get()]).map(drop)
    }

    pub fn has_parked(&self) -> Stored<bool> {
        self.exists("SELECT 1 FROM tasks WHERE status != 'done' AND status = 'parked'", [])
    }

    pub fn unpark(&self, now: Time) -> Stored<()> {
        let sql =
            "UPDATE tasks SET due = ?, attempts = 0 WHERE status != 'done' AND status = 'parked' AND holder IS NULL";
        self.run(sql, [now.0]).map(drop)
    }

    pub fn dismiss(&self, id: TaskId) -> Stored<()> {
        self.run("UPDATE tasks SET status = 'done' WHERE id = ? AND status = 'failed'", [id.0]).map(drop)
    }

    /// Makes a task due now with a fresh allowance of time, and has a failed one's event reported anew.
    /// False if someone is on it.
    pub fn requeue(&self, task: &Task, record: &Record, now: Time) -> Stored<bool> {
        let sql = "UPDATE tasks SET stage = ?1, status = 'waiting', due = ?2, since = ?2, attempts = 0, trouble = NULL,
                   work = ?3, line = ?4 WHERE id = ?5 AND holder IS NULL";
        let (work, stage) = (&task.work, task.work.stage());
        let changed =
            self.run(sql, params![to_word(&stage), now.0, to_json(work), work.line(&record.notice), task.id.0])?;
        if task.status == Status::Failed && stage != Stage::Post {
            let reported = if stage.is_dispatch() { 0 } else { Milestone::Announced as i64 };
            self.run("UPDATE events SET reported = min(reported, ?) WHERE id = ?", [reported, record.id.0])?;
        }
        Ok(changed > 0)
    }
}
