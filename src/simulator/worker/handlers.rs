//! The jobs, as src/handlers runs them: fetch, decide, commit.

use std::time::Duration;

use super::calls::Error;
use super::{Handle, translate};
use crate::domain::attempt::{Attempt, AttemptId, AttemptState};
use crate::domain::comments::CommentId;
use crate::domain::decide::{Discovered, Input, LISTING_LAG, Timing, Waiting};
use crate::domain::event::{EventId, Hook};
use crate::domain::jobs::Job;
use crate::domain::lookup::{ChangeLookup, Look, Replication};
use crate::domain::route::Source;
use crate::problem::Problem;
use crate::simulator::story::{Call, Outage};
use crate::simulator::world::{MINUTE, Millis, SECOND};

pub const TIMING: Timing = Timing { poll_interval: Duration::from_secs(30), deadline: Duration::from_hours(6) };
const PATIENCE: Millis = 20 * MINUTE;
const WAITING: Waiting =
    Waiting { for_replication: Duration::from_secs(20), give_up_after: Duration::from_millis(PATIENCE as u64) };
const STALLS_AFTER: Millis = 5 * MINUTE;

pub type Outcome = Result<(), Error>;

impl Handle {
    pub(super) async fn run_job(self, job: Job) {
        let outcome = match &job {
            Job::Admit(event) => self.admit(*event).await,
            Job::Discover(event, source) => self.discover(*event, source).await,
            Job::Start(id) if self.is_pull(*id) => self.open_pull(*id).await,
            Job::Poll(id) if self.is_pull(*id) => self.poll_pull(*id).await,
            Job::Tidy(id) => self.tidy(*id).await,
            Job::Start(id) => self.start(*id).await,
            Job::Poll(id) => self.follow(*id).await,
            Job::Cancel(id) => self.cancel(*id).await,
            Job::Vote => self.vote().await,
            Job::Comment(id) => self.comment(*id).await,
            Job::Findings(event) => self.findings(*event).await,
        };
        let retry = match outcome {
            Ok(()) => None,
            Err(error) => self.handle_failure(&job, error).await,
        };
        self.with(|site| {
            site.queue.finish(&job);
            if let Some(row) = site.queue.row(&job) {
                row.due = row.due.map(|due| due.max(retry.unwrap_or(due)));
                row.failing_since = row.failing_since.filter(|_| retry.is_some());
            }
        });
    }

    /// Returns when to try again.
    async fn handle_failure(&self, job: &Job, error: Error) -> Option<Millis> {
        let (now, policy) = self.with(|site| (site.world.now, translate::policy(&site.world)));
        self.with(|site| site.tell(|| format!("  {} fails: {error:?}", translate::job_name(job))));
        let since = self.with(|site| site.queue.row(job).map(|row| *row.failing_since.get_or_insert(now)))?;
        let (job, problem) = (job.clone(), Problem::failed(format!("{error:?}"), "mend it"));
        if error == Error::Permanent || now - since >= PATIENCE {
            self.with(|site| {
                let record = &mut site.world.record;
                match job {
                    Job::Vote => record.is_vote_given_up = true,
                    Job::Comment(_) => record.has_lost_comment = true,
                    Job::Poll(_) | Job::Cancel(_) => record.has_lost_track = true,
                    _ => {}
                }
            });
            self.commit(Input::GaveUp { job, problem, policy: Some(policy) }).await;
            return None;
        }
        let pause = match error {
            Error::RateLimit | Error::Parked => 2 * MINUTE,
            _ => (now - since).clamp(SECOND, 5 * MINUTE),
        };
        if job == Job::Vote {
            self.with(|site| site.world.excuse_vote(pause));
        }
        if error == Error::Parked || now - since >= STALLS_AFTER {
            self.commit(Input::Stalled { job, problem, policy }).await;
        }
        Some(now + pause)
    }

    pub(super) async fn sweep(self) {
        match self.look(Call::Look).await {
            Ok(look) if look.found.facts().is_some() => self.commit(Input::Looked(look)).await,
            _ => {}
        }
    }

    async fn look(&self, call: Call) -> Result<Look, Error> {
        let asked = self.with(|site| site.now());
        let found = self.ask_gerrit(call, |world| {
            if call == Call::LookToVote {
                world.record.looked_to_vote = world.now;
            }
            translate::lookup(world)
        });
        Ok(Look { asked, found: found.await? })
    }

