//! One turn at one task: ask the services, then write all that follows in a single transaction.

use std::rc::Rc;

use tracing::Instrument;

use super::retry::{self, Patience};
use super::{Setup, admit, follow, post, settle, start, survey};
use crate::clock;
use crate::domain::event::Event;
use crate::domain::selection::Purpose;
use crate::http::{Class, RequestError};
use crate::platform::{Ask, Urgency};
use crate::problem::Problem;
use crate::secret::scrub;
use crate::store::{Holder, Level, Note, Outcome, Record, RunState, Stage, Status, Store, Stored, Task, TaskId, Work};
use crate::text::{excerpt, one_line};
use crate::time::Time;

/// Enough of a long list to recognise it by.
const NAMES_SHOWN: usize = 20;

/// What becomes of the task.
pub enum Next {
    Done,
    Failed(Problem),
    /// Nothing is wrong; look again then.
    At(Time),
    Hold {
        until: Time,
        why: Problem,
    },
    /// Until the task ahead in its line is out of the way.
    Blocked,
}

/// Why a task is no longer wanted.
pub struct Overtaken {
    pub why: String,
    pub by_abandoning: bool,
}

pub struct Step {
    pub store: Rc<Store>,
    pub record: Record,
    pub task: Task,
    holder: Holder,
    setup: Result<Rc<Setup>, Problem>,
    stage: Stage,
    notes: Vec<Note>,
    spawned: Vec<Work>,
}

/// Takes the next step of a claimed task. A time means that its neighbours need not try before then.
pub async fn take(
    store: Rc<Store>,
    setup: Result<Rc<Setup>, Problem>,
    holder: Holder,
    id: TaskId,
) -> Stored<Option<Time>> {
    let task = store.task(id)?;
    let record = store.event(task.event)?;
    let span = tracing::info_span!("event", cid = record.cid.as_str(), logger = record.notice.hook.logger());
    let step =
        Step { store, record, stage: task.work.stage(), task, holder, setup, notes: Vec::new(), spawned: Vec::new() };
    step.take().instrument(span).await
}

impl Step {
    async fn take(mut self) -> Stored<Option<Time>> {
        if self.store.is_behind(&self.task, &self.record)? {
            // The line may clear before the transaction begins.
            return self.conclude(|step| Ok(step.wait_in_line()?.unwrap_or(Next::At(clock::now()))));
        }
        let setup = match self.setup.clone() {
            Ok(setup) => setup,
            Err(problem) => return self.conclude(|_| Err(problem.into())),
        };
        let outcome = match self.task.work.clone() {
            Work::Admit => {
                let findings = admit::inquire(&mut self, &setup).await;
                return self.conclude(|step| admit::decide(step, &setup, findings?));
            }
            Work::Survey { route, .. } => {
                let sightings = survey::look(&self, &setup, &route).await;
                return self.conclude(|step| survey::decide(step, &setup, route, sightings?));
            }
            Work::Post(post) => post::post(&mut self, &setup, post).await,
            Work::Run(mut run) => {
                let outcome = match self.stage {
                    Stage::Start => start::start(&mut self, &setup, &mut run).await,
                    _ => follow::follow(&mut self, &setup, &mut run).await,
                };
                return self.conclude(|step| {
                    step.task.work = Work::Run(run.clone());
                    follow::schedule(step, &setup, &run, outcome?)
                });
            }
        };
        self.conclude(|_| outcome)
    }

    /// Runs `decide` and saves its result together. If it fails, none of its writes stay, and the fault decides.
    fn conclude(mut self, decide: impl FnOnce(&mut Self) -> Result<Next, RequestError>) -> Stored<Option<Time>> {
        let (store, noted, before) = (self.store.clone(), self.notes.len(), self.task.clone());
        let decided = store.atomically(|| {
            let next = decide(&mut self)?;
            self.apply(next, clock::now());
            Ok::<_, RequestError>(self.save()?)
        });
        let mut pause = None;
        if let Err(fault) = decided {
            self.notes.truncate(noted);
            self.spawned.clear();
            self.task = Task { work: self.task.work, ..before };
            pause = self.suffer(&fault, clock::now());
            store.atomically(|| self.save())?;
        }
        for Note { level, text, .. } in &self.notes {
            match level {
                Level::Info => tracing::info!("{text}"),
                Level::Warning => tracing::warn!("{text}"),
                Level::Error => tracing::error!("{text}"),
            }
        }
        Ok(pause)
    }

    fn apply(&mut self, next: Next, now: Time) {
        let (status, due, trouble) = match next {
            Next::Done => (Status::Done, None, None),
            Next::Failed(trouble) => {
                self.error(format!("{}: {trouble}", self.task.work.describe()));
                (Status::Failed, None, Some(trouble))
            }
            Next::At(due) => (Status::Waiting, Some(due), None),
            Next::Hold { until, why } => (Status::Held, Some(until), Some(why)),
            Next::Blocked => (Status::Blocked, None, None),
        };
        if !status.is_open() || self.task.work.stage() != self.stage {
            self.task.since = now;
        }
        (self.task.status, self.task.due, self.task.trouble, self.task.attempts) = (status, due, trouble, 0);
    }

