//! Claiming jobs, alone or beside other machines' workers.

use std::time::Duration;

use super::{Style, Worker};
use crate::clock;
use crate::handlers::lapse;
use crate::problem::Problem;
use crate::queue::Kind;
use crate::store::{HEARTBEAT, Holder};
use crate::time::Time;

/// How often a worker looks again at due jobs that it has left to others.
const CROWDED_TICK: Duration = Duration::from_millis(100);

impl Worker<'_> {
    /// Says whether it has claimed anything.
    pub(super) fn claim(&mut self, holder: Holder, began: Time, now: Time) -> Result<bool, Problem> {
        self.keep_lease(holder, now)?;
        if self.is_outdone {
            return Ok(false);
        }
        self.store.end_expired_leases(now)?;
        let crowded = if self.store.is_shared() { self.executor.turns.crowded() } else { Vec::new() };
        // A drain polls each run once at most. With many runs, it would otherwise never end.
        let is_drain = self.style == Style::Drain;
        let kinds: &[Kind] = if is_drain { &Kind::ALL_BUT_POLLS } else { &Kind::ALL };
        let mut tickets = self.store.claim(holder, kinds, &crowded, now)?;
        if is_drain {
            tickets.extend(self.store.claim(holder, &[Kind::Poll], &crowded, began)?);
        }
        let has_claimed = !tickets.is_empty();
        tickets.into_iter().for_each(|ticket| self.executor.turns.push(ticket));
        Ok(has_claimed)
    }

    /// Ranks what our settings allow: nothing, starting runs, comments, votes.
    pub(super) fn ability(&self) -> u32 {
        let policy = self.setup.as_ref().map(|setup| setup.settings().policy());
        policy.map_or(0, |policy| 1 + u32::from(policy.reports) + u32::from(policy.votes))
    }

    fn keep_lease(&mut self, holder: Holder, now: Time) -> Result<(), Problem> {
        // The second case is a step back of the database's clock.
        if !self.store.is_shared() || (now < self.next_beat && self.next_beat <= now + HEARTBEAT) {
            return Ok(());
        }
        let policy = self.setup.as_ref().ok().map(|setup| setup.settings().policy());
        self.is_outdone = self.store.beat(holder, self.ability())? > self.ability();
        self.next_beat = clock::now() + HEARTBEAT;
        Ok(policy.filter(|_| !self.is_outdone).map_or(Ok(()), |policy| lapse::make_up(&self.store, policy))?)
    }

    /// Tells the other workers of what is due and has no room here. Returns the next alarm.
    pub(super) fn share_work(&mut self, alarm: Time, has_claimed: bool, now: Time) -> Result<Time, Problem> {
        if alarm <= now && now >= self.next_announcement {
            self.store.announce()?;
            self.next_announcement = now + CROWDED_TICK;
        }
        Ok(if alarm <= now && !has_claimed { now + CROWDED_TICK } else { alarm.min(self.next_beat) })
    }
}
