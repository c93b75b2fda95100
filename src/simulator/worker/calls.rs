//! A call from a job to Gerrit or a platform, with all that can go wrong on the way.

use super::Handle;
use crate::simulator::story::{Call, Fault, Outage, Repo};
use crate::simulator::world::{Millis, SECOND, World};

/// How long a request, or an answer, is on its way.
const ONE_WAY: Millis = 40;
/// How long the worker waits for an answer that never comes.
const TIMEOUT: Millis = 10 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    Temporary,
    RateLimit,
    Parked,
    Permanent,
    /// The call may have had its effect.
    Unanswered,
}

impl Handle {
    pub(super) async fn ask_gerrit<T>(&self, call: Call, serve: impl FnOnce(&mut World) -> T) -> Result<T, Error> {
        self.call(call, |world| gerrits_error(world, call).map_or_else(|| Ok(serve(world)), Err)).await
    }

    pub(super) async fn ask<T>(&self, repo: Repo, call: Call, serve: impl FnOnce(&mut World) -> T) -> Result<T, Error> {
        self.call(call, |world| platforms_error(world, repo, call).map_or_else(|| Ok(serve(world)), Err)).await
    }

    async fn call<T>(&self, call: Call, serve: impl FnOnce(&mut World) -> Result<T, Error>) -> Result<T, Error> {
        let fault = self.with(|site| site.world.take_fault(call));
        let (there, back) = match fault {
            Some(Fault::LateRequest(seconds)) => (seconds * SECOND, ONE_WAY),
            Some(Fault::LateAnswer(seconds)) => (ONE_WAY, seconds * SECOND),
            Some(Fault::RequestLost | Fault::AnswerLost) => (ONE_WAY, TIMEOUT),
            _ => (ONE_WAY, ONE_WAY),
        };
        self.with(|site| {
            site.is_crashing |= fault == Some(Fault::CrashBefore);
            site.world.record.late_starts += usize::from(call == Call::Dispatch && there > ONE_WAY);
            if there + back > 2 * ONE_WAY {
                site.world.excuse_slow(call, there + back);
            }
        });
        self.sleep(there).await;
        let answer = self.with(|site| {
            let answer = match fault {
                Some(Fault::Temporary) => Err(Error::Temporary),
                Some(Fault::RateLimit) => Err(Error::RateLimit),
                Some(Fault::Parked) => Err(Error::Parked),
                Some(Fault::Permanent) => Err(Error::Permanent),
                Some(Fault::RequestLost) => Err(Error::Unanswered),
                Some(Fault::AnswerLost) => serve(&mut site.world).and(Err(Error::Unanswered)),
                _ => serve(&mut site.world),
            };
            if let Some(fault) = fault {
                site.tell(|| format!("  {call:?} meets {fault:?}"));
            }
            site.served = Some(call);
            site.is_crashing |= fault == Some(Fault::CrashAfter);
            answer
        });
        self.sleep(back).await;
        answer
    }
}

fn gerrits_error(world: &World, call: Call) -> Option<Error> {
    if world.suffers(Outage::GerritDown) {
        Some(Error::Temporary)
    } else if world.suffers(Outage::PasswordRefused) && world.reports() && call != Call::LookAnonymously {
        Some(Error::Parked)
    } else {
        let is_refused = match call {
            Call::PostVote => world.suffers(Outage::MayNotVote),
            Call::PostComment => world.suffers(Outage::CommentsRefused),
            _ => false,
        };
        is_refused.then_some(Error::Permanent)
    }
}

fn platforms_error(world: &World, repo: Repo, call: Call) -> Option<Error> {
    if world.suffers(Outage::Down(repo)) {
        Some(Error::Temporary)
    } else if world.suffers(Outage::TokenRefused(repo)) {
        Some(Error::Parked)
    } else {
        let is_gone = world.suffers(Outage::NotFound(repo));
        let is_read_only = world.suffers(Outage::ReadOnly(repo));
        let is_refused = match call {
            Call::Dispatch => is_gone || is_read_only || world.suffers(Outage::NoBranch(repo)),
            Call::Cancel | Call::MakeBranch => is_gone || is_read_only,
            Call::Search => is_gone,
            _ => false,
        };
        is_refused.then_some(Error::Permanent)
    }
}
