//! The one process per state folder that works through the queue.

mod direct;
pub mod foreground;
pub mod health;
mod lock;

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::net::unix::pipe::Receiver;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinHandle;

use crate::config::Config;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::stamp::Stamps;
use crate::handlers::{self, Mode, Setup, lapse, sweep};
use crate::http::{Http, RequestError};
use crate::problem::Problem;
use crate::queue::executor::Executor;
use crate::queue::{Kind, Ticket};
use crate::site::locate;
use crate::sources::inbox::{self, Reader};
use crate::sources::ingest;
use crate::store::{Holder, Store, StoreError};
use crate::time::{HOUR, SECOND, Time};
use crate::wake::{self, Call, WORKER_LOCK};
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
    /// The program's file has been replaced.
    Upgraded,
    /// Another worker is on the job.
    NotNeeded,
}

pub async fn work(paths: &Paths, style: Style, program: Stamps) -> Result<Ending, Problem> {
    let listen =
        |kind| signal(kind).map_err(|error| Problem::failed(format!("cannot catch signals: {error}"), "try again"));
    let signals = [listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?];
    let Some((mut lock, relied_on)) = lock::take(paths, style).await? else { return Ok(Ending::NotNeeded) };
    let _ = lock.set_len(0).and_then(|()| writeln!(lock, "{}", std::process::id()));
    logging::keep_worker_log(paths.worker_log());
    let store = match Store::open_as_worker(paths) {
        Ok(store) => Rc::new(store),
        Err(error) => {
            let problem = Problem::from(error);
            tracing::error!(logger = "store", "{problem}; delivering directly, with no retry");
            direct::deliver_inbox(paths).await?;
            return Err(problem);
        }
    };
    let mut worker = Worker {
        executor: Executor::default(),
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
                Ok(ending) => return stopped.map(|()| ending),
                Err(problem) if self.style == Style::Drain || self.is_displaced() => return Err(problem),
                Err(problem) => {
                    tracing::error!("{problem}");
                    let [terminate, interrupt] = &mut self.signals;
                    tokio::select! {
                        () = tokio::time::sleep(5 * SECOND) => {}
                        _ = terminate.recv() => return Ok(Ending::Stopped),
                        _ = interrupt.recv() => return Ok(Ending::Stopped),
                    }
                    drop(pipe);
                    // The administrator may have put a new store in the sick one's place.
                    self.store = Rc::new(Store::open_as_worker(self.paths)?);
                    (self.inbox, self.stamps) = (Reader::default(), None);
                }
            }
        }
    }

    async fn serve(&mut self, pipe: &Receiver) -> Result<Ending, Problem> {
        self.store.release(Holder::Worker)?;
        let began = clock::now();
        let (mut last_busy, mut was_called) = (began, false);
        loop {
            self.take_inbox()?;
            let now = clock::now();
            self.store.end_expired_leases(now)?;
            let tickets = self.claim(began, now)?;
            // A new event, and what `g2p retry` calls us for, always meet the files as they are now.
            let has_news = std::mem::take(&mut was_called) | tickets.iter().any(|ticket| ticket.kind == Kind::Admit);
            tickets.into_iter().for_each(|ticket| self.executor.turns.push(ticket));
            if (has_news || self.stamps.is_none() || self.files_checked.elapsed() >= SECOND)
                && let Some(ending) = self.check_files()?
            {
                return Ok(ending);
            }
            self.executor
                .fill(|ticket| handlers::run(self.store.clone(), self.setup.clone(), Holder::Worker, ticket.id));
            let mut alarm = self.next_due(now)?.unwrap_or(now + IDLE_TICK);
            alarm = alarm.min(now + if self.store.has_parked()? { SECOND } else { IDLE_TICK });
            alarm = alarm.min(self.sweep_when_due(now).unwrap_or(alarm));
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
                () = tokio::time::sleep(alarm.since(clock::now())) => {}
                _ = terminate.recv() => return Ok(Ending::Stopped),
                _ = interrupt.recv() => return Ok(Ending::Stopped),
            }
        }
    }

    /// A drain polls each run once at most. With many runs, it would otherwise never end.
    fn claim(&self, began: Time, now: Time) -> Result<Vec<Ticket>, Problem> {
        if self.style != Style::Drain {
            return Ok(self.store.claim(Holder::Worker, &Kind::ALL, now)?);
        }
        let mut tickets = self.store.claim(Holder::Worker, &Kind::ALL_BUT_POLLS, now)?;
        tickets.extend(self.store.claim(Holder::Worker, &[Kind::Poll], began)?);
        Ok(tickets)
    }

    async fn stop(&mut self) -> Result<(), Problem> {
        self.executor.stop().await;
        self.sweep.take().inspect(JoinHandle::abort);
        self.store.release(Holder::Worker)?;
        self.flush()
    }

    fn take_inbox(&mut self) -> Result<(), Problem> {
        for rejected in ingest::ingest(&self.store, self.paths, &mut self.inbox)? {
            let file = inbox::set_aside_file(self.paths);
            tracing::error!("an entry of the inbox is set aside in {}: {}", file.display(), rejected.why);
            inbox::set_aside(self.paths, &rejected.bytes).map_err(StoreError::from)?;
        }
        Ok(())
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
            Style::Background => !self.store.has_work()?,
            Style::Drain => {
                let (kinds, horizon) = ([Kind::Admit, Kind::Discover, Kind::Start, Kind::Post], now + DRAIN_HORIZON);
                !self.store.has_due(&kinds, horizon)?
                    && self.executor.turns.next_resumption(now).is_none_or(|at| at > horizon)
            }
        })
    }

    /// Whether the state folder has been deleted or replaced, so that our lock guards nothing.
    fn is_displaced(&self) -> bool {
        let inode = |meta: std::io::Result<std::fs::Metadata>| meta.ok().map(|meta| meta.ino());
        inode(self.paths.state.join(WORKER_LOCK).metadata()) != inode(self.lock.metadata())
    }

    fn check_files(&mut self) -> Result<Option<Ending>, Problem> {
        self.files_checked = Instant::now();
        if self.is_displaced() {
            return Ok(Some(Ending::Stopped));
        }
        if self.program.changed() {
            return Ok(Some(Ending::Upgraded));
        }
        if self.stamps.as_ref().is_some_and(|stamps| !stamps.changed()) && self.setup.is_ok() {
            return Ok(None);
        }
        let (began, paths) = (clock::wall(), self.paths.again());
        if let Ok(ini) = Ini::read(&paths.ini()) {
            logging::configure(&ini);
        }
        let config = Config::load(&paths);
        match &config {
            Ok(config) => {
                config.settings.ignored.iter().for_each(|problem| tracing::warn!(logger = "config", "{problem}"))
            }
            Err(problem) if self.setup.as_ref().err() != Some(problem) => {
                tracing::error!(logger = "config", "{problem}")
            }
            Err(_) => {}
        }
        let sources = config.iter().flat_map(Config::sources);
        self.stamps = Some(Stamps::of_files_read_at(began, sources.chain([paths.ini()])));
        self.setup =
            config.map(|config| Rc::new(Setup::new(config, Mode::Worker, self.http.clone(), self.store.clone())));
        if let Ok(setup) = &self.setup {
            self.store.unpark(clock::now())?;
            lapse::make_up(&self.store, setup.settings().policy())?;
            self.executor.turns.resume();
        }
        Ok(None)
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
