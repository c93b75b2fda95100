//! `g2p uninstall`.

use std::path::PathBuf;

use super::install::Manner;
use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};
use crate::site::inventory::Inventory;
use crate::site::{Site, uninstall};

const EXAMPLES: &str = "\
Examples:
  g2p uninstall --dry-run
  sudo -H -u gerrit g2p uninstall --site /srv/gerrit";

/// Take the hooks and the plugin out of a Gerrit site, and put back what was there
///
/// A worker that a hook started is stopped. Whatever someone has changed since `g2p install` is named and left
/// alone. gerrit_to_platform.ini, with its tokens, and the queue stay.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The Gerrit site [default: the one that `g2p install` was given]
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    site: Option<PathBuf>,
    #[command(flatten)]
    manner: Manner,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let link = paths.site_link();
    let dir = args.site.or_else(|| link.exists().then(|| link.clone())).or_else(|| paths.site.clone());
    let unknown = || {
        let message = format!("no site is known: {} leads nowhere", link.display());
        Problem::usage(message, "name it with `--site DIR`, and run this as the user who installed")
    };
    let site = Site::open(&dir.ok_or_else(unknown)?)?;
    args.manner.check_user(&site, "uninstall")?;
    let _lock = site.lock();
    args.manner.follow(&uninstall::plan(&Inventory::take(&site, paths)?))?;
    Ok(Exit::Done)
}