    /// Only a refused password is an error, and only if the change is not public.
    async fn look_to_start(&self) -> Result<Look, Error> {
        let asked = self.with(|site| site.now());
        match self.look(Call::Look).await {
            Ok(look) => Ok(look),
            Err(Error::Parked) => {
                let look = self.ask_gerrit(Call::LookAnonymously, |world| translate::lookup(world)).await;
                look.ok().filter(|found| !found.is_private()).map(|found| Look { asked, found }).ok_or(Error::Parked)
            }
            Err(_) => {
                self.with(|site| site.world.excuse_failed_look());
                Ok(Look { asked, found: ChangeLookup::Failed })
            }
        }
    }

    async fn admit(&self, event: EventId) -> Outcome {
        // The state is read once, and may have moved on by the time that Gerrit answers.
        let state = self.with(|site| site.state.clone());
        let Some(request) = state.request(event) else { return Ok(()) };
        if self.with(|site| site.world.suffers(Outage::BrokenIni)) {
            return Err(Error::Parked);
        }
        let trigger = request.trigger.clone().or_else(|| translate::trigger(&request.notice));
        let look = if request.notice.hook == Hook::ChangeMerged && request.notice.patchset.is_some() {
            Look { asked: self.with(|site| site.now()), found: ChangeLookup::NotAsked }
        } else {
            self.look_to_start().await?
        };
        let admission = self.with(|site| translate::admission(&site.world, &state, request, trigger, look));
        self.commit(Input::Admit(Box::new(admission.ok_or(Error::Temporary)?))).await;
        Ok(())
    }

    async fn discover(&self, event: EventId, source: &Source) -> Outcome {
        let Some((asked, released, notice, discovery)) = self.with(|site| {
            let request = site.state.request(event)?;
            let discovery = request.discoveries.iter().find(|discovery| discovery.route.source == *source)?;
            Some((site.now(), request.released, request.notice.clone(), discovery.clone()))
        }) else {
            return Ok(());
        };
        let place = translate::place(source);
        let replication =
            self.ask(place.mirror, Call::AskReplication, |world| translate::replication(world, place.mirror, &notice));
        let replication = match replication.await {
            // Where we are never told, runs start unchecked. The oracle allows that only while replication works.
            Err(Error::Permanent) if !self.with(|site| site.world.suffers(Outage::NoReplication(place.mirror))) => {
                Replication::CannotTell(Problem::failed("no access to refs", "mend it"))
            }
            answer => answer?,
        };
        let mut listing = None;
        if replication != Replication::Lacking || discovery.needs_listing(released, WAITING, asked) {
            let branch = translate::branch(&discovery.route.branch);
            listing = Some(self.ask(place.repo, Call::List, |world| translate::listing(world, place, branch)).await?);
        }
        let (route, is_expected) = (discovery.route, self.with(|site| site.world.exists(place.repo)));
        let found = Discovered { event, route, asked, listing, replication, is_expected, waiting: WAITING };
        self.commit(Input::Discovered(Box::new(found))).await;
        Ok(())
    }

    pub(super) fn attempt(&self, id: AttemptId) -> Option<Attempt> {
        self.with(|site| site.state.attempt(id).map(|(_, attempt)| attempt.clone()))
    }

    pub(super) fn is_in(&self, id: AttemptId, state: AttemptState) -> bool {
        self.with(|site| site.state.attempt(id).is_some_and(|(_, attempt)| attempt.state == state))
    }

    async fn search(&self, attempt: &Attempt) -> Outcome {
        let (repo, file) = translate::workflow(&attempt.choice);
        let (runs, outcome) = match self.ask(repo, Call::Search, |world| translate::runs(world, repo, file)).await {
            Ok(runs) => (Some(runs), Ok(())),
            Err(Error::Permanent) if attempt.awaits_start() => {
                self.with(|site| site.world.record.refused_searches += 1);
                (Some(Vec::new()), Ok(()))
            }
            Err(error @ (Error::Temporary | Error::Unanswered)) if attempt.awaits_start() => (None, Err(error)),
            Err(error) => return Err(error),
        };
        self.with(|site| site.world.record.failed_searches += usize::from(runs.is_none()));
        self.commit(Input::Searched { attempt: attempt.id, runs, timing: TIMING }).await;
        if self.is_in(attempt.id, AttemptState::Unsure) { outcome } else { Ok(()) }
    }

    pub(super) async fn look_if_due(&self, id: AttemptId) -> Outcome {
        if self
            .with(|site| site.state.attempt(id).is_some_and(|(request, _)| site.state.needs_look(request, site.now())))
        {
            self.commit(Input::Looked(self.look_to_start().await?)).await;
        }
        Ok(())
    }

