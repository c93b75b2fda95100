//! The worker around the core: a store, a queue, and jobs that overlap on a virtual clock.
//!
//! A job is a future that sleeps until a moment of that clock, and a crash drops them all.

mod calls;
mod handlers;
mod pulls;
mod queue;
mod translate;

use std::cell::RefCell;
use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use queue::Queue;

use super::oracle::{Shown, Violation};
use super::story::{Call, Step, Story};
use super::world::gerrit::{Happening, Status};
use super::world::{Delivery, MINUTE, Millis, SECOND, World};
use crate::domain::change::{ChangeState, ChangeStatus};
use crate::domain::decide::{Effect, Input, decide};
use crate::domain::event::EventId;
use crate::domain::jobs::{Job, Schedule};
use crate::time::Time;

const SWEEP_INTERVAL: Millis = 30 * SECOND;
/// After faults have stopped, only what waits for a hidden or unready change may take longer.
const LONGEST_ENDING: Millis = 180 * MINUTE;
/// More commits than this within a second, or in all, are a loop.
const MOST_COMMITS_AT_ONCE: usize = 1000;
const MOST_COMMITS: usize = 200_000;

/// All that outlives a crash.
pub struct Site {
    world: World,
    state: ChangeState,
    queue: Queue,
    last_event: i64,
    /// What happened, in words. `None` while nobody is going to read it.
    log: Option<Vec<String>>,
    /// The call that has been served last.
    served: Option<Call>,
    /// When the job that was polled last is to be polled again.
    wake: Millis,
    is_crashing: bool,
    commits_until_crash: Option<u8>,
    repeats_input: bool,
    commits: usize,
    /// The second of the last commit, and how many it has had.
    burst: (Millis, usize),
}

/// A job's way to the site.
#[derive(Clone)]
struct Handle(Rc<RefCell<Site>>);

struct Task {
    /// `None` for the sweep.
    job: Option<Job>,
    wake: Millis,
    future: Pin<Box<dyn Future<Output = ()>>>,
}

struct Worker {
    site: Handle,
    tasks: Vec<Task>,
    next_sweep: Millis,
}

/// Plays a story, stops the faults, lets the worker come to rest, and retries what it gave up.
pub fn play(story: &Story, log: Option<&mut Vec<String>>) -> Result<(), Violation> {
    let site = Handle(Rc::new(RefCell::new(Site::new(story, log.is_some()))));
    let mut worker = Worker { site: site.clone(), tasks: Vec::new(), next_sweep: SWEEP_INTERVAL };
    story.steps.iter().for_each(|step| worker.take(*step));

    site.with(|site| site.tell(|| "faults stop".into()));
    site.with(|site| site.world.stop_faults());
    worker.come_to_rest();
    site.with(|site| site.world.judge_silence(shown(&site.state)));
    if site.with(|site| shown(&site.state)) != Shown::NoFailure {
        worker.take(Step::Retry);
        worker.come_to_rest();
    }
    site.with(|site| {
        site.world.judge_ending(shown(&site.state));
        site.reload();
        if let Some(log) = log {
            log.append(site.log.get_or_insert_default());
        }
        site.world.record.violation.take().map_or(Ok(()), Err)
    })
}

fn shown(state: &ChangeState) -> Shown {
    let mut failed = state.jobs();
    failed.retain(|planned| matches!(planned.schedule, Schedule::Failed(_) | Schedule::Parked(..)));
    if failed.is_empty() {
        Shown::NoFailure
    } else if failed.iter().all(|planned| matches!(planned.job, Job::Comment(_))) {
        Shown::FailedComments
    } else {
        Shown::FailedWork
    }
}

impl Worker {
    fn take(&mut self, step: Step) {
        let now = self.site.with(|site| {
            site.tell(|| format!("{step:?}"));
            site.served = None;
            site.world.now
        });
        match step {
            Step::Wait(seconds) => self.run(now + seconds * SECOND, |_| false),
            Step::Until(call) => self.run(now + MINUTE, |site| site.served == Some(call)),
            // A look that is under way may be slow, or fail, and so put off the one that the webhook calls for.
            Step::RunAgain(..) if self.tasks.iter().any(|task| matches!(task.job, Some(Job::Poll(_)))) => {}
            Step::RunAgain(..) => {
                self.site.with(|site| site.take(step));
                self.run(now + SECOND, |_| false);
            }
            Step::Crash => self.crash(),
            Step::MonthPasses if !self.tasks.is_empty() => {}
            _ => self.site.with(|site| site.take(step)),
        }
    }

