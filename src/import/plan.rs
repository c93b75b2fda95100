//! What to do next for one pull request. No I/O or clock: it is asked again after each step, until nothing is left.

use super::known::Known;
use super::message::Stamp;
use super::record::Record;
use crate::domain::event::ChangeNumber;
use crate::gerrit::Status;

pub struct Facts<'a> {
    pub is_open: bool,
    pub is_draft: bool,
    pub base_branch: &'a str,
    /// What the pull request is now.
    pub stamp: &'a Stamp,
    /// Without those that were dropped.
    pub changes: &'a [Known],
    /// One of its changes has been deleted since its last push or retarget. The others then stay as they are.
    pub has_deleted: bool,
    /// `None` until our comment is there.
    pub record: Option<&'a Record>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// The pull request has been closed.
    Abandon(Vec<ChangeNumber>),
    /// It has been reopened.
    Restore(Vec<ChangeNumber>),
    /// Their commits have left it.
    Drop(Vec<ChangeNumber>),
    /// It has become a draft, or ready.
    SetWip(Vec<ChangeNumber>, bool),
    ClosePull,
    ReopenPull,
    Upload,
    Rest,
}

pub fn next_step(facts: &Facts) -> Step {
    if let Some(step) = opening_or_closing(facts) {
        return step;
    }
    // Only a change of the draft mark counts, so that a reviewer's own marking stays.
    let is_news = |change: &Known| facts.record.map_or(change.began_as_wip, |record| record.draft) != facts.is_draft;
    let lagging = facts.numbers(|change| change.is_open() && change.is_wip != facts.is_draft && is_news(change));
    if !lagging.is_empty() {
        return Step::SetWip(lagging, facts.is_draft);
    }
    if facts.has_deleted {
        return Step::Rest;
    }
    if let Some(top) = facts.top() {
        let needed = facts.chain_below(top);
        let is_left_over =
            |change: &Known| change.is_open() && change.taken_by.is_none() && !needed.contains(&change.number);
        let left_over = facts.numbers(is_left_over);
        return if left_over.is_empty() { Step::Rest } else { Step::Drop(left_over) };
    }
    if facts.is_matched_by_record() { Step::Rest } else { Step::Upload }
}

/// `None` if the pull request is open, and is to stay so.
fn opening_or_closing(facts: &Facts) -> Option<Step> {
    let open = facts.numbers(Known::is_open);
    let was_closed = facts.record.map(|record| record.closed);
    if !facts.is_open {
        let was_left_open = |change: &Known| facts.record.is_some_and(|it| it.left_open.contains(&change.number));
        let is_restored = |change: &Known| {
            change.is_open() && change.last_turn.as_ref().is_some_and(|it| !it.is_ours) && !was_left_open(change)
        };
        let withdrawn = facts.numbers(|change| change.is_open() && !change.is_held());
        // github2gerrit can be set to close a pull request as soon as it has pushed it.
        let is_ours = facts.record.is_some() || facts.changes.iter().any(|change| change.imported.stamp.is_some());
        return Some(if !is_ours {
            Step::Rest
        } else if was_closed != Some(false) && facts.changes.iter().any(is_restored) {
            Step::ReopenPull
        } else if withdrawn.is_empty() {
            Step::Rest
        } else {
            Step::Abandon(withdrawn)
        });
    }
    let closed_by_us = facts.numbers(|change| change.is_abandoned() && change.was_turned_by_us());
    if !closed_by_us.is_empty() {
        return Some(Step::Restore(closed_by_us));
    }
    if !open.is_empty() || facts.changes.is_empty() {
        return None;
    }
    let abandoned = facts.numbers(Known::is_abandoned);
    Some(if was_closed == Some(true) && !abandoned.is_empty() { Step::Restore(abandoned) } else { Step::ClosePull })
}

