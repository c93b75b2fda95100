//! The one process per state folder that works through the queue.

mod claiming;
mod direct;
mod events;
mod files;
pub mod foreground;
pub mod health;
pub mod import_health;
mod imports;
mod lock;
pub mod metrics;
mod services;
pub mod source_health;
mod webhooks;

use std::fs::File;
use std::io::Write;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::net::unix::pipe::Receiver;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinHandle;

use self::services::Services;
use crate::config::paths::Paths;
use crate::config::stamp::Stamps;
use crate::handlers::{self, Setup, sweep};
use crate::http::{Http, RequestError};
use crate::problem::Problem;
use crate::queue::Kind;
use crate::queue::executor::Executor;
use crate::site::locate;
use crate::sources::inbox::{self, Reader};
use crate::sources::ingest;
use crate::store::{Holder, Store, StoreError};
use crate::time::{HOUR, SECOND, Time};
use crate::wake::{self, Call};
use crate::{clock, logging};

/// Long enough to keep connections warm through a review's bursts.
const IDLE_LIFE: Duration = Duration::from_mins(5);
/// How often an idle worker looks at its files; with parked work, every second.
const IDLE_TICK: Duration = Duration::from_secs(30);
/// A drain stays for retries that are due this soon.
const DRAIN_HORIZON: Duration = Duration::from_secs(5);
const DRAIN_TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// Started by a hook; leaves when idle.
    Background,
    /// Stays until it is told to stop.
    Service,
    /// Leaves when nothing is due.
    Drain,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Stopped,
    /// Nothing was left to do. `relied_on` says that hooks have counted on a worker for what is due later.
    Idle {
        relied_on: bool,
    },
    /// The program's file has been replaced, or the settings name another store.
    Upgraded,
    /// Another worker is on the job.
    NotNeeded,
}

pub async fn work(paths: &Paths, style: Style, program: Stamps) -> Result<Ending, Problem> {
    let listen =
        |kind| signal(kind).map_err(|error| Problem::failed(format!("cannot catch signals: {error}"), "try again"));
    let mut signals = [listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?];
    let Some((mut lock, relied_on)) = lock::take(paths, style).await? else { return Ok(Ending::NotNeeded) };
    let _ = lock.set_len(0).and_then(|()| writeln!(lock, "{}", std::process::id()));
    logging::keep_worker_log(paths.worker_log());
    let mut last_problem = None;
    let store = loop {
        match Store::open_as_worker(paths).map_err(Problem::from) {
            Ok(store) => break Rc::new(store),
            Err(problem) if !Store::is_a_node(paths) => {
                tracing::error!(logger = "store", "{problem}; delivering directly, with no retry");
                direct::deliver_inbox(paths).await?;
                return Err(problem);
            }
            // Alone, this machine cannot know what the others have started. It waits for its settings to be mended.
            Err(problem) if style == Style::Drain => return Err(problem),
            Err(problem) if last_problem.as_ref() == Some(&problem) => {}
            Err(problem) => tracing::error!(logger = "store", "{}", last_problem.insert(problem)),
        }
        if is_stopped_within(SECOND, &mut signals).await {
            return Ok(Ending::Stopped);
        }
    };
    let mut worker = Worker {
        executor: Executor::default(),
        services: Services::default(),
        holder: None,
        is_outdone: false,
        next_beat: Time::default(),
        next_announcement: Time::default(),
        inbox: Reader::default(),
        sweep: None,
        last_sweep: clock::now(),
        setup: Err(Problem::usage("the configuration is not read yet", "wait")),
        stamps: None,
        http: Rc::default(),
        files_checked: Instant::now(),
        next_pruning: clock::now() + SECOND,
        paths,
        style,
        store,
        program,
        lock,
        signals,
        relied_on,
    };
    tracing::info!("worker {} started", std::process::id());
    let ending = worker.run().await;
    tracing::info!("worker {} ends", std::process::id());
    ending
}