    fn come_to_rest(&mut self) {
        let now = self.site.with(|site| site.world.now);
        // What is held looks again within five minutes, and so does the sweep.
        self.run(now + 6 * MINUTE, |_| false);
        self.run(now + LONGEST_ENDING, Site::is_at_rest);
        self.site.with(|site| {
            if !site.is_at_rest() {
                site.world.blame("no endless work", format!("{:?} is still queued", site.queue.busy_job()));
            }
        });
    }

    /// Moves the clock from one thing that is due to the next.
    fn run(&mut self, until: Millis, is_done: impl Fn(&Site) -> bool) {
        while !self.site.with(|site| site.world.record.violation.is_some() || is_done(site)) {
            let now = self.site.with(|site| site.world.now);
            if let Some(at) = self.tasks.iter().position(|task| task.wake <= now) {
                self.poll(at);
            } else if let Some(delivery) = self.site.with(Site::next_delivery) {
                self.site.with(|site| site.ingest(&delivery));
            } else if let Some(job) = self.site.with(|site| site.queue.start_next(now)) {
                let future = Box::pin(self.site.clone().run_job(job.clone()));
                self.tasks.push(Task { job: Some(job), wake: now, future });
            } else if self.next_sweep <= now {
                self.next_sweep = now + SWEEP_INTERVAL;
                if self.site.with(|site| site.needs_sweep()) && self.tasks.iter().all(|task| task.job.is_some()) {
                    self.tasks.push(Task { job: None, wake: now, future: Box::pin(self.site.clone().sweep()) });
                }
            } else if now < until {
                let wakes = self.tasks.iter().map(|task| task.wake).fold(until.min(self.next_sweep), Millis::min);
                self.site.with(|site| site.advance(wakes));
            } else {
                return;
            }
            if self.site.with(|site| site.is_crashing) {
                self.crash();
            }
        }
    }

    fn poll(&mut self, at: usize) {
        let task = &mut self.tasks[at];
        match task.future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(()) => drop(self.tasks.remove(at)),
            Poll::Pending => task.wake = self.site.with(|site| site.wake),
        }
    }

    fn crash(&mut self) {
        self.tasks.clear();
        self.site.with(|site| {
            site.tell(|| "  the worker crashes".into());
            site.is_crashing = false;
            site.world.record.crashes += 1;
            site.queue.forget_running();
            site.reload();
        });
    }
}

impl Site {
    fn new(story: &Story, has_log: bool) -> Self {
        Self {
            world: World::new(&story.site),
            state: ChangeState::new(translate::key()),
            queue: Queue::default(),
            last_event: 0,
            log: has_log.then(Vec::new),
            served: None,
            wake: 0,
            is_crashing: false,
            commits_until_crash: None,
            repeats_input: false,
            commits: 0,
            burst: (0, 0),
        }
    }

    fn tell(&mut self, text: impl FnOnce() -> String) {
        if let Some(log) = self.log.as_mut().filter(|_| self.world.record.violation.is_none()) {
            log.push(format!("{:>9.2}  {}", self.world.now as f64 / 1000.0, text()));
        }
    }

