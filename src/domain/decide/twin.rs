//! Recognising an event that has come before. Gerrit gives its events no id.
//!
//! A patch set is uploaded once and a change merged once. Anything else can truly happen twice, so it is told by what
//! its way knows: event JSON by its time, catching up by the message's id. A hook knows neither, and one way's mark
//! means nothing to another, so between them each request takes at most one of each and two `recheck`s stay two.

use std::time::Duration;

use super::Decision;
use crate::domain::event::{Hook, Notice, Origin};
use crate::domain::request::Request;
use crate::time::{HOUR, MINUTE, SECOND, Time};

/// How far the hooks' queue may lag behind another way by which the same event comes.
const HOOK_LAG: Duration = HOUR;
/// Between Gerrit's clock and a hook's.
const CLOCK_SKEW: Duration = MINUTE;
/// How long after the date of its message Gerrit may raise an event.
const EVENT_LAG: Duration = MINUTE;
/// What catching up has found was most likely lost, so what comes afterwards is soon taken for something new.
const HOOK_LAG_AFTER_CATCH_UP: Duration = Duration::from_mins(5);
const EVENT_LAG_AFTER_CATCH_UP: Duration = Duration::from_secs(5);

impl Decision {
    /// The place of the request for the same event.
    pub(super) fn twin(&self, origin: Origin, notice: &Notice) -> Option<usize> {
        // A hook and our plugin tell of each event once, so their second word is a second event.
        let tells_once = matches!(origin, Origin::Hook | Origin::Plugin);
        let find = |is_twin: &dyn Fn(&Request) -> bool| {
            self.state.requests.iter().position(|request| {
                origin.is_gerrits()
                    && request.origins.iter().all(|origin| origin.is_gerrits())
                    && !(tells_once && request.origins.contains(&origin))
                    && request.notice.hook == notice.hook
                    && (notice.hook == Hook::ChangeMerged || request.notice.revision == notice.revision)
                    && is_twin(request)
            })
        };
        if matches!(notice.hook, Hook::ChangeMerged | Hook::PatchsetCreated) {
            return find(&|_| true);
        }
        // The first store format kept no digest.
        let says_the_same =
            |own: &Notice| own.digest == notice.digest || (own.digest == 0 && origin == Origin::CatchUp);
        find(&|request| has_same_mark(request, origin, notice)).or_else(|| {
            find(&|request| says_the_same(&request.notice) && self.may_pair(request, origin, notice.happened))
        })
    }

    /// Whether the request still lacks an arrival of this kind, and the times fit.
    fn may_pair(&self, request: &Request, origin: Origin, happened: Option<Time>) -> bool {
        let (own, age) = (request.notice.happened, self.now.since(request.arrived));
        let is_caught_up = request.origins.contains(&Origin::CatchUp);
        match origin {
            Origin::CatchUp if is_caught_up => false,
            Origin::CatchUp if has_json(request) => follows(happened, own, SECOND, EVENT_LAG),
            // An earlier release kept no time.
            Origin::CatchUp => own.is_none() || follows(happened, own, CLOCK_SKEW, HOOK_LAG),
            Origin::Hook if has_json(request) => age < HOOK_LAG || follows(own, happened, CLOCK_SKEW, HOOK_LAG),
            Origin::Hook => age < HOOK_LAG_AFTER_CATCH_UP,
            _ if has_json(request) => false,
            _ if is_caught_up => follows(own, happened, SECOND, EVENT_LAG_AFTER_CATCH_UP),
            _ => age < HOOK_LAG || follows(happened, own, CLOCK_SKEW, HOOK_LAG),
        }
    }

    /// Has the request remember this arrival's mark.
    pub(super) fn pair(&mut self, twin: usize, origin: Origin, notice: Notice) {
        let request = &mut self.state.requests[twin];
        if origin != Origin::Hook && !has_json(request) {
            request.notice.happened = notice.happened.or(request.notice.happened);
        }
        request.notice.message_id = request.notice.message_id.take().or(notice.message_id);
        if !request.origins.contains(&origin) {
            request.origins.push(origin);
        }
    }
}

