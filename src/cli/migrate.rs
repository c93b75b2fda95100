//! `g2p migrate`

use super::output;
use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};
use crate::store::Store;
use crate::wake;

/// Move this machine's queue and history into the PostgreSQL database that `url` under [store] names
///
/// Run it on each machine that has had a store of its own. Until then that machine goes on with its own. It can be
/// repeated, also after it was interrupted.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p migrate")]
pub struct Args {}

pub fn run(Args {}: Args, paths: &Paths) -> Result<Exit, Problem> {
    let Some(done) = Store::transfer(paths)? else {
        output::line("this machine has no store of its own, so there is nothing to move");
        return Ok(Exit::Done);
    };
    output::line(format!("moved {} changes, of which {} were known there already", done.changes, done.merged));
    output::line(format!("the old store is kept as {}", done.kept_as.display()));
    wake::summon(paths)?;
    Ok(Exit::Done)
}
