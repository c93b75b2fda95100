//! What our comment on a pull request remembers, unseen by its readers. With it and Gerrit, an import needs no store.

use serde::{Deserialize, Serialize};

use super::message::Stamp;
use super::obstacle::Obstacle;
use super::plan::Facts;
use crate::domain::event::{ChangeNumber, Revision};

const START: &str = "<!-- g2p:import ";
const END: &str = " -->";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// They are found by this even if a reviewer removes the trailers and the topic.
    pub changes: Vec<ChangeNumber>,
    /// Both sides were closed when they last agreed. It tells which side has moved since.
    pub closed: bool,
    /// Likewise, the pull request was a draft.
    pub draft: bool,
    /// What the changes last matched. A change that was taken over has no stamp of its own, nor has a deleted one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub matched: Option<Stamp>,
    /// A head that is not worth fetching again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub too_large: Option<Revision>,
}

impl Record {
    /// `None` unless the comment begins with one. Anyone can write such a comment, so check its author too.
    pub fn of_comment(text: &str) -> Option<Self> {
        let (json, _) = text.strip_prefix(START)?.split_once(END)?;
        serde_json::from_str(json).ok()
    }

    /// What to remember once nothing more can be done.
    pub fn after(facts: &Facts, obstacle: Option<&Obstacle>) -> Self {
        let old = facts.record.cloned().unwrap_or_default();
        let is_undone = matches!(obstacle, Some(Obstacle::Forbidden { .. }));
        Self {
            changes: facts.changes.iter().map(|change| change.number).collect(),
            closed: if is_undone { old.closed } else { !facts.is_open && !facts.changes.is_empty() },
            draft: if facts.is_open && !is_undone { facts.is_draft } else { old.draft },
            matched: if facts.is_open && obstacle.is_none() { Some(facts.stamp.clone()) } else { old.matched },
            too_large: (obstacle == Some(&Obstacle::TooLarge)).then(|| facts.stamp.commit.clone()),
        }
    }

    pub fn first_line(&self) -> String {
        format!("{START}{}{END}", serde_json::to_string(self).unwrap_or_default())
    }
}
