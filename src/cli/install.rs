//! `g2p install`.

use std::path::PathBuf;

use super::output;
use crate::config::paths::Paths;
use crate::domain::event::Hook;
use crate::problem::{Exit, Problem};
use crate::site::inventory::{InstallInputs, Inventory};
use crate::site::plan::Plan;
use crate::site::plugin::bundled_jar;
use crate::site::{Site, install};

const EXAMPLES: &str = "\
Examples:
  g2p install --site /srv/gerrit --dry-run
  sudo -H -u gerrit g2p install --site /srv/gerrit
  g2p install --site /srv/gerrit --plugin gerrit-plugin/target/g2p.jar";

/// Put the hooks and the plugin into a Gerrit site, and write a first settings file
///
/// Run it as the user that Gerrit runs as, as often as you like. It overwrites nothing: the Python package's
/// hooks are kept aside, a hook of the site's own goes on running after ours, and existing settings stay as
/// they are. Gerrit needs no restart.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The Gerrit site: the folder that holds etc/gerrit.config
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    site: PathBuf,
    /// The Gerrit plugin to put in [default: ../share/gerrit-to-platform/g2p.jar from this program, if it is there]
    #[arg(long, value_name = "JAR", value_hint = clap::ValueHint::FilePath)]
    plugin: Option<PathBuf>,
    /// Put in no plugin; one that is there stays
    #[arg(long, conflicts_with = "plugin")]
    no_plugin: bool,
    #[command(flatten)]
    manner: Manner,
}

// Shared with uninstall. A doc comment here would become that command's help.
#[derive(clap::Args)]
pub(super) struct Manner {
    /// Show what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Go on although the site seems to be another user's
    #[arg(long)]
    any_user: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let site = Site::open(&args.site)?;
    args.manner.check_user(&site, "install")?;
    let _lock = site.lock();
    let jar = if args.no_plugin { None } else { args.plugin.or_else(bundled_jar) };
    let plan = install::plan(&Inventory::take(&site, paths)?, &InstallInputs::gather(&site, paths, jar.as_deref())?)?;
    args.manner.follow(&plan)?;
    if !args.manner.dry_run {
        Hook::ALL.into_iter().try_for_each(|hook| confirm(&site, hook))?;
    }
    Ok(Exit::Done)
}

/// An edited wrapper, which install leaves alone, or a file system mounted `noexec` can still be in the way.
fn confirm(site: &Site, hook: Hook) -> Result<(), Problem> {
    match site.hook_state(hook) {
        state if state.runs_ours() => Ok(()),
        state => Err(Problem::failed(
            format!("Gerrit cannot run our hook: {} is {state}", site.hook_path(hook).display()),
            "mend or remove it, then run this again",
        )),
    }
}

impl Manner {
    pub(super) fn check_user(&self, site: &Site, subcommand: &str) -> Result<(), Problem> {
        if self.any_user { Ok(()) } else { site.require_owner(subcommand) }
    }

    /// Prints each step once it is done; a dry run prints the same.
    pub(super) fn follow(&self, plan: &Plan) -> Result<(), Problem> {
        for step in &plan.steps {
            if !self.dry_run {
                step.carry_out()?;
            }
            output::tagged(output::GOOD, &format!("{:8}", step.verb), &step.text);
        }
        for warning in &plan.warnings {
            output::tagged(output::WARN, "warning:", warning.to_string());
        }
        conclude(plan.changes_anything(), self.dry_run, plan.next.as_deref());
        Ok(())
    }
}

/// The last line of a command that changes things.
pub(super) fn conclude(changes_anything: bool, is_dry_run: bool, next: Option<&str>) {
    if !changes_anything {
        output::line("Nothing to change.");
    } else if is_dry_run {
        output::line("This was a dry run: nothing has changed.");
    } else if let Some(next) = next {
        output::tagged(output::GOOD, "next:   ", next);
    }
}