impl Facts<'_> {
    pub fn numbers(&self, wanted: impl Fn(&Known) -> bool) -> Vec<ChangeNumber> {
        self.changes.iter().filter(|change| wanted(change)).map(|change| change.number).collect()
    }

    /// The change that was made from the pull request as it is now.
    pub fn top(&self) -> Option<&Known> {
        self.changes.iter().rfind(|change| {
            change.imported.stamp.as_ref().is_some_and(|stamp| stamp.agrees_with(self.stamp))
                && (change.branch == self.base_branch || change.is_moved)
        })
    }

    /// For changes that cannot tell themselves: those taken over as they were, and deleted ones.
    pub fn is_matched_by_record(&self) -> bool {
        let matched = self.record.and_then(|record| record.matched.as_ref());
        let is_as_it_was = |change: &Known| change.imported.stamp.is_none() && change.branch == self.base_branch;
        matched.is_some_and(|stamp| stamp.agrees_with(self.stamp)) && self.changes.iter().all(is_as_it_was)
    }

    /// The review has ended with a merge, and the head never got there.
    pub fn is_merged_without_head(&self) -> bool {
        let stamps = self.changes.iter().filter_map(|change| change.imported.stamp.as_ref());
        let imported: Vec<_> = stamps.chain(self.record.and_then(|record| record.matched.as_ref())).collect();
        self.changes.iter().any(|change| change.status == Status::Merged)
            && !self.changes.iter().any(Known::is_open)
            && !imported.is_empty()
            && imported.iter().all(|stamp| stamp.commit != self.stamp.commit)
    }

    fn chain_below(&self, top: &Known) -> Vec<ChangeNumber> {
        let parent = |child: &&Known| {
            self.changes.iter().find(|change| Some(&change.imported.revision) == child.imported.parent.as_ref())
        };
        let top = self.changes.iter().find(|change| change.number == top.number);
        std::iter::successors(top, parent).take(self.changes.len()).map(|change| change.number).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gerrit::Status::{Abandoned, Merged, Open};
    use crate::import::known::Turn;

    const HEAD: &str = "aaaa";

    fn step(is_open: bool, changes: &[Known], record: Option<Record>) -> String {
        let (stamp, record) = (&HEAD.parse().unwrap(), record.as_ref());
        let step = next_step(&Facts {
            is_open,
            is_draft: false,
            base_branch: "main",
            stamp,
            changes,
            has_deleted: false,
            record,
        });
        format!("{step:?}").replace("ChangeNumber", "").replace(['(', ')'], "")
    }

    fn turned(status: Status, is_ours: bool) -> Known {
        Known { status, last_turn: Some(Turn { is_ours, reason: String::new() }), ..Known::sample(1, HEAD) }
    }

    #[test]
    fn the_side_that_has_moved_since_they_agreed_leads() {
        let agreed = |closed| Some(Record { closed, ..Record::default() });
        for (case, is_open, change, record, expected) in [
            ("merged", true, turned(Merged, false), agreed(false), "ClosePull"),
            ("reopened after the merge", true, turned(Merged, false), agreed(true), "ClosePull"),
            ("abandoned", true, turned(Abandoned, false), agreed(false), "ClosePull"),
            ("reopened", true, turned(Abandoned, false), agreed(true), "Restore[1]"),
            ("reopened before our comment said closed", true, turned(Abandoned, true), agreed(false), "Restore[1]"),
            ("closed", false, Known::sample(1, HEAD), agreed(false), "Abandon[1]"),
            ("closed before our first comment", false, Known::sample(1, HEAD), None, "Abandon[1]"),
            ("closed again after a restore", false, turned(Open, false), agreed(false), "Abandon[1]"),
            ("closed again before our comment said open", false, turned(Open, true), agreed(true), "Abandon[1]"),
            ("restored", false, turned(Open, false), agreed(true), "ReopenPull"),
            ("closed by github2gerrit", false, Known::sample(1, ""), None, "Rest"),
            ("both closed", false, turned(Abandoned, true), agreed(false), "Rest"),
        ] {
            assert_eq!(step(is_open, &[change], record), expected, "{case}");
        }
    }

    #[test]
    fn only_another_head_or_base_is_uploaded() {
        let on_stable = Known { branch: "stable".into(), ..Known::sample(1, HEAD) };
        let matched = Some(Record { matched: HEAD.parse().ok(), ..Record::default() });
        assert_eq!(step(true, &[], None), "Upload");
        assert_eq!(step(true, &[Known::sample(1, HEAD)], None), "Rest");
        assert_eq!(step(true, &[Known::sample(1, "bbbb")], matched.clone()), "Upload");
        assert_eq!(step(true, std::slice::from_ref(&on_stable), None), "Upload");
        assert_eq!(step(true, &[Known { is_moved: true, ..on_stable }], None), "Rest");
        assert_eq!(step(true, &[Known::sample(1, "")], matched.clone()), "Rest", "taken over");
        assert_eq!(step(true, &[], matched), "Rest", "deleted");
    }

    #[test]
    fn what_is_above_the_head_is_dropped_unless_a_reviewer_has_worked_on_it() {
        let mut chain = [Known::sample(1, "bbbb"), Known::sample(2, HEAD), Known::sample(3, "cccc")];
        assert_eq!(step(true, &chain, None), "Drop[3]");
        chain[2].taken_by = Some("Rev".into());
        assert_eq!(step(true, &chain, None), "Rest");
    }

    #[test]
    fn a_reviewers_wip_mark_stays() {
        let wip = [Known { is_wip: true, ..Known::sample(1, HEAD) }];
        assert_eq!(step(true, &wip, Some(Record::default())), "Rest");
        assert_eq!(step(true, &wip, Some(Record { draft: true, ..Record::default() })), "SetWip[1], false");
        assert_eq!(step(true, &wip, None), "Rest", "before our first comment");
        let was_a_draft = wip.map(|change| Known { began_as_wip: true, ..change });
        assert_eq!(step(true, &was_a_draft, None), "SetWip[1], false");
    }

    #[test]
    fn closing_leaves_a_held_change_open_and_that_reopens_nothing() {
        let chain = [Known { is_moved: true, ..turned(Open, false) }, Known::sample(2, HEAD)];
        assert_eq!(step(false, &chain, Some(Record::default())), "Abandon[2]");
        let record = Record { closed: true, left_open: vec![chain[0].number], ..Record::default() };
        assert_eq!(step(false, &chain[..1], Some(record)), "Rest");
    }
}
