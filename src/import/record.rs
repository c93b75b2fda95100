//! What our comment on a pull request remembers, unseen by its readers. With it and Gerrit, an import needs no store.

use serde::{Deserialize, Serialize};

use super::cutoff::Cutoffs;
use super::known::Known;
use super::message::Stamp;
use super::obstacle::Obstacle;
use super::plan::Facts;
use crate::domain::event::{ChangeNumber, Revision};

const START: &str = "<!-- g2p:import ";
const END: &str = " -->";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// They are found by this even if a reviewer's patch set has no trailers, and the topic is gone.
    pub changes: Vec<ChangeNumber>,
    /// The pull request was closed when both sides last agreed. It tells which side has moved since.
    pub closed: bool,
    /// The changes that stayed open then, and so are no reason to reopen it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub left_open: Vec<ChangeNumber>,
    /// Likewise, the pull request was a draft.
    pub draft: bool,
    /// What the changes last matched. A change that was taken over has no stamp of its own, nor has a deleted one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub matched: Option<Stamp>,
    /// One of the changes has been deleted since they matched.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deleted: bool,
    /// A head that is not worth fetching again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub too_large: Option<Revision>,
    pub cutoffs: Cutoffs,
}

impl Record {
    /// `None` unless the comment begins with one. Anyone can write such a comment, so check its author too.
    pub fn of_comment(text: &str) -> Option<Self> {
        let (json, _) = text.strip_prefix(START)?.split_once(END)?;
        serde_json::from_str(json).ok()
    }

    /// What to remember once nothing more can be done.
    pub fn after(facts: &Facts, obstacle: Option<&Obstacle>, cutoffs: Cutoffs) -> Self {
        let old = facts.record.cloned().unwrap_or_default();
        let is_undone = matches!(obstacle, Some(Obstacle::Forbidden { .. }));
        let open = facts.numbers(Known::is_open);
        let (closed, left_open) = match obstacle {
            Some(Obstacle::CannotReopen) => (true, old.left_open),
            _ if is_undone => (old.closed, old.left_open),
            // The reopening is still to be followed.
            Some(Obstacle::AwaitsApproval(..)) if open.is_empty() => (old.closed, Vec::new()),
            _ if facts.is_open => (false, Vec::new()),
            _ => (!facts.changes.is_empty(), open),
        };
        Self {
            changes: facts.changes.iter().map(|change| change.number).collect(),
            closed,
            left_open,
            deleted: facts.has_deleted,
            cutoffs,
            draft: if facts.is_open && !is_undone { facts.is_draft } else { old.draft },
            matched: if facts.is_open && obstacle.is_none() { Some(facts.stamp.clone()) } else { old.matched },
            too_large: (obstacle == Some(&Obstacle::TooLarge)).then(|| facts.stamp.commit.clone()),
        }
    }

    pub fn first_line(&self) -> String {
        format!("{START}{}{END}", serde_json::to_string(self).unwrap_or_default())
    }
}
