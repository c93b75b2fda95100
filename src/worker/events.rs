//! Keeping the sources of `[events]` connected.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::services::Context;
use super::source_health::{AMQP, REPORT_EVERY, SSH};
use crate::clock;
use crate::config::events::{AmqpSettings, EventSettings, SshSettings};
use crate::domain::event::Origin;
use crate::handlers::catch_up::CatchUp;
use crate::problem::Problem;
use crate::site::locate;
use crate::sources::amqp::Subscription;
use crate::sources::ssh::{self, Stream};
use crate::sources::{self, Accepted, inbox, ingest};
use crate::store::{Heard, SourceReport};
use crate::time::{DAY, MINUTE, SECOND, Time};

const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// For the time that keep-alives take to notice a dead line, and for Gerrit's clock.
const OVERLAP: Duration = Duration::from_mins(5);
const LONGEST_GAP: Duration = DAY.saturating_mul(7);
/// How long new events wait for the missed ones, so that merges keep their order.
const WAIT_FOR_CATCH_UP: Duration = Duration::from_secs(10);

pub async fn run(settings: EventSettings, context: Context) {
    let stream = async {
        let Some(ssh) = &settings.ssh else { return };
        let source = Source::new(&context, SSH, ssh.to_string());
        source.keep_up(async || read_stream(&source, ssh).await).await;
    };
    let queue = async {
        let Some(amqp) = &settings.amqp else { return };
        let source = Source::new(&context, AMQP, amqp.to_string());
        source.keep_up(async || read_queue(&source, amqp).await).await;
    };
    tokio::join!(stream, queue);
}

struct Source<'a> {
    context: &'a Context,
    report: RefCell<SourceReport>,
    /// Since when it has been up.
    came_up: Cell<Option<Instant>>,
}

impl<'a> Source<'a> {
    fn new(context: &'a Context, source: &str, address: String) -> Self {
        let (node, since) = (context.paths.node(), clock::wall());
        let problem = Some(Problem::failed("it is connecting", "wait a moment"));
        let report = SourceReport { node, source: source.into(), address, problem, since, reported: clock::now() };
        Self { context, report: RefCell::new(report), came_up: Cell::new(None) }
    }

