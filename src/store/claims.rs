//! Who works on which job: claims, and the leases of foreground processes.

use rusqlite::{Row, params};

use super::{Store, Stored, from_word, to_json};
use crate::domain::event::EventId;
use crate::queue::{JobId, Kind, Ticket};
use crate::time::Time;

/// Small enough that nobody waits long for the write lock.
const CLAIM_BATCH: i64 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    Worker,
    /// The process that has this event's lease.
    Foreground(EventId),
}

impl Holder {
    pub(super) fn number(self) -> i64 {
        match self {
            Self::Worker => -1,
            Self::Foreground(event) => event.0,
        }
    }
}

impl Store {
    /// Takes jobs of these kinds that are due. The foreground takes first tries only: at its own event's jobs, and at
    /// the cancelling and posting that its change is owed.
    pub fn claim(&self, holder: Holder, kinds: &[Kind], now: Time) -> Stored<Vec<Ticket>> {
        let due = match holder {
            Holder::Worker => {
                "SELECT j.id, kind, repository, owner FROM jobs j INDEXED BY jobs_due LEFT JOIN events e ON e.id = j.event
                 WHERE due <= ?1 AND holder IS NULL AND leased_until IS NULL AND ?2
                   AND kind IN (SELECT value FROM json_each(?3)) ORDER BY due LIMIT ?4"
            }
            Holder::Foreground(_) => {
                "SELECT j.id, kind, repository, owner FROM jobs j
                 WHERE j.change IN (0, (SELECT c.id FROM events e JOIN changes c USING (number, project) WHERE e.id = ?2))
                   AND (event = ?2 OR kind IN ('cancel', 'post')) AND due <= ?1 AND holder IS NULL AND problem IS NULL
                   AND kind IN (SELECT value FROM json_each(?3)) LIMIT ?4"
            }
        };
        let kinds = to_json(&kinds);
        let values = params![now.0, holder.number(), kinds, CLAIM_BATCH];
        if !self.exists(due, values)? {
            return Ok(Vec::new());
        }
        let read = |row: &Row| {
            Ok(Ticket { id: JobId(row.get(0)?), kind: from_word(row, 1)?, repository: row.get(2)?, owner: row.get(3)? })
        };
        self.atomically(|| {
            let tickets = self.rows(due, values, read)?;
            for ticket in &tickets {
                let sql = "UPDATE jobs SET holder = ?, holds_place = ordering_key IS NOT NULL WHERE id = ?";
                self.run(sql, [holder.number(), ticket.id.0])?;
            }
            Ok(tickets)
        })
    }

    pub fn is_held_by(&self, id: JobId, holder: Holder) -> Stored<bool> {
        self.exists("SELECT 1 FROM jobs WHERE id = ? AND holder = ?", [id.0, holder.number()])
    }

    /// Whether the event is blocked by something that is being worked on right now.
    pub fn is_about_to_move(&self, event: EventId) -> Stored<bool> {
        self.exists(
            "SELECT 1 FROM jobs own
             JOIN jobs head ON head.id = (SELECT min(id) FROM jobs WHERE ordering_key = own.ordering_key AND holds_place)
             JOIN events e ON e.id = head.event
             WHERE own.event = ? AND own.status = 'blocked'
               AND (head.holder IS NOT NULL OR (head.problem IS NULL AND (e.leased_until IS NOT NULL OR head.due <= head.since)))",
            [event.0],
        )
    }

    /// Whether a job of one of these kinds is due by then, and neither held, parked nor claimed.
    pub fn has_due(&self, kinds: &[Kind], by: Time) -> Stored<bool> {
        let sql = "SELECT 1 FROM jobs INDEXED BY jobs_due
                   WHERE due <= ? AND holder IS NULL AND status = 'waiting' AND kind IN (SELECT value FROM json_each(?))";
        self.exists(sql, params![by.0, to_json(&kinds)])
    }

    /// When the worker next has something to claim or a lease to end.
    pub fn next_due(&self) -> Stored<Option<Time>> {
        let job = "SELECT due FROM jobs j INDEXED BY jobs_due LEFT JOIN events e ON e.id = j.event
                   WHERE due IS NOT NULL AND holder IS NULL AND leased_until IS NULL ORDER BY due LIMIT 1";
        let lease = "SELECT min(leased_until) FROM events WHERE leased_until IS NOT NULL";
        Ok([self.number(job, [])?, self.number(lease, [])?].into_iter().flatten().min().map(Time))
    }

    /// Keeps the worker from the event until then.
    pub fn lease(&self, event: EventId, until: Time) -> Stored<()> {
        self.run("UPDATE events SET leased_until = ? WHERE id = ?", [until.0, event.0]).map(drop)
    }

    /// Frees all that a holder has claimed.
    pub fn release(&self, holder: Holder) -> Stored<()> {
        self.atomically(|| {
            self.run("UPDATE events SET leased_until = NULL WHERE id = ?", [holder.number()])?;
            self.run("UPDATE jobs SET holder = NULL WHERE holder = ?", [holder.number()]).map(drop)
        })
    }

    /// Takes over from foreground processes that have died.
    pub fn end_expired_leases(&self, now: Time) -> Stored<()> {
        let expired = self.rows("SELECT id FROM events WHERE leased_until <= ?", [now.0], |row| row.get(0))?;
        expired.into_iter().try_for_each(|event| self.release(Holder::Foreground(EventId(event))))
    }
}
