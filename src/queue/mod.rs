//! Jobs: whose turn it is, and when to try again. Nothing here knows what a job does.

pub mod executor;
pub mod retry;
mod turns;

use serde::{Deserialize, Serialize};

use crate::problem::Problem;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct JobId(pub i64);

/// The earlier kinds are served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Admit,
    Start,
    Discover,
    Post,
    Cancel,
    Poll,
}

impl Kind {
    pub const ALL: [Self; 6] = [Self::Admit, Self::Start, Self::Discover, Self::Post, Self::Cancel, Self::Poll];
    pub const ALL_BUT_POLLS: [Self; 5] = [Self::Admit, Self::Start, Self::Discover, Self::Post, Self::Cancel];

    /// Whether a workflow has yet to be started.
    pub fn is_dispatch(self) -> bool {
        self <= Self::Discover
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Waiting,
    /// Behind an earlier job with its ordering key.
    Blocked,
    /// It waits as it should, for something that is not ours to mend.
    Held,
    /// Until a setting or a credential is mended.
    Parked,
    Failed,
}

/// How a job has fared.
#[derive(Clone, Debug)]
pub struct Tries {
    pub status: Status,
    pub due: Option<Time>,
    /// When it last made progress, or failed for good.
    pub since: Time,
    /// Failures in a row.
    pub failures: u32,
    /// What it waits for, or why it failed.
    pub problem: Option<Problem>,
    /// It waits for a rate limit.
    pub is_limited: bool,
}

/// As much of a claimed job as scheduling needs.
#[derive(Clone)]
pub struct Ticket {
    pub id: JobId,
    pub kind: Kind,
    /// `host/owner/name`, or empty.
    pub repository: String,
    /// For whom it is done.
    pub owner: String,
}