    fn suffer(&mut self, fault: &RequestError, now: Time) -> Option<Time> {
        let stage = self.task.work.stage();
        let patience = Patience::of(self.setup.as_ref().ok().map(|setup| setup.settings()), stage);
        let is_news = self.task.trouble.as_ref().is_none_or(|known| known.hint != fault.problem.hint);
        // A store in memory goes with this process, so there is no later to wait for.
        let can_wait = self.store.is_durable();
        let again = can_wait.then(|| retry::again(fault, &mut self.task, patience, now, fastrand::f64())).flatten();
        let Some(again) = again else {
            if let Work::Run(run) = &mut self.task.work {
                run.is_forbidden = fault.is(403);
                run.state = RunState::Ended(match (stage, fault.class) {
                    (Stage::Start, Class::Permanent) => Outcome::Refused,
                    (Stage::Start, _) => Outcome::Undelivered,
                    _ => Outcome::Lost,
                });
            }
            let trouble = if can_wait { retry::last_word(fault, &self.task, now) } else { fault.problem.clone() };
            self.apply(Next::Failed(trouble), now);
            return None;
        };
        let what = self.task.work.describe();
        match fault.class {
            Class::Setup if is_news => self.error(format!("{what}: {fault} (parked until that is mended)")),
            Class::Paced(_) | Class::RateLimited(_) if is_news => self.warn(format!("{what}: {fault}")),
            Class::Temporary | Class::Unknown if stage.is_dispatch() || is_news => {
                self.warn(format!(
                    "{what}: {} (attempt {}; the next is at {again})",
                    fault.problem.message, self.task.attempts
                ));
            }
            _ => {}
        }
        let is_shared = matches!(fault.class, Class::Paced(_) | Class::RateLimited(_)) || fault.is(401);
        // Polls are paced apart from the cancellations that share their stage.
        (is_shared && stage != Stage::Follow && !self.task.work.lane().is_empty()).then_some(again)
    }

    fn save(&mut self) -> Stored<()> {
        self.store.save(&self.task, &self.record, self.holder, None)?;
        let now = clock::now();
        for work in self.spawned.drain(..) {
            self.store.add(&self.record, work, now)?;
        }
        if self.stage != Stage::Post && (!self.task.status.is_open() || self.task.work.stage() != self.stage) {
            settle::settle(self, now)?;
        }
        self.notes.iter().try_for_each(|note| self.store.note(self.record.id, note))
    }

    /// Saves the task mid-step, keeping the claim.
    pub fn checkpoint(&mut self, work: Work) -> Stored<()> {
        self.task.work = work;
        self.store.save(&self.task, &self.record, self.holder, Some(self.holder))
    }

    pub fn wait_in_line(&self) -> Stored<Option<Next>> {
        Ok(self.store.is_behind(&self.task, &self.record)?.then_some(Next::Blocked))
    }

    pub fn spawn(&mut self, work: Work) {
        self.spawned.push(work);
    }

    pub fn setup(&self) -> Option<Rc<Setup>> {
        self.setup.clone().ok()
    }

    /// The event, which every task but admission can count on.
    pub fn event(&self) -> Result<Event, RequestError> {
        let incomplete =
            || RequestError::new(Class::Permanent, "the stored event is incomplete", "start it with `g2p dispatch`");
        self.record.event().ok_or_else(incomplete)
    }

    /// Any answer from after the task became due is as good as our own.
    pub fn ask<'a>(&self, repo: &'a str, urgency: Urgency) -> Ask<'a> {
        Ask { repo, since: self.task.due.unwrap_or_default().max(self.task.since), urgency }
    }

    pub fn overtaken(&self, purpose: Purpose) -> Stored<Option<Overtaken>> {
        let notice = &self.record.notice;
        let Some(change) = notice.number.filter(|_| purpose != Purpose::Merge) else { return Ok(None) };
        if self.store.is_abandoned_after(change, self.record.id)? {
            return Ok(Some(Overtaken { why: "the change was abandoned".into(), by_abandoning: true }));
        }
        let is_newer = |newest: &_| purpose == Purpose::Verify && notice.patchset.is_some_and(|own| own < *newest);
        let newer = self.store.newest_verified(change)?.filter(is_newer);
        Ok(newer.map(|newer| Overtaken { why: format!("patch set {newer} replaces it"), by_abandoning: false }))
    }

    pub fn info(&mut self, text: impl AsRef<str>) {
        self.note(Level::Info, text.as_ref());
    }

    pub fn warn(&mut self, text: impl AsRef<str>) {
        self.note(Level::Warning, text.as_ref());
    }

    fn error(&mut self, text: impl AsRef<str>) {
        self.note(Level::Error, text.as_ref());
    }

    fn note(&mut self, level: Level, text: &str) {
        self.notes.push(Note { at: clock::now(), level, text: excerpt(&one_line(&scrub(text)), 100_000) });
    }

    /// One note per reason. A dry run names everything; the history only the first few of thousands.
    pub fn pass_over(&mut self, place: &str, items: Vec<(String, String)>) {
        let mut by_reason = std::collections::BTreeMap::<_, Vec<_>>::new();
        items.into_iter().for_each(|(name, why)| by_reason.entry(why).or_default().push(name));
        let shown = if self.setup().is_some_and(|setup| setup.mode.is_dry()) { usize::MAX } else { NAMES_SHOWN };
        for (why, mut names) in by_reason.into_iter().take(shown) {
            let more = names.len().checked_sub(shown).filter(|more| *more > 0).map(|more| format!(" and {more} more"));
            names.truncate(shown);
            self.info(format!("passed over {}{} in {place}: {why}", names.join(", "), more.unwrap_or_default()));
        }
    }
}
