//! Which approvals are too old, since the pull request has been retargeted or its change abandoned after them.
//!
//! We note what had been said when we first saw such a thing, and so compare no two servers' clocks.

use serde::{Deserialize, Serialize};

use super::known::Known;
use super::link::hash;
use crate::platform::imports::Review;
use crate::platform::pulls::PullComment;
use crate::time::Time;

/// The newest comment and review at some moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seen {
    comment: u64,
    review: Option<Time>,
}

impl Seen {
    pub fn of(comments: &[PullComment], reviews: &[Review]) -> Self {
        Self {
            comment: comments.iter().map(|comment| comment.id).max().unwrap_or(0),
            review: reviews.iter().filter_map(|review| review.submitted).max(),
        }
    }

    pub fn is_before_comment(&self, comment: &PullComment) -> bool {
        self.comment < comment.id
    }

    pub fn is_before_review(&self, review: &Review) -> bool {
        self.review < review.submitted
    }
}

/// What an approval is given under. Both are hashes, so that no branch's name can end our hidden line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Terms {
    base: Option<String>,
    /// Of the abandonings by others that are in force.
    #[serde(skip_serializing_if = "Option::is_none")]
    abandons: Option<String>,
}

impl Terms {
    pub fn of(base_branch: &str, changes: &[Known]) -> Self {
        let by_others = changes.iter().filter(|change| change.is_abandoned_by_another());
        let turns: Vec<_> = by_others.map(|change| format!("{}/{}", change.number, change.turns)).collect();
        Self { base: Some(hash(base_branch, 16)), abandons: (!turns.is_empty()).then(|| hash(&turns.join(" "), 16)) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cutoffs {
    terms: Terms,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retarget: Option<Seen>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abandon: Option<Seen>,
}

impl Cutoffs {
    /// Whether [`Self::under`] will use what has been seen.
    pub fn are_moved_by(&self, terms: &Terms) -> bool {
        self.is_retarget(terms) || self.is_new_abandon(terms)
    }

    pub fn under(&self, terms: Terms, seen: Seen) -> Self {
        let abandon = if self.is_new_abandon(&terms) { Some(seen) } else { self.abandon };
        Self {
            retarget: if self.is_retarget(&terms) { Some(seen) } else { self.retarget },
            abandon: abandon.filter(|_| terms.abandons.is_some()),
            terms,
        }
    }

    pub fn has_base(&self, branch: &str) -> bool {
        !self.is_retarget(&Terms::of(branch, &[]))
    }

    fn is_retarget(&self, terms: &Terms) -> bool {
        self.terms.base.is_some() && self.terms.base != terms.base
    }

    fn is_new_abandon(&self, terms: &Terms) -> bool {
        terms.abandons.is_some() && self.terms.abandons != terms.abandons
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gerrit::Status;
    use crate::platform::imports::Verdict;

    #[test]
    fn each_retarget_and_each_abandon_cuts_off_once() {
        let mut cutoffs = Cutoffs::default();
        for (comment, base, status, turns, expected) in [
            (1, "main", Status::Open, 0, [None, None]),
            (2, "stable", Status::Open, 0, [Some(2), None]),
            (3, "stable", Status::Abandoned, 1, [Some(2), Some(3)]),
            (4, "stable", Status::Abandoned, 1, [Some(2), Some(3)]),
            (5, "stable", Status::Abandoned, 3, [Some(2), Some(5)]),
            (6, "main", Status::Open, 4, [Some(6), None]),
        ] {
            let terms = Terms::of(base, &[Known { status, turns, ..Known::sample(1, "aaaa") }]);
            cutoffs = cutoffs.under(terms, Seen { comment, review: None });
            assert_eq!([cutoffs.retarget, cutoffs.abandon].map(|seen| seen.map(|it| it.comment)), expected);
        }
    }

    #[test]
    fn a_review_that_was_seen_is_too_old() {
        let review = |time| Review {
            author: String::new(),
            verdict: Verdict::Approved,
            body: String::new(),
            commit: None,
            submitted: Some(Time(time)),
        };
        let seen = Seen::of(&[], &[review(2), review(1)]);
        assert_eq!([1, 2, 3].map(|time| seen.is_before_review(&review(time))), [false, false, true]);
    }
}
