//! `g2p doctor`

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::output::{self, BAD, GOOD, WARN};
use crate::config::paths::{Paths, absolute};
use crate::doctor::{self, Check, Listener, Verdict};
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;

/// Fewer projects than this are over before a bar could be read.
const LONG: usize = 5;

/// Check the whole set-up, changing nothing; exit 1 on a failure
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p doctor
  g2p doctor tools/widget --json")]
pub struct Args {
    /// The projects whose mirrors to check [default: all of the site's]
    #[arg(value_name = "PROJECT")]
    projects: Vec<String>,
    /// The Gerrit site [default: the one that `g2p install` or a hook has seen]
    #[arg(long, value_name = "DIR")]
    site: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Where Linux describes mounts and processes
    #[arg(long, value_name = "DIR", default_value = "/proc", hide = true)]
    procfs: PathBuf,
}

struct Printer {
    checks: Vec<Check>,
    is_quiet: bool,
    /// It shows on a terminal only.
    bar: Option<ProgressBar>,
}

impl Listener for Printer {
    fn checked(&mut self, check: Check) {
        let (style, tag) = match check.status {
            Verdict::Ok => (GOOD, "ok  "),
            Verdict::Skip => (WARN, "skip"),
            Verdict::Warn => (WARN, "warn"),
            Verdict::Fail => (BAD, "FAIL"),
        };
        let cure = check.cure.as_ref().map(|cure| format!("; {cure}")).unwrap_or_default();
        let print = || output::tagged(style, tag, format!("{:<11} {}{cure}", check.check, check.message));
        match &self.bar {
            _ if self.is_quiet => {}
            Some(bar) => bar.suspend(print),
            None => print(),
        }
        self.checks.push(check);
    }

    fn progress(&mut self, done: usize, total: usize) {
        if total >= LONG {
            let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} projects")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            self.bar.get_or_insert_with(|| ProgressBar::new(total as u64).with_style(style)).set_position(done as u64);
        }
    }
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let paths = Paths { site: args.site.as_deref().map(absolute).or(paths.site.clone()), ..paths.clone() };
    let mut printer = Printer { checks: Vec::new(), is_quiet: args.json, bar: None };
    block_on(async {
        doctor::examine(&paths, &args.projects, &args.procfs, &mut printer).await;
        Ok(())
    })?;
    printer.bar.inspect(ProgressBar::finish_and_clear);
    let count = |verdict| printer.checks.iter().filter(|check| check.status == verdict).count();
    let (failures, warnings) = (count(Verdict::Fail), count(Verdict::Warn));
    if args.json {
        output::json(&json!({"checks": printer.checks, "failures": failures, "warnings": warnings}));
    } else {
        output::line(format!("{} checks: {failures} failed, {warnings} with a warning", printer.checks.len()));
    }
    Ok(Exit::failed_if(failures > 0))
}