    /// Runs one session after another, for ever.
    async fn keep_up(&self, session: impl AsyncFn() -> Result<Infallible, Problem>) {
        let sessions = async {
            let mut pause = SECOND;
            loop {
                let Err(problem) = session().await;
                if self.came_up.get().is_some_and(|at| at.elapsed() > LONGEST_PAUSE) {
                    pause = SECOND;
                }
                self.tell(Some(problem));
                sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
        };
        let reports = async {
            loop {
                self.save();
                sleep(REPORT_EVERY).await;
            }
        };
        tokio::join!(reports, sessions);
    }

    /// `None` means that events get through.
    fn tell(&self, problem: Option<Problem>) {
        let mut report = self.report.borrow_mut();
        if report.problem == problem {
            return;
        }
        match &problem {
            Some(problem) => {
                tracing::error!(logger = "worker", "{} {} is down: {problem}", report.source, report.address)
            }
            None => tracing::info!(logger = "worker", "{} {} is up", report.source, report.address),
        }
        if report.problem.is_none() != problem.is_none() {
            report.since = clock::wall();
        }
        self.came_up.set(problem.is_none().then(Instant::now));
        report.problem = problem;
        drop(report);
        self.save();
    }

    fn save(&self) {
        self.report.borrow_mut().reported = clock::now();
        if let Err(error) = self.context.store().report_source(&self.report.borrow()) {
            tracing::debug!(logger = "store", "{error}");
        }
    }
}

/// A message is acknowledged once the store has it on disk. The inbox would strand it if this node never came back.
async fn read_queue(source: &Source<'_>, settings: &AmqpSettings) -> Result<Infallible, Problem> {
    let (context, mut subscription) = (source.context, Subscription::open(settings).await?);
    source.tell(None);
    loop {
        let batch = subscription.next().await?;
        ingest::commit(&context.store(), &context.paths, &batch.messages(), Origin::Broker)?;
        context.wake();
        batch.acknowledge().await?;
        tokio::task::yield_now().await;
    }
}

async fn read_stream(source: &Source<'_>, settings: &SshSettings) -> Result<Infallible, Problem> {
    let (context, paths) = (source.context, &source.context.paths);
    // The site's first attempt marks the time before which nothing counts as missed. Any failure shows later.
    let _ = heard(context);
    let mut stream = Stream::open(settings).await?;
    let (loss, caught_up) = (Notify::new(), Notify::new());
    let read = async {
        let _ = timeout(WAIT_FOR_CATCH_UP, caught_up.notified()).await;
        loop {
            let messages = stream.next().await?;
            let outcomes = sources::accept_all(paths, &messages, Origin::Stream)
                .map_err(|error| inbox::unwritable(paths, &error))?;
            if outcomes.contains(&Accepted::Queued) {
                context.wake();
            }
            let ignored = messages.iter().zip(&outcomes).filter(|(_, outcome)| **outcome == Accepted::Ignored);
            if ignored.into_iter().any(|(message, _)| ssh::tells_of_loss(message)) {
                tracing::warn!(logger = "worker", "Gerrit has dropped events from the stream, so catching up");
                loss.notify_one();
            }
            tokio::task::yield_now().await;
        }
    };
    tokio::select! {
        ended = read => ended,
        never = fill_gaps(source, &loss, &caught_up) => Ok(never),
    }
}

/// Catches up now and after each loss, and again a minute later for what Gerrit's index did not have yet.
async fn fill_gaps(source: &Source<'_>, loss: &Notify, caught_up: &Notify) -> Infallible {
    let (mut passes_due, mut last_round) = (2_u8, None);
    loop {
        let (began, was_due) = (clock::wall(), passes_due > 0);
        let mut outcome = if was_due { catch_up(source.context).await } else { Ok(()) };
        if outcome.is_ok() {
            passes_due = passes_due.saturating_sub(1);
            // A round behind, since a worker that was frozen wakes before it learns that the line is dead.
            if let Some(until) = last_round.replace(began).filter(|_| passes_due == 0) {
                outcome = set_heard(source.context, until);
            }
        }
        let pause = if outcome.is_ok() { MINUTE } else { 10 * SECOND };
        let explain = |cause: Problem| Problem::quoting(format!("cannot catch up: {}", cause.message), cause.hint);
        source.tell(outcome.err().map(explain));
        caught_up.notify_one();
        if timeout(pause, loss.notified()).await.is_ok() {
            passes_due = 2;
        }
    }
}

fn heard(context: &Context) -> Result<Heard, Problem> {
    let (store, node) = (context.store(), context.paths.node());
    // Gerrit's dates are in whole seconds.
    let now = Time(clock::wall().0 / 1000 * 1000);
    let heard = store.heard(&node)?.unwrap_or(Heard { from: now, until: now });
    store.set_heard(&node, heard)?;
    Ok(heard)
}

fn set_heard(context: &Context, until: Time) -> Result<(), Problem> {
    Ok(context.store().set_heard(&context.paths.node(), Heard { until, ..heard(context)? })?)
}

async fn catch_up(context: &Context) -> Result<(), Problem> {
    let (store, setup, heard, now) = (context.store(), context.setup(), heard(context)?, clock::wall());
    let since = (heard.until.min(now) - OVERLAP).max(heard.from).max(now - LONGEST_GAP);
    let gerrit = locate(&setup.http, &setup.settings().gerrit, &context.paths.again(), None)?;
    let (store, settings) = (&*store, setup.settings());
    let catch_up = CatchUp { store, gerrit: &gerrit, settings, since, with_comments: true, is_dry: false };
    let outcome = catch_up
        .run(|notice| {
            tracing::info!(logger = "worker", "caught up on {notice}");
            context.wake();
        })
        .await;
    context.wake();
    outcome.map_err(|error| error.problem)
}
