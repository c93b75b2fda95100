//! Importing pull requests: one task looks for news, and another imports what is due.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::services::Context;
use crate::clock;
use crate::domain::decide::Level;
use crate::gerrit::imports::lacks_account;
use crate::handlers::Setup;
use crate::http::{Class, RequestError};
use crate::import::poll::{self, Round};
use crate::import::{Manner, Tools, Watched, journal};
use crate::site::locate;
use crate::sources::webhooks::pull_hint::PullHint;
use crate::store::Stored;
use crate::time::{SECOND, Time};

/// Each in a project of its own.
const AT_ONCE: usize = 4;
/// How often Gerrit is asked for its projects, and a repository that was not found is asked for again.
const REVIEW_INTERVAL: Duration = Duration::from_mins(10);
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

/// What the two tasks and the webhooks share.
#[derive(Default)]
pub struct Board {
    watched: RefCell<Rc<Vec<Watched>>>,
    news: Notify,
    new_settings: Notify,
}

impl Board {
    /// Nothing more is imported by the old ones, and the next round begins at once.
    pub fn note_new_settings(&self) {
        self.watched.take();
        self.new_settings.notify_waiters();
    }
}

/// Makes a look due. Says whether the pull request is in a repository that is watched.
pub fn take_hint(context: &Context, hint: &PullHint) -> Stored<bool> {
    let watched = context.imports.watched.borrow().clone();
    let is_meant =
        |it: &&Watched| it.repo.host.platform == hint.platform && it.repo.path.eq_ignore_ascii_case(&hint.repo);
    let Some(watched) = watched.iter().find(is_meant) else { return Ok(false) };
    context.store().want_import(&watched.key(hint.number), clock::now())?;
    context.imports.news.notify_one();
    Ok(true)
}

pub async fn run(context: Context) {
    let looking = async {
        let mut poller = Poller::default();
        loop {
            let (began, interval) = (clock::now(), context.setup().settings().report.poll_interval);
            let round_and_pause = async {
                poller.round(&context, false).await;
                tokio::time::sleep((began + interval).since(clock::now())).await;
            };
            tokio::select! {
                biased;
                () = context.imports.new_settings.notified() => {}
                () = round_and_pause => {}
            }
        }
    };
    tokio::join!(looking, import_what_is_due(&context));
}

/// For a drain: one round, and one look at each pull request that is waiting for any.
pub async fn run_once(context: Context) {
    Poller::default().round(&context, true).await;
    let (watched, ever) = (context.imports.watched.borrow().clone(), Time(i64::MAX));
    for key in context.store().due_imports(ever).unwrap_or_default() {
        if let Some(watched) = watched.iter().find(|it| it.name() == key.repository) {
            import(&context, watched, key.number, ever).await;
        }
    }
}

#[derive(Default)]
struct Poller {
    /// The settings that the projects were found by, and when.
    reviewed: Option<(Rc<Setup>, Time)>,
    round: Round,
}

impl Poller {
    async fn round(&mut self, context: &Context, is_drain: bool) {
        let (setup, store) = (context.setup(), context.store());
        let old_problems = std::mem::take(&mut self.round.problems);
        // With several machines, whichever polled last goes on doing so.
        let span = setup.settings().report.poll_interval * 2 + 10 * SECOND;
        let is_ours = is_drain || store.hold(&context.paths, "polling for imports", span).unwrap_or(false);
        if let Err(error) = self.ask_gerrit(context, &setup, is_ours).await {
            self.round.problems.insert("Gerrit".into(), error.problem);
        }
        context.imports.news.notify_one();
        if !is_ours {
            return;
        }
        let watched = context.imports.watched.borrow().clone();
        for one in watched.iter() {
            if !self.round.missing.contains(&one.name()) {
                self.list(context, &setup, one, is_drain).await;
                context.imports.news.notify_one();
            }
        }
        for (name, problem) in self.round.problems.iter().filter(|(name, _)| !old_problems.contains_key(*name)) {
            tracing::warn!(logger = "import", "{name}: {problem}");
        }
        (self.round.ended, self.round.repositories) = (clock::wall(), watched.len());
        if let Err(error) = self.round.record(&store) {
            tracing::debug!(logger = "import", "{error}");
        }
    }

