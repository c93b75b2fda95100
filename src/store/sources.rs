//! What each node remembers of its event sources.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{KEPT_FOR, Store, Stored};
use crate::problem::Problem;
use crate::time::Time;

/// The names of the facts that hold a [`SourceReport`].
const REPORTS: &str = "sources";
const HEARD: &str = "heard";

/// A worker's word on one of its sources, which it repeats while it lives.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceReport {
    pub node: String,
    pub source: String,
    pub address: String,
    /// `None` while events get through.
    pub problem: Option<Problem>,
    /// When it came up or went down, on the wall clock.
    pub since: Time,
    pub reported: Time,
}

/// The time, on the wall clock, for which no event of the stream is missing.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Heard {
    pub from: Time,
    pub until: Time,
}

impl Store {
    pub fn report_source(&self, report: &SourceReport) -> Stored<()> {
        let name = format!("source {} {}", report.source, report.node);
        self.set_fact(&name, report)?;
        // If another node overwrites the list at this moment, our next report mends it.
        let listed: BTreeSet<String> = self.fact(REPORTS)?.unwrap_or_default();
        if listed.contains(&name) {
            return Ok(());
        }
        let mut kept = BTreeSet::from([name]);
        for other in listed {
            if self.fact::<SourceReport>(&other)?.is_some_and(|other| report.reported.since(other.reported) < KEPT_FOR)
            {
                kept.insert(other);
            }
        }
        self.set_fact(REPORTS, &kept)
    }

    pub fn source_reports(&self) -> Stored<Vec<SourceReport>> {
        let listed: BTreeSet<String> = self.fact(REPORTS)?.unwrap_or_default();
        listed.iter().filter_map(|name| self.fact(name).transpose()).collect()
    }

    /// A new node, such as a container with a new name, goes on from where the site's last one was.
    pub fn heard(&self, node: &str) -> Stored<Option<Heard>> {
        self.fact(&format!("{HEARD} {node}"))?.map_or_else(|| self.fact(HEARD), |own| Ok(Some(own)))
    }

    pub fn set_heard(&self, node: &str, heard: Heard) -> Stored<()> {
        self.set_fact(&format!("{HEARD} {node}"), &heard)?;
        self.set_fact(HEARD, &heard)
    }
}
