//! The workers of a shared store. Each has a lease on the database's clock, and none leads.
//!
//! A job's holder is a worker's id. A worker whose lease has run out never gets that id back, so whatever it goes on
//! to commit for a job is refused.

use std::time::Duration;

use super::open::node_id;
use super::sql::params;
use super::{Holder, Store, StoreError, Stored};
use crate::clock;
use crate::config::paths::Paths;
use crate::time::{DAY, Time};

const LEASE: Duration = Duration::from_secs(15);
pub const HEARTBEAT: Duration = Duration::from_secs(3);

/// A machine's worker, as the store knows it.
pub struct Node {
    pub name: String,
    pub pid: u32,
    pub last_heard: Time,
    pub is_alive: bool,
    pub jobs: u32,
    /// Another worker's settings allow more, so it takes no jobs.
    pub is_outdone: bool,
}

impl Store {
    /// For the holder of the worker's lock. What an earlier worker of this state folder had claimed is freed.
    pub fn enlist(&self, paths: &Paths, ability: u32) -> Stored<Holder> {
        if !self.is_shared() {
            self.release(Holder::Worker(1))?;
            return Ok(Holder::Worker(1));
        }
        let node_id = node_id(paths)?;
        let id = self.atomically(|| {
            self.run("DELETE FROM workers WHERE node_id = ?", params![node_id])?;
            self.number(
                "INSERT INTO workers (node_id, node, pid, ability, alive_until)
                 VALUES (?, ?, ?, ?, now_millis() + ?) RETURNING id",
                params![node_id, paths.node(), std::process::id(), ability, LEASE.as_millis() as i64],
            )
        })?;
        self.free_orphans()?;
        Ok(Holder::Worker(id.unwrap_or_default()))
    }

    /// Renews a worker's lease, and frees the jobs of those that have lost theirs. `ability` ranks what its settings
    /// allow, and the highest of any living worker is returned.
    pub fn beat(&self, holder: Holder, ability: u32) -> Stored<u32> {
        let Some(postgres) = self.postgres() else { return Ok(ability) };
        let sql = "UPDATE workers SET alive_until = now_millis() + ?, ability = ? WHERE id = ? AND alive_until > now_millis()";
        if self.run(sql, params![LEASE.as_millis() as i64, ability, -holder.number()])? == 0 {
            let cure = "it enlists anew; if this recurs, look for what stops the machine or the database";
            return Err(StoreError { why: "this worker's lease has run out".into(), cure });
        }
        postgres.set_clock()?;
        self.free_orphans()?;
        let sql = "SELECT max(ability) FROM workers WHERE alive_until > now_millis()";
        Ok(self.row::<Option<u32>>(sql, params![], |row| row.get(0))?.flatten().unwrap_or(ability))
    }

    /// For a worker that ends as it should, and so is not missed.
    pub fn resign(&self, holder: Holder) -> Stored<()> {
        if self.is_shared() {
            self.run("DELETE FROM workers WHERE id = ?", params![-holder.number()])?;
            self.announce()?;
        }
        Ok(())
    }

    fn free_orphans(&self) -> Stored<()> {
        let sql = "UPDATE jobs SET holder = NULL WHERE id IN (
                       SELECT id FROM jobs j WHERE holder < 0
                       AND NOT EXISTS (SELECT 1 FROM workers w WHERE w.id = -j.holder AND alive_until > now_millis())
                       FOR UPDATE SKIP LOCKED)";
        let count = self.run(sql, params![])?;
        if count > 0 {
            tracing::warn!(logger = "worker", "taking over {count} jobs from a worker that has gone silent");
        }
        Ok(())
    }

    /// Tells the other workers that there is work to claim.
    pub fn announce(&self) -> Stored<()> {
        self.postgres().map_or(Ok(()), |postgres| postgres.batch("NOTIFY g2p"))
    }

    /// Waits until a worker announces work; for ever, if the store is not shared.
    pub async fn announced(&self) {
        match self.postgres() {
            Some(postgres) => postgres.announced.notified().await,
            None => std::future::pending().await,
        }
    }

    /// The workers that are alive, and those that went silent in the last day. Empty unless the store is shared.
    pub fn nodes(&self) -> Stored<Vec<Node>> {
        if !self.is_shared() {
            return Ok(Vec::new());
        }
        let sql = "SELECT node, pid, alive_until, alive_until > now_millis(),
                       (SELECT count(*) FROM jobs WHERE holder = -w.id),
                       EXISTS (SELECT 1 FROM workers o WHERE o.ability > w.ability AND o.alive_until > now_millis())
                   FROM workers w WHERE alive_until > ? ORDER BY node, id";
        self.rows(sql, params![(clock::now() - DAY).0], |row| {
            let last_heard = Time(row.get(2)?) - LEASE;
            Ok(Node {
                name: row.get(0)?,
                pid: row.get(1)?,
                last_heard,
                is_alive: row.get(3)?,
                jobs: row.get(4)?,
                is_outdone: row.get(5)?,
            })
        })
    }
}
