//! Rate limits, per credential. They are kept in the store, so that every process and every restart obeys them.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::Urgency;
use crate::clock;
use crate::config::host::Pace;
use crate::http::{Class, Reply, RequestError};
use crate::store::{Quota, Store};
use crate::time::{HOUR, MINUTE, SECOND, Time};

/// GitHub allows 900 points a minute; a start costs five and a read one. With 80 starts, 480 reads fit.
const READS_PER_START: usize = 6;
/// Polling leaves this share of the hourly allowance to new dispatches.
const RESERVE_DIVISOR: i64 = 5;

pub struct Meter {
    store: Rc<Store>,
    pace: Pace,
    /// The times of the last minute's reads.
    reads: RefCell<VecDeque<Time>>,
}

/// A credential, by a name that does not reveal it.
#[derive(Clone)]
pub struct Payer {
    pub key: String,
    pub label: String,
}

impl Meter {
    pub fn new(store: Rc<Store>, pace: Pace) -> Self {
        Self { store, pace, reads: RefCell::default() }
    }

    pub fn allow_read(&self, payer: &Payer, urgency: Urgency, now: Time) -> Result<(), RequestError> {
        let quota = self.unblocked(payer, now)?;
        let is_low =
            quota.remaining.zip(quota.limit).is_some_and(|(remaining, limit)| remaining < limit / RESERVE_DIVISOR);
        if let Some(reset) = quota.reset.filter(|reset| urgency == Urgency::Background && is_low && *reset > now) {
            return Err(paced(payer, reset));
        }
        let share = if urgency == Urgency::Background { 2 } else { 1 };
        let most = self.pace.per_minute as usize * READS_PER_START / share;
        let mut reads = self.reads.borrow_mut();
        while reads.pop_front_if(|at| *at + MINUTE <= now).is_some() {}
        match reads.len().checked_sub(most).and_then(|index| reads.get(index)) {
            Some(&at) => return Err(paced(payer, at + MINUTE)),
            None if most > 0 => reads.push_back(now),
            None => {}
        }
        Ok(())
    }

    pub fn allow_write(&self, payer: &Payer, now: Time) -> Result<(), RequestError> {
        self.unblocked(payer, now)?;
        // The extra second covers the difference in travel time between two requests.
        let windows = [(self.pace.per_minute, MINUTE + SECOND), (self.pace.per_hour, HOUR + SECOND)];
        self.store.take_turn(&payer.key, &windows, now)?.map_or(Ok(()), |until| Err(paced(payer, until)))
    }

    fn unblocked(&self, payer: &Payer, now: Time) -> Result<Quota, RequestError> {
        let quota = self.store.quota(&payer.key)?.unwrap_or_default();
        match quota.blocked_until.filter(|until| *until > now) {
            Some(until) => {
                let cause = format!("{} asked us to wait until {}", payer.label, clock::to_wall(until));
                Err(RequestError::new(Class::RateLimited(until), cause, "wait for the limit to reset"))
            }
            None => Ok(quota),
        }
    }

    /// Learns from a reply. A limit that names no end lasts a minute, and twice as long each time it recurs.
    pub fn observe(&self, payer: &Payer, reply: &Reply, error: Option<&RequestError>, now: Time) {
        let learn = || {
            let known = self.store.quota(&payer.key)?.unwrap_or_default();
            let told = reply.retry_after(now).filter(|_| error.is_some()).or(reply.exhausted_until(now));
            let is_limit = error.is_some_and(|error| matches!(error.class, Class::RateLimited(_)));
            let is_new = is_limit && told.is_none() && known.blocked_until.is_none_or(|until| until <= now);
            let guessed = is_new.then(|| now + MINUTE * (1 << known.strikes.min(5)));
            let quota = Quota {
                label: payer.label.clone(),
                blocked_until: known.blocked_until.max(told).max(guessed),
                strikes: if is_limit { known.strikes + u32::from(is_new) } else { 0 },
                remaining: reply.rate_limit("remaining").or(known.remaining),
                limit: reply.rate_limit("limit").or(known.limit),
                reset: reply.reset(now).or(known.reset),
            };
            if quota == known { Ok(()) } else { self.store.set_quota(&payer.key, &quota, now) }
        };
        // The reply may be the only word of a started run, and must reach the caller whatever happens here.
        if let Err(error) = learn() {
            tracing::warn!("cannot record the rate limit: {error}");
        }
    }
}

fn paced(payer: &Payer, until: Time) -> RequestError {
    let cause = format!("holding back until {}, to stay under the limits of {}", clock::to_wall(until), payer.label);
    RequestError::new(Class::Paced(until), cause, "see `starts_per_minute` and `starts_per_hour`")
}