    async fn ask_gerrit(&mut self, context: &Context, setup: &Rc<Setup>, is_ours: bool) -> Result<(), RequestError> {
        setup.settings().username().ok_or_else(lacks_account)?;
        let gerrit = locate(&setup.http, &setup.settings().gerrit, &context.paths.again(), None)?;
        let is_fresh =
            |(known, at): &(Rc<Setup>, Time)| Rc::ptr_eq(known, setup) && clock::now().since(*at) < REVIEW_INTERVAL;
        if !self.reviewed.as_ref().is_some_and(is_fresh) {
            context.imports.watched.replace(Rc::new(poll::watched(&setup.config, &gerrit).await?));
            self.reviewed = Some((setup.clone(), clock::now()));
            self.round.missing.clear();
        }
        let watched = context.imports.watched.borrow().clone();
        if is_ours { poll::sweep(&context.store(), &gerrit, &watched).await } else { Ok(()) }
    }

    async fn list(&mut self, context: &Context, setup: &Setup, watched: &Watched, is_drain: bool) {
        loop {
            let listed = async { poll::list(&context.store(), &*setup.client(&watched.repo.host)?, watched).await };
            let Err(error) = listed.await else { return };
            match error.class {
                // With many repositories, a round simply takes longer.
                Class::Paced(until) if !is_drain && until.since(clock::now()) < REVIEW_INTERVAL => {
                    tokio::time::sleep(until.since(clock::now())).await;
                    continue;
                }
                _ if error.is(404) => drop(self.round.missing.insert(watched.name())),
                _ => drop(self.round.problems.insert(watched.name(), error.problem)),
            }
            return;
        }
    }
}

async fn import_what_is_due(context: &Context) {
    let (mut running, mut busy) = (JoinSet::new(), HashMap::new());
    loop {
        let (now, watched) = (clock::now(), context.imports.watched.borrow().clone());
        for key in context.store().due_imports(now).unwrap_or_default() {
            if running.len() < AT_ONCE
                && !busy.values().any(|project| *project == key.project)
                && let Some(watched) = watched.iter().find(|it| it.name() == key.repository).cloned()
            {
                let context = context.clone();
                let task = running.spawn_local(async move { import(&context, &watched, key.number, now).await });
                busy.insert(task.id(), key.project);
            }
        }
        tokio::select! {
            Some(ended) = running.join_next_with_id() => {
                busy.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
            () = context.imports.news.notified() => {}
            () = tokio::time::sleep(LONGEST_SLEEP) => {}
        }
    }
}

async fn import(context: &Context, watched: &Watched, number: u64, due_by: Time) {
    let (setup, store, mut notes) = (context.setup(), context.store(), Vec::new());
    let imported = async {
        let (settings, paths) = (setup.settings(), &context.paths.again());
        let (gerrit, client) = (locate(&setup.http, &settings.gerrit, paths, None)?, setup.client(&watched.repo.host)?);
        let tools = Tools { paths, settings, store: &store, gerrit: &gerrit, client: &client };
        journal::import(tools, watched, number, Manner::Worker, Some(due_by), &mut notes).await
    };
    let imported = imported.await;
    for (level, text) in notes {
        match level {
            Level::Info => tracing::info!(logger = "import", "{}#{number}: {text}", watched.repo),
            _ => tracing::warn!(logger = "import", "{}#{number}: {text}", watched.repo),
        }
    }
    if let Err(error) = imported {
        tracing::warn!(logger = "import", "{}#{number}: {error}", watched.repo);
        // If not even that could be noted, it is still due, and must not be tried again at once.
        if store.due_imports(due_by.min(clock::now())).ok().is_none_or(|due| due.contains(&watched.key(number))) {
            tokio::time::sleep(SECOND).await;
        }
    }
}