    fn now(&self) -> Time {
        translate::time(self.world.now)
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::CrashAfterCommits(commits) => self.commits_until_crash = Some(commits),
            Step::MonthPasses if self.is_at_rest() && self.queue.next_due(self.world.now).is_none() => {
                if !self.needs_sweep() {
                    self.world.now += 31 * 24 * 60 * MINUTE;
                    self.world.judge_standing_vote();
                }
            }
            Step::RunAgain(back, ending, seconds) => {
                if let Some(id) = self.world.recent_run(back)
                    && self.world.run_again(id, ending, seconds)
                {
                    self.commit(translate::webhook(&self.world, id, false));
                }
            }
            Step::Webhook(back) => {
                if let Some(id) = self.world.recent_run(back) {
                    self.commit(translate::webhook(&self.world, id, true));
                }
            }
            Step::RepeatInput => self.repeats_input = true,
            Step::Retry => {
                self.world.record.retries += 1;
                self.world.record.last_retry = self.world.now;
                self.world.record.is_vote_given_up &= self.world.gerrit.status != Status::Open;
                self.commit(Input::Retry { since: Time::default() });
            }
            // A move there and back between two looks cannot be seen by anyone.
            Step::Move(branch) if branch.name() == self.state.branch => {}
            _ => {
                let branch = self.world.gerrit.branch;
                self.world.note_earned_votes();
                self.world.take(step);
                if self.world.gerrit.branch != branch {
                    self.world.record.moves += 1;
                }
            }
        }
    }

    /// To the next moment at which something is due, and `latest` at most.
    fn advance(&mut self, latest: Millis) {
        self.world.judge_standing_vote();
        self.world.judge_delay(|| shown(&self.state));
        let deliveries = self.world.deliveries.iter().map(|delivery| delivery.due);
        self.world.now = deliveries.chain(self.queue.next_due(self.world.now)).fold(latest, Millis::min);
        self.world.judge_standing_vote();
    }

    fn is_at_rest(&self) -> bool {
        self.world.deliveries.is_empty() && self.queue.busy_job().is_none() && !self.queue.has_due(self.world.now)
    }

    fn next_delivery(&mut self) -> Option<Delivery> {
        let at = self.world.deliveries.iter().position(|delivery| delivery.due <= self.world.now)?;
        Some(self.world.deliveries.remove(at))
    }

    fn ingest(&mut self, delivery: &Delivery) {
        self.tell(|| format!("  by {:?} comes {:?}", delivery.way, delivery.event));
        self.last_event += 1;
        let input = match delivery.event.what {
            Happening::Deleted => Input::Deleted,
            Happening::Opened => Input::Hint,
            _ => translate::arrival(&self.world, EventId(self.last_event), delivery),
        };
        self.commit(input);
    }

    fn needs_sweep(&self) -> bool {
        let (gerrit, state) = (&self.world.gerrit, &self.state);
        let is_listed = self.world.votes() && !self.world.is_hidden() && gerrit.status != Status::Deleted;
        let differs = gerrit.branch.name() != state.branch || translate::status(gerrit.status) != state.status;
        is_listed && differs && state.status != ChangeStatus::Merged && !state.requests.is_empty()
    }

    fn commit(&mut self, input: Input) {
        if std::mem::take(&mut self.repeats_input) {
            self.commit(input.clone());
            // The core keeps no id of an event's twin. The store's key against duplicates does.
            if matches!(input, Input::Arrived { id, .. } if self.state.request(id).is_none()) {
                return;
            }
        }
        let (state, effects) = decide(&self.state, input, self.now());
        self.state = state;
        for effect in effects {
            match effect {
                Effect::Schedule(planned) => self.queue.schedule(planned),
                Effect::Unschedule(job) => self.queue.unschedule(&job),
                Effect::Note { event, text, .. } => self.tell(|| format!("    event {}: {text}", event.0)),
                Effect::PassedOver { .. } => {}
            }
        }
        if !self.queue.holds(&self.state.jobs()) {
            self.world.blame("the queue follows the state", format!("{:#?}", self.state.jobs()));
        }

        let second = self.world.now / SECOND;
        self.burst = (second, if self.burst.0 == second { self.burst.1 + 1 } else { 1 });
        self.commits += 1;
        if self.burst.1 > MOST_COMMITS_AT_ONCE || self.commits > MOST_COMMITS {
            self.world.blame("no loop of jobs", format!("{:?} keeps coming due", self.queue.busy_job()));
        }
        self.is_crashing |= self.commits_until_crash == Some(0);
        self.commits_until_crash = self.commits_until_crash.and_then(|left| left.checked_sub(1));
    }

    /// Only what was stored survives.
    fn reload(&mut self) {
        let stored = serde_json::to_string(&self.state).expect("the state is written as JSON");
        let loaded: ChangeState = serde_json::from_str(&stored).expect("the state is read back");
        if loaded != self.state {
            self.world.blame("the state survives being stored", stored);
        }
        self.state = loaded;
    }
}

impl Handle {
    fn with<T>(&self, act: impl FnOnce(&mut Site) -> T) -> T {
        act(&mut self.0.borrow_mut())
    }

    async fn sleep(&self, span: Millis) {
        let until = self.with(|site| site.world.now + span);
        poll_fn(|_| {
            self.with(|site| {
                site.wake = until;
                if site.world.now < until || site.is_crashing { Poll::Pending } else { Poll::Ready(()) }
            })
        })
        .await;
    }

    /// A crash may follow any commit.
    async fn commit(&self, input: Input) {
        self.with(|site| site.commit(input));
        self.sleep(0).await;
    }
}
