//! `g2p catch-up`

use std::time::Duration;

use super::output;
use crate::clock;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::handlers::catch_up::CatchUp;
use crate::http::Http;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::site::locate;
use crate::sources::ingest;
use crate::store::{KEPT_FOR, Store};
use crate::time::parse_span;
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
    /// Also act on the keywords and commands in comments that were missed
    #[arg(long)]
    comments: bool,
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
    let (settings, with_comments, is_dry) = (&config.settings, args.comments, args.dry_run);
    let catch_up = CatchUp { store: &store, gerrit: &gerrit, settings, since, with_comments, is_dry };
    let mut count = 0;
    let found = catch_up.run(|notice| {
        output::line(format!("{} {notice}", if is_dry { "would queue" } else { "queued" }));
        count += 1;
    });
    let outcome = block_on(async { Ok(found.await?) });
    if !is_dry && store.has_work()? {
        store.flush()?;
        wake::summon(paths)?;
    }
    outcome?;
    output::line(format!("{count} missing since {since}"));
    Ok(Exit::Done)
}
