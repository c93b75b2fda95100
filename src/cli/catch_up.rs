//! `g2p catch-up`

use std::time::Duration;

use super::output;
use crate::clock;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::event::{Hook, Notice, Origin};
use crate::gerrit::{Change, Gerrit, Status};
use crate::handlers::sweep;
use crate::http::Http;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::site::locate;
use crate::sources::ingest;
use crate::store::{KEPT_FOR, ReceivedEvent, Store, StoreError, Stored};
use crate::time::{Time, parse_span};
use crate::wake;

/// Queue the patch sets and merges that Gerrit never told us about
///
/// Gerrit drops the hooks that it has queued when it stops. This never repeats an event, and never reaches back
/// before the first one on record. After a crash Gerrit's index lacks recent changes, so reindex those first.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p catch-up --since 2h --dry-run
  g2p catch-up --since 2h")]
pub struct Args {
    /// How far to look back, such as 30m, 2h or 1d
    #[arg(long, value_name = "SPAN", value_parser = parse_span)]
    since: Duration,
    /// List what is missing and queue nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let (config, http) = (Config::load(paths)?, Http::default());
    let store = ingest::current_store(paths)?.map(|(store, _)| store);
    let first = store.as_ref().map(Store::first_record).transpose()?.flatten();
    let Some((store, first)) = store.zip(first) else {
        output::line("no event is on record yet, so none can be told to be missing");
        return Ok(Exit::Done);
    };
    let since = first.max(clock::wall() - args.since.min(KEPT_FOR));
    let gerrit = locate(&http, &config.settings.gerrit, paths, None)?;
    let changes = block_on(async {
        let changes = gerrit.updated_since(since).await?;
        if !args.dry_run {
            sweep::correct(&store, &gerrit, &changes).await?;
        }
        Ok(changes)
    })?;
    let mut events: Vec<_> =
        changes.iter().filter_map(|change| last_event(&gerrit, change)).filter(|(at, _)| *at >= since).collect();
    events.sort_by_key(|(at, notice)| (*at, notice.number));
    let mut count = 0;
    for (_, notice) in events {
        let is_missing = store.atomically(|| {
            let is_missing = !is_on_record(&store, &notice)?;
            if is_missing && !args.dry_run {
                store.receive(&mut ReceivedEvent::new(notice.clone(), None, Origin::CatchUp), None)?;
            }
            Ok::<_, StoreError>(is_missing)
        })?;
        if is_missing {
            output::line(format!("{} {notice}", if args.dry_run { "would queue" } else { "queued" }));
            count += 1;
        }
    }
    output::line(format!("{count} missing since {since}"));
    if !args.dry_run && store.has_work()? {
        store.flush()?;
        wake::summon(paths)?;
    }
    Ok(Exit::Done)
}

fn is_on_record(store: &Store, notice: &Notice) -> Stored<bool> {
    let state = notice.key().map(|key| store.change(&key)).transpose()?.flatten();
    Ok(state.is_some_and(|state| match (notice.hook, notice.patchset) {
        (Hook::PatchsetCreated, Some(patchset)) => state.has_upload(patchset),
        _ => state.has_merge(),
    }))
}

/// The one event of a change that still matters, and when it happened.
fn last_event(gerrit: &Gerrit, change: &Change) -> Option<(Time, Notice)> {
    let current = change.current()?;
    let (hook, at) = match change.status {
        Status::Open => (Hook::PatchsetCreated, &current.1.created),
        Status::Merged => (Hook::ChangeMerged, &change.submitted),
        Status::Abandoned => return None,
    };
    Some((Time::parse(at.as_deref()?)?, change.notice(hook, current, gerrit.link(&change.project, change.number))))
}
