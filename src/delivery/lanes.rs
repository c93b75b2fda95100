//! Which claimed task goes next, so that no host, owner or repository can crowd out another.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use crate::store::{Stage, TaskId, Ticket};
use crate::time::Time;

/// Tasks under way for one repository, or for Gerrit. The clients bound the requests; this bounds memory.
const PER_LANE: usize = 32;
const PER_GROUP: usize = 3 * PER_LANE;
/// Polls must leave the host's connections to new dispatches.
const POLLS_PER_GROUP: usize = 3;

/// A stage, and the host and owner whose credential it uses.
type GroupKey = (Stage, String);

#[derive(Default)]
struct Group {
    paused_until: Time,
    /// Oldest first, in each lane.
    ready: HashMap<String, BTreeSet<TaskId>>,
    /// The lanes in `ready`, in the order of their turns.
    rota: VecDeque<String>,
    running: HashMap<String, usize>,
}

#[derive(Default)]
pub struct Lanes(BTreeMap<GroupKey, Group>);

fn key(ticket: &Ticket) -> GroupKey {
    (ticket.stage, ticket.lane.split('/').take(2).collect::<Vec<_>>().join("/"))
}

impl Lanes {
    pub fn push(&mut self, ticket: Ticket) {
        let group = self.0.entry(key(&ticket)).or_default();
        let lane = group.ready.entry(ticket.lane.clone()).or_default();
        if lane.is_empty() {
            group.rota.push_back(ticket.lane);
        }
        lane.insert(ticket.id);
    }

    /// The next task that may run now. It counts as running until [`Self::finish`].
    pub fn pop(&mut self, now: Time) -> Option<Ticket> {
        self.0
            .iter_mut()
            .filter(|(_, group)| group.paused_until <= now)
            .find_map(|(&(stage, _), group)| group.pop(stage))
    }

    pub fn finish(&mut self, ticket: &Ticket, pause_until: Option<Time>, now: Time) {
        if let Some(group) = self.0.get_mut(&key(ticket)) {
            group.paused_until = group.paused_until.max(pause_until.unwrap_or_default());
            group.running.entry(ticket.lane.clone()).and_modify(|count| *count -= 1);
            group.running.retain(|_, count| *count > 0);
        }
        self.0.retain(|_, group| !group.rota.is_empty() || !group.running.is_empty() || group.paused_until > now);
    }

    /// When a pause ends that holds something back.
    pub fn next_resumption(&self, now: Time) -> Option<Time> {
        self.0
            .values()
            .filter(|group| !group.rota.is_empty())
            .map(|group| group.paused_until)
            .filter(|until| *until > now)
            .min()
    }

    pub fn resume(&mut self) {
        self.0.values_mut().for_each(|group| group.paused_until = Time::default());
    }
}

impl Group {
    fn pop(&mut self, stage: Stage) -> Option<Ticket> {
        let most = if stage == Stage::Follow { POLLS_PER_GROUP } else { PER_GROUP };
        if self.running.values().sum::<usize>() >= most {
            return None;
        }
        let turn = self.rota.iter().position(|lane| self.running.get(lane).is_none_or(|count| *count < PER_LANE))?;
        let lane = self.rota.remove(turn)?;
        let ready = self.ready.get_mut(&lane)?;
        let id = ready.pop_first()?;
        if ready.is_empty() {
            self.ready.remove(&lane);
        } else {
            self.rota.push_back(lane.clone());
        }
        *self.running.entry(lane.clone()).or_default() += 1;
        Some(Ticket { id, stage, lane })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowded_or_paused_lane_holds_no_other_back() {
        let mut lanes = Lanes::default();
        let ticket = |id, lane: &str| Ticket { id: TaskId(id), stage: Stage::Start, lane: lane.into() };
        (0..1000).for_each(|id| lanes.push(ticket(id, "h/o/busy")));
        assert_eq!(std::iter::from_fn(|| lanes.pop(Time(0))).count(), PER_LANE);
        lanes.push(ticket(1000, "h/o/quiet"));
        assert_eq!(lanes.pop(Time(0)).unwrap().lane, "h/o/quiet");

        lanes.finish(&ticket(0, "h/o/busy"), Some(Time(9)), Time(0));
        lanes.push(ticket(1001, "other/o/r"));
        assert_eq!(lanes.pop(Time(1)).unwrap().id, TaskId(1001));
        assert!(lanes.pop(Time(1)).is_none());
        assert_eq!(lanes.next_resumption(Time(1)), Some(Time(9)));
        assert_eq!(lanes.pop(Time(9)).unwrap().id, TaskId(PER_LANE as i64));
    }
}
