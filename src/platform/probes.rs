//! Asking a mirror, every second, whether it has a commit yet, without using up the allowance.
//!
//! A "no" is a 304 and is not billed, but it still counts against the limit per minute. The replication plugin pushes
//! a project's pending refs together, so with many waits one question per repository speaks for the others.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::time::{SECOND, Time};

const PER_SECOND: u32 = 3;
/// A wait that has not asked for this long is over.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(5);
/// A branch's tip is taken to tell the same for this long.
const TIP_TRUSTED_FOR: Duration = Duration::from_secs(30);

struct Wait {
    wanted: Time,
    sent: Time,
    /// Until the mirror has said no once, nobody may presume that it would.
    was_refused: bool,
    /// The branch's tip that was last found not to hold the commit, and when.
    tip: Option<(String, Time)>,
}

/// By repository and what is awaited there.
#[derive(Default)]
pub struct Probes(RefCell<HashMap<(String, String), Wait>>);

impl Probes {
    /// If not, the answer is taken to be no.
    pub fn may_ask(&self, repo: &str, awaited: &str, is_hinted: bool, now: Time) -> bool {
        let mut waits = self.0.borrow_mut();
        waits.retain(|_, wait| now.since(wait.wanted) < FORGOTTEN_AFTER);
        let count = waits.len() as u32;
        let repos = waits.keys().map(|(repo, _)| repo).collect::<HashSet<_>>().len() as u32;
        let last_in_repo = waits.iter().filter(|((own, _), _)| own == repo).map(|(_, wait)| wait.sent).max();
        let key = (repo.to_owned(), awaited.to_owned());
        let wait =
            waits.entry(key).or_insert(Wait { wanted: now, sent: Time::default(), was_refused: false, tip: None });
        let may_ask = is_hinted
            || !wait.was_refused
            || count <= PER_SECOND
            || now.since(wait.sent) >= SECOND * count / 2
            || now.since(last_in_repo.unwrap_or_default()) >= SECOND * (repos + 1) / PER_SECOND;
        wait.wanted = now;
        if may_ask {
            wait.sent = now;
        }
        may_ask
    }

    pub fn refused(&self, repo: &str, awaited: &str) {
        if let Some(wait) = self.0.borrow_mut().get_mut(&(repo.to_owned(), awaited.to_owned())) {
            wait.was_refused = true;
        }
    }

    /// A push has arrived, so every wait in this repository may ask.
    pub fn arrived(&self, repo: &str) {
        self.0.borrow_mut().retain(|(own, _), _| own != repo);
    }

    pub fn is_ruled_out(&self, repo: &str, awaited: &str, tip: &str, now: Time) -> bool {
        let waits = self.0.borrow();
        let known = waits.get(&(repo.to_owned(), awaited.to_owned())).and_then(|wait| wait.tip.as_ref());
        known.is_some_and(|(known, at)| known == tip && now.since(*at) < TIP_TRUSTED_FOR)
    }

    pub fn rule_out(&self, repo: &str, awaited: &str, tip: String, now: Time) {
        if let Some(wait) = self.0.borrow_mut().get_mut(&(repo.to_owned(), awaited.to_owned())) {
            wait.tip = Some((tip, now));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stack_of_changes_asks_every_second_and_stays_within_the_limit() {
        let probes = Probes::default();
        let asks_at = |second: i64| {
            let now = Time(1_000_000 + 1000 * second);
            (0..40).filter(|change| probes.may_ask("o/r", &change.to_string(), false, now)).count()
        };
        assert_eq!([asks_at(0), asks_at(0)], [40, 40]);
        (0..40).for_each(|change| probes.refused("o/r", &change.to_string()));
        let minute: Vec<usize> = (1..=60).map(asks_at).collect();
        assert!(minute.iter().all(|count| *count >= 1) && minute.iter().sum::<usize>() <= 180, "{minute:?}");
        probes.arrived("o/r");
        assert_eq!(asks_at(61), 40);
    }
}
