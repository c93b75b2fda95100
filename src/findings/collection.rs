//! Findings as they arrive, in bounded memory.

use std::collections::HashSet;

use super::paths::MAX_PATH_BYTES;
use super::wording::tidy;
use crate::domain::finding::Finding;

/// Duplicates take no room but do take time, and in SARIF a few bytes can repeat a long text. So what is offered is
/// bounded too, at this many times the room.
const OFFERED_PER_HELD: usize = 4;

/// Holds each finding once, so that the jobs of a matrix do not use up the room between them.
pub struct Collection {
    findings: HashSet<Finding>,
    most_findings: usize,
    bytes_left: usize,
    offered_bytes_left: usize,
    has_overflowed: bool,
}

impl Collection {
    pub fn new(most_findings: usize, most_bytes: usize) -> Self {
        Self {
            findings: HashSet::new(),
            most_findings,
            bytes_left: most_bytes,
            offered_bytes_left: OFFERED_PER_HELD * most_bytes,
            has_overflowed: false,
        }
    }

    pub fn add(&mut self, finding: Finding) {
        self.offered_bytes_left = self.offered_bytes_left.saturating_sub(size(&finding));
        self.has_overflowed |= self.offered_bytes_left == 0;
        if self.has_overflowed || finding.path.len() > MAX_PATH_BYTES {
            return;
        }
        let finding = tidy(finding);
        if self.findings.contains(&finding) {
            return;
        }
        let bytes = size(&finding);
        if self.findings.len() == self.most_findings || bytes > self.bytes_left {
            self.has_overflowed = true;
            return;
        }
        self.bytes_left -= bytes;
        self.findings.insert(finding);
    }

    /// Whether a finding was turned away for lack of room.
    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    /// The gravest first, and then by place.
    pub fn into_findings(self) -> Vec<Finding> {
        let mut findings: Vec<Finding> = self.findings.into_iter().collect();
        sort(&mut findings);
        findings
    }
}

fn size(finding: &Finding) -> usize {
    finding.path.len() + finding.message.len() + finding.title.as_ref().map_or(0, String::len)
}

/// Every field takes part, so the order in which jobs ended never shows.
pub(super) fn sort(findings: &mut [Finding]) {
    fn key(it: &Finding) -> impl Ord {
        (it.level, &it.path, it.line, &it.message, &it.title, it.end_line)
    }
    findings.sort_by(|a, b| key(a).cmp(&key(b)));
}
