//! The one process per state folder that works through the queue.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::net::unix::pipe::Receiver;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::pump::Pump;
use super::wake::{self, Call, SUCCESSOR_LOCK, WORKER_LOCK};
use super::{Mode, Setup};
use crate::clock;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::config::stamp::Stamps;
use crate::http::Http;
use crate::problem::Problem;
use crate::store::{Holder, Stage, Store};
use crate::time::{HOUR, SECOND, Time};

/// Long enough to keep connections warm through a review's bursts.
const IDLE_LIFE: Duration = Duration::from_mins(5);
/// How often an idle worker looks at its files; with parked work, every second.
const IDLE_TICK: Duration = Duration::from_secs(30);
/// A drain stays for retries that are due this soon.
const DRAIN_HORIZON: Duration = Duration::from_secs(5);
/// How long a worker may take to finish its requests and make room.
const HANDOVER: Duration = Duration::from_secs(40);
const LOCK_POLL: Duration = Duration::from_millis(10);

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
    let Some((mut lock, relied_on)) = take_lock(paths, style).await? else { return Ok(Ending::NotNeeded) };
    let _ = lock.set_len(0).and_then(|()| writeln!(lock, "{}", std::process::id()));
    crate::logging::keep_worker_log(paths.worker_log());
    let store = Rc::new(Store::open(paths).inspect_err(|error| tracing::error!("{error}"))?);
    let mut worker = Worker {
        pump: Pump::new(store.clone(), Holder::Worker),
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

/// The lock, and whether a worker had to make room for us.
async fn take_lock(paths: &Paths, style: Style) -> Result<Option<(File, bool)>, Problem> {
    let (began, mut displaced, mut unmoved, mut place) = (Instant::now(), false, Duration::ZERO, None);
    loop {
        if let Some(lock) = wake::try_lock(paths, WORKER_LOCK)? {
            return Ok(Some((lock, displaced)));
        }
        if style == Style::Background {
            if place.is_none() {
                place = wake::try_lock(paths, SUCCESSOR_LOCK)?;
            }
            // Our place must be free before the call, or a hook could count on us after we have decided to go.
            if place.is_none() || (wake::is_listening(paths) && place.take().is_some() && wake::call(paths, Call::Work))
            {
                return Ok(None);
            }
        } else {
            let is_heard = wake::call(paths, Call::GiveWay);
            (displaced, unmoved) = (displaced || is_heard, if is_heard { unmoved + LOCK_POLL } else { Duration::ZERO });
            // One that gives way stops listening at once. One that goes on listening is an administrator's too.
            if began.elapsed() > HANDOVER || unmoved > 2 * SECOND {
                return Ok(None);
            }
        }
        tokio::time::sleep(LOCK_POLL).await;
    }
}

struct Worker<'a> {
    paths: &'a Paths,
    style: Style,
    store: Rc<Store>,
    http: Rc<Http>,
    pump: Pump,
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
            let stopped = self.pump.stop().await;
            match ending {
                Ok(Ending::Idle { .. }) if self.store.has_due(&[Stage::Admit], clock::now())? => {}
                Ok(Ending::Idle { .. }) if self.style == Style::Background && self.store.has_work()? => {}
                Ok(ending) => return Ok(stopped.map(|()| ending)?),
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
                    self.store = Rc::new(Store::open(self.paths)?);
                    (self.pump, self.stamps) = (Pump::new(self.store.clone(), Holder::Worker), None);
                }
            }
        }
    }

    async fn serve(&mut self, pipe: &Receiver) -> Result<Ending, Problem> {
        self.store.release(Holder::Worker)?;
        let (mut last_busy, mut was_called) = (clock::now(), false);
        loop {
            let now = clock::now();
            self.store.end_expired_leases(now)?;
            // A new event, and what `g2p retry` calls us for, always meet the files as they are now.
            let has_news = std::mem::take(&mut was_called) | (self.pump.claim()? == Some(Stage::Admit));
            if (has_news || self.stamps.is_none() || self.files_checked.elapsed() >= SECOND)
                && let Some(ending) = self.check_files()?
            {
                return Ok(ending);
            }
            self.pump.fill(&self.setup);
            let mut alarm = self.next_due(now)?.unwrap_or(now + IDLE_TICK);
            alarm = alarm.min(now + if self.store.has_parked()? { SECOND } else { IDLE_TICK });
            if self.pump.is_busy() {
                last_busy = now;
            } else {
                self.store.flush()?;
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
                stepped = self.pump.progress() => stepped?,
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

    fn next_due(&self, now: Time) -> Result<Option<Time>, Problem> {
        Ok(self.store.next_due()?.into_iter().chain(self.pump.lanes.next_resumption(now)).min())
    }

    fn is_finished(&self, now: Time) -> Result<bool, Problem> {
        Ok(match self.style {
            Style::Service => false,
            Style::Background => !self.store.has_work()?,
            Style::Drain => {
                let (stages, horizon) = ([Stage::Admit, Stage::Survey, Stage::Start, Stage::Post], now + DRAIN_HORIZON);
                !self.store.has_due(&stages, horizon)?
                    && self.pump.lanes.next_resumption(now).is_none_or(|at| at > horizon)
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
        let (began, paths) = (clock::now(), self.paths.again());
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
        if self.setup.is_ok() {
            self.store.unpark(clock::now())?;
            self.pump.lanes.resume();
        }
        Ok(None)
    }
}