fn has_json(request: &Request) -> bool {
    request.origins.iter().any(|origin| origin.brings_json())
}

fn has_same_mark(request: &Request, origin: Origin, notice: &Notice) -> bool {
    let own = &request.notice;
    if origin.brings_json() {
        has_json(request) && (own.happened, own.digest) == (notice.happened, notice.digest)
    } else {
        notice.message_id.is_some() && own.message_id == notice.message_id
    }
}

/// Whether `second` is at most `lag` after `first`, and at most `skew` before it.
fn follows(first: Option<Time>, second: Option<Time>, skew: Duration, lag: Duration) -> bool {
    first.zip(second).is_some_and(|(first, second)| second.since(first) <= lag && first.since(second) < skew)
}

#[cfg(test)]
mod tests {
    use super::Origin::{Broker, CatchUp, Hook as ByHook, Plugin, Stream, Webhook};
    use super::*;
    use crate::domain::change::ChangeState;
    use crate::domain::decide::{Input, decide};
    use crate::domain::event::EventId;

    /// How many requests these `recheck`s come to. Each is a way and the second at which it was said.
    fn count(arrivals: &[(Origin, i64)]) -> usize {
        let id = "p~1".parse().unwrap();
        let recheck = Notice::new(Hook::CommentAdded, id, "p".into(), "main".into(), "abcd".parse().unwrap());
        let (mut state, mut now) = (ChangeState::new(recheck.key().unwrap()), Time(0));
        for (&(origin, second), id) in arrivals.iter().zip(1..) {
            let (happened, message_id) = (Time(second * 1000), (origin == CatchUp).then(|| second.to_string()));
            let notice = Box::new(Notice { happened: Some(happened), message_id, ..recheck.clone() });
            now = now.max(happened);
            state = decide(&state, Input::Arrived { id: EventId(id), origin, notice, trigger: None }, now).0;
        }
        state.requests.len()
    }

    #[test]
    fn each_comment_counts_once_in_any_order_of_ways() {
        let mut random = fastrand::Rng::with_seed(14);
        for _ in 0..2000 {
            let (comments, gap) = (random.i64(1..4), [1, 10, 100][random.usize(..3)]);
            let mut ways = vec![ByHook, Plugin, Stream, Stream, Broker, Webhook, CatchUp, CatchUp];
            random.shuffle(&mut ways);
            ways.truncate(random.usize(1..=ways.len()));
            // Each way keeps its own order, and they overtake each other at will.
            let mut turns: Vec<_> = (0..ways.len()).flat_map(|way| (0..comments).map(move |_| way)).collect();
            random.shuffle(&mut turns);
            let mut told = vec![0; ways.len()];
            let tell = |way: usize| {
                told[way] += 1;
                (ways[way], told[way] * gap)
            };
            let arrivals: Vec<_> = turns.into_iter().map(tell).collect();
            assert_eq!(count(&arrivals), comments as usize, "{arrivals:?}");
        }
    }

    #[test]
    fn a_comment_that_one_way_missed_is_not_taken_for_another() {
        for arrivals in [
            &[(Stream, 10), (Webhook, 20)][..],
            &[(Stream, 10), (CatchUp, 11)],
            &[(CatchUp, 10), (Stream, 20)],
            &[(CatchUp, 10), (ByHook, 1000)],
            &[(ByHook, 10), (CatchUp, 1000)],
            &[(Stream, 20), (CatchUp, 10), (CatchUp, 20), (Webhook, 20)],
            &[(ByHook, 10), (Stream, 20), (ByHook, 20), (CatchUp, 10), (CatchUp, 20)],
        ] {
            assert_eq!(count(arrivals), 2, "{arrivals:?}");
        }
    }

    #[test]
    fn a_backlog_of_hours_repeats_nothing_that_hooks_have_brought() {
        for late in [Broker, CatchUp] {
            assert_eq!(count(&[(ByHook, 10), (ByHook, 50_000), (late, 9), (late, 49_999)]), 2);
        }
    }
}
