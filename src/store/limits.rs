//! What keeps us within the platforms' limits: remembered replies, quotas and recent writes.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::sql::{params, to_json};
use super::{Store, Stored};
use crate::time::Time;

/// A reply to a read, reduced to the fields that we use.
#[derive(Clone, Debug)]
pub struct Cached {
    pub etag: String,
    pub next: Option<String>,
    pub value: String,
}

/// What a platform last said about a credential's allowance.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quota {
    pub label: String,
    pub blocked_until: Option<Time>,
    /// Limits in a row that named no end.
    pub strikes: u32,
    pub remaining: Option<i64>,
    pub limit: Option<i64>,
    pub reset: Option<Time>,
}

impl Store {
    pub fn cached(&self, url: &str) -> Stored<Option<Cached>> {
        self.row("SELECT etag, next, value FROM replies WHERE url = ?", params![url], |row| {
            Ok(Cached { etag: row.get(0)?, next: row.get(1)?, value: row.get(2)? })
        })
    }

    pub fn set_cached(&self, url: &str, reply: Option<&Cached>, now: Time) -> Stored<()> {
        match reply {
            Some(Cached { etag, next, value }) => self.run(
                "INSERT INTO replies VALUES (?1, ?2, ?3, ?4, ?5)
                 ON CONFLICT (url) DO UPDATE SET at = ?2, etag = ?3, next = ?4, value = ?5",
                params![url, now.0, etag, next, value],
            ),
            None => self.run("DELETE FROM replies WHERE url = ?", params![url]),
        }
        .map(drop)
    }

    pub fn quota(&self, credential: &str) -> Stored<Option<Quota>> {
        self.row("SELECT quota FROM quotas WHERE credential = ?", params![credential], |row| row.json(0))
    }

    /// Oldest first.
    pub fn quotas(&self) -> Stored<Vec<Quota>> {
        self.rows("SELECT quota FROM quotas ORDER BY at", params![], |row| row.json(0))
    }

    pub fn set_quota(&self, credential: &str, quota: &Quota, now: Time) -> Stored<()> {
        self.run(
            "INSERT INTO quotas VALUES (?1, ?2, ?3) ON CONFLICT (credential) DO UPDATE SET at = ?2, quota = ?3",
            params![credential, now.0, to_json(quota)],
        )
        .map(drop)
    }

    /// Counts a write if it fits every (count, window), of which a count of zero is no limit. Else says when it will.
    pub fn take_turn(&self, credential: &str, windows: &[(u32, Duration)], now: Time) -> Stored<Option<Time>> {
        let windows: Vec<_> = windows.iter().filter(|(most, _)| *most > 0).collect();
        if windows.is_empty() {
            return Ok(None);
        }
        self.locked(&format!("credential {credential}"), || {
            let mut until = None;
            for &(most, window) in windows {
                let sql = "SELECT at FROM turns WHERE credential = ? AND at > ? ORDER BY at DESC LIMIT 1 OFFSET ?";
                let oldest = self.number(sql, params![credential, (now - window).0, most - 1])?;
                until = until.max(oldest.map(|at| Time(at) + window));
            }
            if until.is_none() {
                self.run("INSERT INTO turns VALUES (?, ?)", params![credential, now.0])?;
            }
            Ok(until)
        })
    }
}
