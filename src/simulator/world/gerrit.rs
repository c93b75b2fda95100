//! Gerrit, with one change.

use super::Millis;
use crate::simulator::story::{Branch, Button, Kind, Who, Words};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Open,
    Merged,
    Abandoned,
    Deleted,
}

#[derive(Clone, Debug)]
pub struct Patchset {
    pub kind: Kind,
    pub uploader: Who,
    pub uploaded: Millis,
    /// Our account's.
    pub vote: i8,
    /// We set that vote here. Gerrit copies over any other.
    pub is_own_vote: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Happening {
    Uploaded(Kind),
    Said(Words),
    Pressed(Button),
    Merged,
    Abandoned,
    Restored,
    Deleted,
    /// The change was published, or marked ready.
    Opened,
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub what: Happening,
    pub who: Who,
    pub patchset: usize,
    pub branch: Branch,
    pub at: Millis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Started,
    Results,
    AwaitsTrust,
    NotMerged,
    OtherAnswer,
    Manual,
}

#[derive(Clone, Debug)]
pub struct Comment {
    pub subject: Subject,
    pub tag: String,
    pub patchset: usize,
    pub at: Millis,
}

#[derive(Clone, Debug)]
pub struct Gerrit {
    pub status: Status,
    pub status_since: Millis,
    pub branch: Branch,
    pub branch_since: Millis,
    pub private_since: Option<Millis>,
    pub wip_since: Option<Millis>,
    /// Empty until the change is made.
    pub patchsets: Vec<Patchset>,
    /// Ours.
    pub comments: Vec<Comment>,
}

impl Gerrit {
    pub fn new() -> Self {
        Self {
            status: Status::Open,
            status_since: 0,
            branch: Branch::Main,
            branch_since: 0,
            private_since: None,
            wip_since: None,
            patchsets: Vec::new(),
            comments: Vec::new(),
        }
    }

    /// Patch sets count from 1.
    pub fn current(&self) -> usize {
        self.patchsets.len()
    }

    pub fn patchset(&self, number: usize) -> &Patchset {
        &self.patchsets[number - 1]
    }

    pub fn upload(&mut self, kind: Kind, uploader: Who, copies_votes: bool, now: Millis) {
        let vote = self.patchsets.last().filter(|_| copies_votes && takes_copies(kind)).map_or(0, |last| last.vote);
        self.patchsets.push(Patchset { kind, uploader, uploaded: now, vote, is_own_vote: false });
    }

    /// It resets the votes, and fires no event.
    pub fn move_to(&mut self, branch: Branch, now: Millis) {
        (self.branch, self.branch_since) = (branch, now);
        for patchset in &mut self.patchsets {
            (patchset.vote, patchset.is_own_vote) = (0, false);
        }
    }

    /// False for a 409. A vote on an outdated patch set is copied forward.
    pub fn vote(&mut self, number: usize, value: i8, copies_votes: bool) -> bool {
        let before = self.patchset(number).vote;
        let is_refused = match self.status {
            Status::Abandoned => value != before,
            Status::Merged => value < before,
            Status::Open | Status::Deleted => false,
        };
        if is_refused || value == before {
            return !is_refused;
        }
        let (voted, later) = self.patchsets[number - 1..].split_first_mut().expect("the patch set exists");
        (voted.vote, voted.is_own_vote) = (value, true);
        for next in later.iter_mut().take_while(|next| copies_votes && takes_copies(next.kind) && !next.is_own_vote) {
            next.vote = value;
        }
        true
    }
}

fn takes_copies(kind: Kind) -> bool {
    matches!(kind, Kind::Rebase | Kind::SameCode)
}
