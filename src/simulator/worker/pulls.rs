//! The jobs of a temporary pull request, as src/handlers runs them.

use std::time::Duration;

use super::calls::Error;
use super::handlers::{Outcome, TIMING};
use super::{Handle, translate};
use crate::domain::attempt::{AttemptId, AttemptState};
use crate::domain::decide::{Input, LISTING_LAG, Opening, PullLook};
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::{Activity, Plan, Reported, Results, Standing, TemporaryPull, Tidying, WaitingRule};
use crate::domain::repo;
use crate::simulator::story::{Call, Ending, Repo, Setting};
use crate::simulator::world::World;
use crate::simulator::world::platforms::Order;
use crate::simulator::world::pulls::Report;

pub fn plan(world: &World, repo: repo::Repo) -> Plan {
    let expect = if world.has(Setting::Expects) { vec!["travis".into(), "build".into()] } else { Vec::new() };
    let waiting = WaitingRule { expect, quiet_period: Duration::from_secs(50) };
    Plan { repo, replicated_branch: None, title: String::new(), body: String::new(), waiting }
}

impl Handle {
    fn pull(&self, id: AttemptId) -> Option<(TemporaryPull, Order)> {
        self.with(|site| {
            let (request, attempt) = site.state.attempt(id)?;
            Some((attempt.pull.as_deref()?.clone(), translate::order(request, attempt)))
        })
    }

    pub(super) fn is_pull(&self, id: AttemptId) -> bool {
        self.pull(id).is_some()
    }

    /// No refusal is the author's doing, so the job is parked.
    async fn ask_mirror<T>(&self, call: Call, serve: impl FnOnce(&mut World) -> T) -> Result<T, Error> {
        let answer = self.ask(Repo::First, call, serve).await;
        answer.map_err(|error| if error == Error::Permanent { Error::Parked } else { error })
    }

    pub(super) async fn open_pull(&self, id: AttemptId) -> Outcome {
        let (Some(attempt), Some((pull, _))) = (self.attempt(id), self.pull(id)) else { return Ok(()) };
        let opened =
            |number: usize| Input::Opened { attempt: id, number: number as u64, url: "pull".into(), timing: TIMING };
        if attempt.state == AttemptState::Unsure {
            if self.with(|site| site.now()) < attempt.due {
                return Ok(());
            }
            let found = self.ask_mirror(Call::Search, |world| world.find_pull(&pull.branch)).await?;
            self.commit(found.map_or(Input::NotOpened(id), opened)).await;
        }
        let mut older = Vec::new();
        if let Some((_, order)) = self.pull(id).filter(|_| pull.tidying == Tidying::NotNeeded) {
            older = self.ask_mirror(Call::Poll, |world| results(world, order.patchset, None)).await?;
        }
        self.look_if_due(id).await?;
        if !self.is_in(id, AttemptState::Waiting) {
            return Ok(());
        }
        self.commit(Input::Opening(Opening { attempt: id, older, rival: None, timing: TIMING })).await;
        let Some((_, order)) = self.pull(id).filter(|_| self.is_in(id, AttemptState::Unsure)) else { return Ok(()) };
        let sent = async {
            if !self.ask_mirror(Call::MakeBranch, |world| world.make_branch(&pull.branch, order)).await? {
                return Err(Error::Temporary);
            }
            self.ask_mirror(Call::Dispatch, |world| world.open_pull(&pull.branch, order)).await?.ok_or(Error::Temporary)
        };
        let sent = sent.await;
        let listed_by = self.with(|site| site.now()) + LISTING_LAG;
        self.commit(match sent {
            Ok(number) => opened(number),
            Err(Error::Unanswered) => Input::Unanswered { attempt: id, listed_by },
            Err(_) => Input::NotSent(id),
        })
        .await;
        sent.map(drop)
    }

    pub(super) async fn poll_pull(&self, id: AttemptId) -> Outcome {
        let (Some(attempt), Some((pull, order))) = (self.attempt(id), self.pull(id)) else { return Ok(()) };
        let (asked, number) = (self.with(|site| site.now()), pull.number.unwrap_or_default() as usize);
        let look = |world: &mut World| (results(world, order.patchset, Some(number)), standing(world, number));
        let (reported, standing) = self.ask_mirror(Call::Poll, look).await?;
        let (results, hints) = (Results { reported, activity: Activity::None }, attempt.hints.count);
        self.commit(Input::PullPolled(PullLook {
            attempt: id,
            asked,
            standing,
            results,
            waiting: None,
            hints,
            timing: TIMING,
        }))
        .await;
        Ok(())
    }

    pub(super) async fn tidy(&self, id: AttemptId) -> Outcome {
        let (Some((pull, _)), asked) = (self.pull(id), self.with(|site| site.now())) else { return Ok(()) };
        self.ask_mirror(Call::Cancel, |world| world.tidy(&pull.branch)).await?;
        self.commit(Input::Tidied(id, asked)).await;
        Ok(())
    }
}

/// With a conflict, all that does run passes.
fn standing(world: &World, pull: usize) -> Standing {
    let run = world.run_of(pull);
    match run.ending {
        Some(Ending::Unclear) if world.now < run.ends + 100_000 => Standing::Unchecked,
        Some(Ending::Unclear) => Standing::Conflict,
        _ if run.has_vanished(world.now) => Standing::Closed,
        _ => Standing::Mergeable,
    }
}

fn results(world: &World, patchset: usize, own: Option<usize>) -> Vec<Reported> {
    let reported = |report: &Report| Reported {
        name: report.name.into(),
        origin: String::new(),
        id: (report.at as u64 * 1000 + report.pull as u64) * 2 + u64::from(report.ending.is_some()),
        status: match report.ending {
            None if world.run_of(report.pull).ending == Some(Ending::Manual) => RunStatus::Manual,
            None => RunStatus::Running,
            Some(Ending::Fails) => RunStatus::Failed,
            Some(Ending::TimesOut | Ending::Vanishes) => RunStatus::Cancelled,
            Some(Ending::SkipsAll) => RunStatus::Skipped,
            Some(Ending::Passes | Ending::Manual | Ending::Unclear) => RunStatus::Passed,
        },
        url: Some(format!("build {}", report.pull)),
        took: None,
        may_fail: false,
        is_whole_run: false,
        findings: None,
    };
    world.reports_on(patchset, own).iter().map(reported).collect()
}
