//! The comments that a change is owed. Their words are chosen when they are posted, so a delay cannot make them stale.

use serde::{Deserialize, Serialize};

use super::attempt::AttemptId;
use super::change::Failure;
use super::event::comment::Malformed;
use super::event::{EventId, Patchset};
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CommentId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Comment {
    pub id: CommentId,
    pub event: EventId,
    pub topic: Topic,
    /// It ends the comment's tag, by which a retry recognises it.
    pub mark: String,
    /// A request went out, and the comment may be there.
    pub is_unsure: bool,
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Started,
    Summary,
    Answer(Answer),
    /// A run waits for a person on the platform.
    Manual(AttemptId),
}

/// Why an event started nothing, or less than it asked for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Cooldown {
        until: Time,
    },
    NotAllowed,
    Malformed(Malformed),
    NoHandler,
    /// `enabled` or `branches` rules it out.
    Disabled,
    Outdated {
        current: Patchset,
    },
    /// A keyword has been said too often.
    TooOften {
        until: Time,
    },
    /// Merge workflows are for merged changes.
    NotMerged,
    /// The patch set waits for a trusted person's word.
    Untrusted,
}

impl Topic {
    /// What to call it in the log.
    pub fn describe(&self) -> &'static str {
        match self {
            Self::Started => "the comment on what started",
            Self::Summary => "the summary",
            Self::Answer(_) => "the answer",
            Self::Manual(_) => "the comment on a manual job",
        }
    }
}
