//! The one comment that we keep on a pull request. The same facts always give the same text.

use super::known::Known;
use super::obstacle::Obstacle;
use super::record::Record;
use crate::gerrit::Status;
use crate::report::markdown::{code, link};

pub struct Comment<'a> {
    /// `pull request` or `merge request`.
    pub noun: &'a str,
    pub is_open: bool,
    /// Each with its address.
    pub changes: Vec<(&'a Known, String)>,
    pub has_private: bool,
    pub is_merged_without_head: bool,
    pub obstacle: Option<&'a Obstacle>,
    pub record: &'a Record,
}

impl Comment<'_> {
    pub fn write(&self) -> String {
        let mut paragraphs = vec![self.record.first_line(), self.opening()];
        if !self.changes.is_empty() {
            paragraphs.push(self.changes.iter().map(|(change, url)| item(change, url)).collect::<Vec<_>>().join("\n"));
        }
        if self.is_merged_without_head {
            paragraphs.push(format!(
                "**The later commits here were not included.** They had not been imported when the change was merged. \
                 Please open a new {} for them.",
                self.noun
            ));
        }
        paragraphs.extend(self.obstacle.map(|obstacle| self.explanation(obstacle)));
        paragraphs.join("\n\n")
    }

    fn has(&self, status: Status) -> bool {
        self.changes.iter().any(|(change, _)| change.status == status)
    }

    fn opening(&self) -> String {
        let noun = self.noun;
        let is_held = |(change, _): &(&Known, String)| change.is_open() && change.is_held() && !change.is_private;
        if self.changes.is_empty() && self.is_open {
            format!("This repository is a mirror. Its code is reviewed in Gerrit, where each {noun} becomes a change.")
        } else if self.changes.is_empty() {
            format!("This {noun} is closed, and has no change in Gerrit.")
        } else if self.has(Status::Open) && self.is_open {
            format!("This {noun} is reviewed and merged in Gerrit. Push here to update it, and answer reviews there.")
        } else if self.obstacle.is_none() && self.changes.iter().any(is_held) {
            format!("This {noun} is closed. A change that a reviewer has updated or moved stays open in Gerrit.")
        } else if self.has(Status::Open) {
            format!("This {noun} is closed, but its review in Gerrit is open.")
        } else if self.is_open {
            format!("This {noun} is open, but its review in Gerrit is closed.")
        } else if self.has(Status::Abandoned) {
            format!(
                "This {noun} is closed, as its review in Gerrit is. To go on, reopen it here, which may need a \
                 maintainer's approval. If you cannot, ask a maintainer to restore the change in Gerrit."
            )
        } else if self.is_merged_without_head {
            format!("An earlier version of this {noun} is merged in Gerrit, and so it is closed here. Thank you!")
        } else {
            format!(
                "This {noun} is merged in Gerrit, and so shows as closed here. Thank you! For more, open a new one."
            )
        }
    }

    fn explanation(&self, obstacle: &Obstacle) -> String {
        let lead = match obstacle {
            Obstacle::Forbidden { .. } => "Something is left undone.",
            Obstacle::CannotReopen => "This stays closed.",
            _ if self.changes.is_empty() => "This is not in Gerrit.",
            Obstacle::AwaitsApproval(..) if !self.has(Status::Open) => "The review is not restored yet.",
            _ => "The latest version is not in Gerrit.",
        };
        if self.has_private && obstacle.tells_of_a_change() {
            return format!(
                "**{lead}** A change is private, so the reason is not given here. Please ask a maintainer."
            );
        }
        let (matter, next) = obstacle.explain();
        format!("**{lead}** {matter} {next}")
    }
}

fn item(change: &Known, url: &str) -> String {
    let (number, url) = (change.number, link(url).unwrap_or_default());
    if change.is_private {
        return format!("- [Change {number}]({url}) is private.");
    }
    let mut sentences = vec![format!("- [Change {number}]({url}), {}:", code(&change.imported.subject))];
    match change.status {
        Status::Merged => sentences.push("**merged**.".into()),
        Status::Abandoned => {
            let reason = change.last_turn.as_ref().filter(|turn| !turn.is_ours && !turn.reason.is_empty());
            let reason = reason.map(|turn| turn.reason.split_whitespace().collect::<Vec<_>>().join(" "));
            sentences
                .push(reason.map_or("**abandoned**.".into(), |it| format!("**abandoned**, saying {}.", code(&it))));
        }
        Status::Open => sentences.extend(progress(change, &url)),
    }
    sentences.join(" ")
}

fn progress(change: &Known, url: &str) -> Vec<String> {
    let state = if change.is_wip { "work in progress" } else { "in review" };
    let uploader = change.taken_by.as_ref().map(|who| format!(", uploaded by {}", code(who))).unwrap_or_default();
    let mut sentences = vec![format!("**{state}** at patch set {}{uploader}.", change.current)];
    sentences.extend(change.vote.map(|vote| match vote {
        ..0 => "CI **failed**.".to_owned(),
        0 => "CI has no result yet.".to_owned(),
        1.. => "CI **passed**.".to_owned(),
    }));
    if change.comments > 0 {
        let (all, open) = (change.comments, change.unresolved);
        sentences.push(format!("[Review comments]({url}?tab=comments): {all}, with {open} unresolved."));
    }
    sentences
}