struct Worker<'a> {
    paths: &'a Paths,
    style: Style,
    store: Rc<Store>,
    http: Rc<Http>,
    executor: Executor,
    services: Services,
    /// `None` until it has enlisted.
    holder: Option<Holder>,
    /// Another machine's settings can do more than ours, so the jobs are left to it.
    is_outdone: bool,
    next_beat: Time,
    next_announcement: Time,
    inbox: Reader,
    sweep: Option<JoinHandle<()>>,
    last_sweep: Time,
    setup: Result<Rc<Setup>, Problem>,
    /// Of the files that `setup` came from.
    stamps: Option<Stamps>,
    files_checked: Instant,
    next_pruning: Time,
    program: Stamps,
    lock: File,
    signals: [Signal; 2],
    relied_on: bool,
}

impl Worker<'_> {
    async fn run(&mut self) -> Result<Ending, Problem> {
        loop {
            let pipe = wake::listen(self.paths)?;
            let ending = self.serve(&pipe).await;
            // From here on, hooks start a successor. While the store is sick, they had better not.
            let pipe = ending.is_err().then_some(pipe);
            let stopped = self.stop().await;
            match ending {
                Ok(Ending::Idle { .. })
                    if !inbox::is_empty(self.paths) || self.store.has_due(&[Kind::Admit], clock::now())? => {}
                Ok(Ending::Idle { .. }) if self.style == Style::Background && self.store.has_work()? => {}
                Ok(ending) => {
                    stopped?;
                    self.holder.map_or(Ok(()), |holder| self.store.resign(holder))?;
                    return Ok(ending);
                }
                Err(problem) if self.style == Style::Drain || self.is_displaced() => return Err(problem),
                Err(problem) => {
                    tracing::error!("{problem}");
                    let pause = if self.store.is_shared() { SECOND } else { 5 * SECOND };
                    if is_stopped_within(pause, &mut self.signals).await {
                        return Ok(Ending::Stopped);
                    }
                    drop(pipe);
                    self.inbox = Reader::default();
                    if !self.store.is_shared() {
                        // The administrator may have put a new store in the sick one's place.
                        self.store = Rc::new(Store::open_as_worker(self.paths)?);
                        self.stamps = None;
                    }
                }
            }
        }
    }

    async fn serve(&mut self, pipe: &Receiver) -> Result<Ending, Problem> {
        // First, so that the services run while a shared store is down.
        if let Some(ending) = self.check_files()? {
            return Ok(ending);
        }
        let holder = self.store.enlist(self.paths, self.ability())?;
        self.holder = Some(holder);
        self.next_beat = Time::default();
        let began = clock::now();
        let (mut last_busy, mut was_called) = (began, false);
        loop {
            // A new event, and what `g2p retry` calls us for, always meet the files as they are now.
            let has_news = std::mem::take(&mut was_called) || !inbox::is_all_read(self.paths, &self.inbox);
            if (has_news || self.files_checked.elapsed() >= SECOND)
                && let Some(ending) = self.check_files()?
            {
                return Ok(ending);
            }
            self.take_inbox()?;
            let now = clock::now();
            let has_claimed = self.claim(holder, began, now)?;
            self.executor.fill(|ticket| handlers::run(self.store.clone(), self.setup.clone(), holder, ticket.id));
            let mut alarm = self.next_due(now)?.unwrap_or(now + IDLE_TICK);
            alarm = alarm.min(now + if self.store.has_parked()? { SECOND } else { IDLE_TICK });
            alarm = alarm.min(self.sweep_when_due(now).unwrap_or(alarm));
            if self.store.is_shared() {
                alarm = self.share_work(alarm, has_claimed, now)?;
            }
            if self.services.is_importing_once() {
                alarm = alarm.min(now + DRAIN_TICK);
            }
            if !self.executor.is_busy() || self.inbox.has_read_much() {
                self.flush()?;
            }
            if self.executor.is_busy() {
                last_busy = now;
            } else {
                let has_stayed = self.style == Style::Drain || now.since(last_busy) >= IDLE_LIFE;
                if now >= self.next_pruning && !self.store.prune(now)? {
                    self.next_pruning = now + HOUR;
                }
                if has_stayed && self.is_finished(now)? {
                    while self.store.prune(now)? {}
                    return Ok(Ending::Idle { relied_on: self.relied_on });
                }
                alarm = alarm.min(self.next_pruning);
            }
            let [terminate, interrupt] = &mut self.signals;
            tokio::select! {
                progress = self.executor.progress() => progress?,
                _ = pipe.readable() => {
                    // If we were woken on the hook's own core, let it exit first: Gerrit is waiting for that.
                    std::thread::yield_now();
                    let mut calls = [0; 4096];
                    let count = pipe.try_read(&mut calls).unwrap_or(0);
                    was_called = count > 0;
                    self.relied_on |= was_called;
                    if self.style == Style::Background && calls[..count].contains(&(Call::GiveWay as u8)) {
                        return Ok(Ending::NotNeeded);
                    }
                }
                () = self.store.announced() => {}
                () = tokio::time::sleep(alarm.since(clock::now())) => {}
                _ = terminate.recv() => return Ok(Ending::Stopped),
                _ = interrupt.recv() => return Ok(Ending::Stopped),
            }
        }
    }

    async fn stop(&mut self) -> Result<(), Problem> {
        self.executor.stop().await;
        if let Some(sweep) = self.sweep.take() {
            sweep.abort();
        }
        self.holder.map_or(Ok(()), |holder| self.store.release(holder))?;
        self.flush()
    }

    fn take_inbox(&mut self) -> Result<(), Problem> {
        let rejected = ingest::ingest(&self.store, self.paths, &mut self.inbox)?;
        Ok(rejected.set_aside(self.paths).map_err(StoreError::from)?)
    }

    /// The inbox is emptied only once what it held is on disk in the store.
    fn flush(&mut self) -> Result<(), Problem> {
        if !self.inbox.has_read_any() {
            return Ok(self.store.flush()?);
        }
        self.store.flush_all()?;
        if self.inbox.clear(self.paths).map_err(StoreError::from)? {
            let _ = std::fs::remove_file(ingest::delivered_file(self.paths));
        }
        Ok(())
    }

    /// Starts a sweep if it is time, and says when the next is. Only a vote can be left behind by a move.
    fn sweep_when_due(&mut self, now: Time) -> Option<Time> {
        let setup = self.setup.clone().ok().filter(|setup| setup.settings().policy().votes)?;
        let interval = setup.settings().report.poll_interval.max(2 * SECOND);
        if now >= self.last_sweep + interval {
            self.last_sweep = now;
            if self.sweep.as_ref().is_none_or(JoinHandle::is_finished) {
                self.sweep = Some(tokio::task::spawn_local(sweep_site(self.store.clone(), setup, self.paths.clone())));
            }
        }
        Some(self.last_sweep + interval)
    }

    fn next_due(&self, now: Time) -> Result<Option<Time>, Problem> {
        let due = self.store.next_due()?.into_iter().chain(self.executor.turns.next_resumption(now)).min();
        // The polls that a drain leaves alone stay due.
        Ok(due.map(|due| if self.style == Style::Drain { due.max(now + DRAIN_TICK) } else { due }))
    }

    fn is_finished(&self, now: Time) -> Result<bool, Problem> {
        Ok(match self.style {
            Style::Service => false,
            // It may be needed to take over from another machine.
            Style::Background if self.store.is_shared() || self.services.are_running() => false,
            Style::Background => !self.store.has_work()?,
            Style::Drain if self.services.is_importing_once() => false,
            Style::Drain => {
                let (kinds, horizon) = ([Kind::Admit, Kind::Discover, Kind::Start, Kind::Post], now + DRAIN_HORIZON);
                !self.store.has_due(&kinds, horizon)?
                    && self.executor.turns.next_resumption(now).is_none_or(|at| at > horizon)
            }
        })
    }
}

async fn is_stopped_within(pause: Duration, [terminate, interrupt]: &mut [Signal; 2]) -> bool {
    tokio::select! {
        () = tokio::time::sleep(pause) => false,
        _ = terminate.recv() => true,
        _ = interrupt.recv() => true,
    }
}

async fn sweep_site(store: Rc<Store>, setup: Rc<Setup>, paths: Paths) {
    let swept = async { sweep::sweep(&store, &locate(&setup.http, &setup.settings().gerrit, &paths, None)?).await };
    let swept: Result<(), RequestError> = swept.await;
    match swept {
        Ok(()) if store.has_due(&Kind::ALL, clock::now()).is_ok_and(|has_due| has_due) => {
            wake::call(&paths, Call::Work);
        }
        Ok(()) => {}
        Err(error) => tracing::debug!(logger = "gerrit", "cannot look for moved changes: {error}"),
    }
}