    async fn start(&self, id: AttemptId) -> Outcome {
        if let Some(attempt) = self.attempt(id).filter(|attempt| attempt.state == AttemptState::Unsure) {
            if self.with(|site| site.now()) < attempt.due {
                return Ok(());
            }
            self.search(&attempt).await?;
        }
        if !self.is_in(id, AttemptState::Waiting) {
            return Ok(());
        }
        self.look_if_due(id).await?;
        self.commit(Input::Sending(id)).await;
        let order =
            self.with(|site| site.state.attempt(id).map(|(request, attempt)| translate::order(request, attempt)));
        let Some(order) = order.filter(|_| self.is_in(id, AttemptState::Unsure)) else { return Ok(()) };
        let answer = self.ask(order.source.repo, Call::Dispatch, |world| translate::dispatch(world, order)).await;
        let (input, outcome) = match answer {
            Ok(dispatch) => (Input::Sent(id, dispatch, TIMING), Ok(())),
            Err(Error::Unanswered) => {
                self.with(|site| site.world.record.unanswered_starts += 1);
                let listed_by = self.with(|site| site.now()) + LISTING_LAG;
                (Input::Unanswered { attempt: id, listed_by }, Err(Error::Unanswered))
            }
            Err(error) => (Input::NotSent(id), Err(error)),
        };
        self.commit(input).await;
        outcome
    }

    async fn follow(&self, id: AttemptId) -> Outcome {
        if let Some(attempt) = self.attempt(id).filter(|attempt| attempt.link.is_none()) {
            self.search(&attempt).await?;
        }
        let Some(Attempt { link: Some(link), choice, hints, .. }) = self.attempt(id) else { return Ok(()) };
        let (repo, _) = translate::workflow(&choice);
        let progress = self.ask(repo, Call::Poll, |world| translate::progress(world, link.id)).await?;
        self.commit(Input::Polled { attempt: id, progress, hints: hints.count, timing: TIMING }).await;
        Ok(())
    }

    async fn cancel(&self, id: AttemptId) -> Outcome {
        self.follow(id).await?;
        if let Some(Attempt { state: AttemptState::Started, link: Some(link), choice, .. }) = self.attempt(id) {
            let (repo, _) = translate::workflow(&choice);
            self.ask(repo, Call::Cancel, |world| world.cancel(link.id as usize)).await?;
            self.commit(Input::CancelSent(id, TIMING)).await;
        }
        Ok(())
    }

    async fn vote(&self) -> Outcome {
        self.commit(Input::LookedToVote(self.look(Call::LookToVote).await?)).await;
        let Some(ballot) = self.with(|site| site.state.vote.sending.clone().filter(|_| site.state.vote.may_send))
        else {
            return Ok(());
        };
        let patchset = translate::number(ballot.patchset);
        let post = self
            .ask_gerrit(Call::PostVote, |world| (!world.is_hidden()).then(|| world.post_vote(patchset, ballot.value)));
        match post.await? {
            Some(true) => self.commit(Input::Voted { label: "Verified".into() }).await,
            Some(false) => return Err(Error::Temporary),
            None => self.commit(Input::PostHidden).await,
        }
        Ok(())
    }

    async fn comment(&self, id: CommentId) -> Outcome {
        let Some((comment, patchset)) = self.with(|site| {
            let comment = site.state.comments.iter().find(|comment| comment.id == id)?;
            let patchset = site.state.request(comment.event)?.notice.patchset;
            Some((comment.clone(), patchset.map_or(site.world.gerrit.current(), translate::number)))
        }) else {
            return Ok(());
        };
        let asked = self.with(|site| site.now());
        let look = self.ask_gerrit(Call::FindComment, |world| {
            let is_there = world.gerrit.comments.iter().any(|posted| posted.tag == comment.mark);
            (translate::lookup(world), comment.is_unsure && is_there)
        });
        let (found, has_arrived) = look.await?;
        let mut is_visible = found.facts().is_some();
        self.commit(Input::Looked(Look { asked, found })).await;
        if is_visible && !has_arrived {
            if self.with(|site| site.state.job(&Job::Comment(id)).is_none_or(|planned| planned.due().is_none())) {
                return Ok(());
            }
            self.commit(Input::Commenting(id)).await;
            let subject = translate::subject(&comment.topic);
            let post = self.ask_gerrit(Call::PostComment, |world| {
                (!world.is_hidden()).then(|| world.post_comment(subject, &comment.mark, patchset))
            });
            is_visible = post.await?.is_some();
        }
        self.commit(if is_visible { Input::Commented(id) } else { Input::PostHidden }).await;
        Ok(())
    }

    async fn findings(&self, event: EventId) -> Outcome {
        let is_visible = self.ask_gerrit(Call::PostFindings, |world| !world.is_hidden()).await?;
        self.commit(if is_visible { Input::FindingsDone(event) } else { Input::PostHidden }).await;
        Ok(())
    }
}
