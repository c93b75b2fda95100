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
    pub obstacle: Option<&'a Obstacle>,
    pub record: &'a Record,
}

impl Comment<'_> {
    pub fn write(&self) -> String {
        let mut paragraphs = vec![self.record.first_line(), self.opening()];
        if !self.changes.is_empty() {
            paragraphs.push(self.changes.iter().map(|(change, url)| item(change, url)).collect::<Vec<_>>().join("\n"));
        }
        if let Some(obstacle) = self.obstacle {
            let lead = match obstacle {
                Obstacle::Forbidden { .. } => "Something is left undone.",
                _ if self.changes.is_empty() => "This is not in Gerrit.",
                _ => "The latest version is not in Gerrit.",
            };
            let (matter, next) = obstacle.explain();
            paragraphs.push(format!("**{lead}** {matter} {next}"));
        }
        paragraphs.join("\n\n")
    }

    fn opening(&self) -> String {
        let (noun, has) = (self.noun, |status| self.changes.iter().any(|(change, _)| change.status == status));
        if self.changes.is_empty() && self.is_open {
            format!("This repository is a mirror. Its code is reviewed in Gerrit, where each {noun} becomes a change.")
        } else if self.changes.is_empty() {
            format!("This {noun} is closed, and has no change in Gerrit.")
        } else if has(Status::Open) {
            format!("This {noun} is reviewed and merged in Gerrit. Push here to update it, and answer reviews there.")
        } else if has(Status::Abandoned) {
            format!("This {noun} is closed, as its review in Gerrit is. Reopening it here restores what was abandoned.")
        } else {
            format!(
                "This {noun} is merged in Gerrit, and so shows as closed here. Thank you! For more, open a new one."
            )
        }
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
