//! Who works on which job: claims, and the leases of foreground processes.

use super::sql::{Row, Value, params, to_json, to_word};
use super::{Store, Stored};
use crate::domain::event::EventId;
use crate::queue::{JobId, Kind, Ticket};
use crate::time::Time;

/// Small enough that nobody waits long for the write lock.
const CLAIM_BATCH: usize = 200;
/// Small enough to leave work to the other machines.
const SHARED_CLAIM_BATCH: usize = 16;
const NOT_LEASED: &str = "(SELECT leased_until FROM events e WHERE e.id = j.event) IS NULL";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    /// With the id that it enlisted under.
    Worker(i64),
    /// The process that has this event's lease.
    Foreground(EventId),
}

impl Holder {
    pub(super) fn number(self) -> i64 {
        match self {
            Self::Worker(id) => -id,
            Self::Foreground(event) => event.0,
        }
    }
}

impl Store {
    /// Takes jobs of these kinds that are due. The foreground takes first tries only: at its own event's jobs, and at
    /// the cancelling and posting that its change is owed.
    ///
    /// In a shared store, jobs like those in `crowded` are left to workers that have time for them.
    pub fn claim(&self, holder: Holder, kinds: &[Kind], crowded: &[Ticket], now: Time) -> Stored<Vec<Ticket>> {
        let jobs = match holder {
            Holder::Worker(_) => format!("jobs j INDEXED BY jobs_due WHERE CAST(?2 AS BIGINT) < 0 AND {NOT_LEASED}"),
            Holder::Foreground(_) => "jobs j
                 WHERE j.change IN (0, (SELECT c.id FROM events e JOIN changes c USING (number, project) WHERE e.id = ?2))
                   AND (event = ?2 OR kind IN ('cancel', 'post')) AND problem IS NULL"
                .into(),
        };
        let mut due = format!("SELECT id FROM {jobs} AND due <= ?1 AND holder IS NULL AND kind IN ({})", listed(kinds));
        let mut values = params![now.0, holder.number()].to_vec();
        if self.is_shared() {
            let party = |it: &Ticket| format!("{} {} {}", to_word(&it.kind), it.repository, it.owner);
            values.push(Value::Text(to_json(&crowded.iter().map(party).collect::<Vec<_>>())));
            due += " AND kind || ' ' || repository || ' ' || owner NOT IN (SELECT json_array_elements_text(?3::text::json))";
        } else if !self.exists(&due, &values)? {
            // That look takes no write lock.
            return Ok(Vec::new());
        }
        let most = if self.is_shared() { SHARED_CLAIM_BATCH } else { CLAIM_BATCH };
        let sql = format!(
            "WITH chosen AS MATERIALIZED ({due} ORDER BY due LIMIT {most} FOR UPDATE SKIP LOCKED)
             UPDATE jobs SET holder = ?2, holds_place = ordering_key IS NOT NULL WHERE id IN (SELECT id FROM chosen)
             RETURNING id, kind, repository, owner"
        );
        let read = |row: &Row| {
            Ok(Ticket { id: JobId(row.get(0)?), kind: row.word(1)?, repository: row.get(2)?, owner: row.get(3)? })
        };
        let mut tickets = self.rows(&sql, &values, read)?;
        tickets.sort_by_key(|ticket| ticket.id);
        Ok(tickets)
    }

    /// Within a transaction, a yes holds until its end.
    pub fn is_held_by(&self, id: JobId, holder: Holder) -> Stored<bool> {
        let sql = "SELECT id FROM jobs WHERE id = ? AND holder = ? FOR UPDATE";
        Ok(self.number(sql, params![id.0, holder.number()])?.is_some())
    }

    /// Whether the event is blocked by something that is being worked on right now.
    pub fn is_about_to_move(&self, event: EventId) -> Stored<bool> {
        self.exists(
            "SELECT 1 FROM jobs own
             JOIN jobs head ON head.id = (SELECT min(id) FROM jobs WHERE ordering_key = own.ordering_key AND holds_place)
             JOIN events e ON e.id = head.event
             WHERE own.event = ? AND own.status = 'blocked'
               AND (head.holder IS NOT NULL OR (head.problem IS NULL AND (e.leased_until IS NOT NULL OR head.due <= head.since)))",
            params![event.0],
        )
    }

    /// Whether a job of one of these kinds is due by then, and neither held, parked nor claimed.
    pub fn has_due(&self, kinds: &[Kind], by: Time) -> Stored<bool> {
        let waiting = "jobs INDEXED BY jobs_due WHERE due <= ? AND holder IS NULL AND status = 'waiting'";
        self.exists(&format!("SELECT 1 FROM {waiting} AND kind IN ({})", listed(kinds)), params![by.0])
    }

    /// When the worker next has something to claim or a lease to end.
    pub fn next_due(&self) -> Stored<Option<Time>> {
        let sql = format!(
            "SELECT (SELECT due FROM jobs j INDEXED BY jobs_due
                     WHERE due IS NOT NULL AND holder IS NULL AND {NOT_LEASED} ORDER BY due LIMIT 1),
                    (SELECT min(leased_until) FROM events WHERE leased_until IS NOT NULL)"
        );
        let times = self.row::<[Option<i64>; 2]>(&sql, params![], |row| Ok([row.get(0)?, row.get(1)?]))?;
        Ok(times.into_iter().flatten().flatten().min().map(Time))
    }

    /// Keeps the worker from the event until then.
    pub fn lease(&self, event: EventId, until: Time) -> Stored<()> {
        self.run("UPDATE events SET leased_until = ? WHERE id = ?", params![until.0, event.0]).map(drop)
    }

    /// Frees all that a holder has claimed.
    pub fn release(&self, holder: Holder) -> Stored<()> {
        self.atomically(|| {
            self.run("UPDATE events SET leased_until = NULL WHERE id = ?", params![holder.number()])?;
            self.run("UPDATE jobs SET holder = NULL WHERE holder = ?", params![holder.number()]).map(drop)
        })
    }

    /// Takes over from foreground processes that have died.
    pub fn end_expired_leases(&self, now: Time) -> Stored<()> {
        let expired = self.rows("SELECT id FROM events WHERE leased_until <= ?", params![now.0], |row| row.get(0))?;
        expired.into_iter().try_for_each(|event| self.release(Holder::Foreground(EventId(event))))
    }
}

fn listed(kinds: &[Kind]) -> String {
    kinds.iter().map(|kind| format!("'{}'", to_word(kind))).collect::<Vec<_>>().join(", ")
}
