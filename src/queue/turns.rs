//! Which claimed job goes next, so that no host, repository or person can crowd out another.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::{JobId, Kind, Ticket};
use crate::time::Time;

/// Jobs under way for one repository. The clients bound the requests; this bounds memory.
const PER_REPOSITORY: usize = 32;
const PER_GROUP: usize = 3 * PER_REPOSITORY;
/// Polls must leave the host's connections to new dispatches.
const POLLS_PER_GROUP: usize = 3;

/// A kind of job, and the host and organisation whose credential it uses.
type GroupKey = (Kind, String);
/// A repository and an owner.
type Party = (String, String);

#[derive(Default)]
struct Group {
    paused_until: Time,
    /// Oldest first.
    ready: HashMap<Party, BTreeSet<JobId>>,
    /// The parties in `ready`, in the order of their turns.
    rota: VecDeque<Party>,
    /// By repository.
    running: HashMap<String, usize>,
}

#[derive(Default)]
pub struct Turns(BTreeMap<GroupKey, Group>);

fn key(ticket: &Ticket) -> GroupKey {
    (ticket.kind, ticket.repository.split('/').take(2).collect::<Vec<_>>().join("/"))
}

impl Turns {
    pub fn push(&mut self, ticket: Ticket) {
        let group = self.0.entry(key(&ticket)).or_default();
        let party = (ticket.repository, ticket.owner);
        let ready = group.ready.entry(party.clone()).or_default();
        if ready.is_empty() {
            group.rota.push_back(party);
        }
        ready.insert(ticket.id);
    }

    /// The next job that may run now. It counts as running until [`Self::finish`].
    pub fn pop(&mut self, now: Time) -> Option<Ticket> {
        let mut open = self.0.iter_mut().filter(|(_, group)| group.paused_until <= now);
        open.find_map(|(&(kind, _), group)| group.pop(kind))
    }

    pub fn finish(&mut self, ticket: &Ticket, pause_until: Option<Time>, now: Time) {
        if let Some(group) = self.0.get_mut(&key(ticket)) {
            group.paused_until = group.paused_until.max(pause_until.unwrap_or_default());
            group.running.entry(ticket.repository.clone()).and_modify(|count| *count -= 1);
            group.running.retain(|_, count| *count > 0);
        }
        self.0.retain(|_, group| !group.rota.is_empty() || !group.running.is_empty() || group.paused_until > now);
    }

    /// One job of each party that has some waiting for their turn.
    pub fn crowded(&self) -> Vec<Ticket> {
        let mut tickets = Vec::new();
        for ((kind, _), group) in &self.0 {
            for ((repository, owner), ready) in &group.ready {
                let ticket = |&id| Ticket { id, kind: *kind, repository: repository.clone(), owner: owner.clone() };
                tickets.extend(ready.first().map(ticket));
            }
        }
        tickets
    }

    /// When a pause ends that holds something back.
    pub fn next_resumption(&self, now: Time) -> Option<Time> {
        let waiting = self.0.values().filter(|group| !group.rota.is_empty());
        waiting.map(|group| group.paused_until).filter(|until| *until > now).min()
    }

    pub fn resume(&mut self) {
        self.0.values_mut().for_each(|group| group.paused_until = Time::default());
    }
}

impl Group {
    fn pop(&mut self, kind: Kind) -> Option<Ticket> {
        let most = if kind == Kind::Poll { POLLS_PER_GROUP } else { PER_GROUP };
        if self.running.values().sum::<usize>() >= most {
            return None;
        }
        let has_room =
            |(repository, _): &Party| self.running.get(repository).is_none_or(|count| *count < PER_REPOSITORY);
        let turn = self.rota.iter().position(has_room)?;
        let party = self.rota.remove(turn)?;
        let ready = self.ready.get_mut(&party)?;
        let id = ready.pop_first()?;
        if ready.is_empty() {
            self.ready.remove(&party);
        } else {
            self.rota.push_back(party.clone());
        }
        let (repository, owner) = party;
        *self.running.entry(repository.clone()).or_default() += 1;
        Some(Ticket { id, kind, repository, owner })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticket(id: i64, repository: &str, owner: &str) -> Ticket {
        Ticket { id: JobId(id), kind: Kind::Start, repository: repository.into(), owner: owner.into() }
    }

    #[test]
    fn a_crowded_or_paused_repository_holds_no_other_back() {
        let mut turns = Turns::default();
        (0..1000).for_each(|id| turns.push(ticket(id, "h/o/busy", "")));
        assert_eq!(std::iter::from_fn(|| turns.pop(Time(0))).count(), PER_REPOSITORY);
        turns.push(ticket(1000, "h/o/quiet", ""));
        assert_eq!(turns.pop(Time(0)).unwrap().repository, "h/o/quiet");

        turns.finish(&ticket(0, "h/o/busy", ""), Some(Time(9)), Time(0));
        turns.push(ticket(1001, "other/o/r", ""));
        assert_eq!(turns.pop(Time(1)).unwrap().id, JobId(1001));
        assert!(turns.pop(Time(1)).is_none());
        assert_eq!(turns.next_resumption(Time(1)), Some(Time(9)));
        assert_eq!(turns.pop(Time(9)).unwrap().id, JobId(PER_REPOSITORY as i64));
    }

    #[test]
    fn owners_take_turns() {
        let mut turns = Turns::default();
        (0..100).for_each(|id| turns.push(ticket(id, "h/o/r", "stacker")));
        turns.push(ticket(100, "h/o/r", "other"));
        let first: Vec<_> = std::iter::from_fn(|| turns.pop(Time(0))).take(3).map(|ticket| ticket.id.0).collect();
        assert_eq!(first, [0, 100, 1]);
    }
}
