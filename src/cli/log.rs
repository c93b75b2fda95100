//! `g2p log`

use super::change::ChangeArg;
use super::event_report::EventReport;
use super::import_report::ImportReport;
use super::output;
use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};
use crate::sources::ingest;
use crate::store::KEPT_FOR;
use crate::time::spoken;

/// Show each decision, attempt and run of recent events and imports, or of one change
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p log
  g2p log 12345
  g2p log https://review.example.org/c/widget/+/12345 --json")]
pub struct Args {
    /// A change's number, PROJECT~NUMBER, or link
    change: Option<ChangeArg>,
    /// Show this many of the latest events
    #[arg(long, short = 'n', value_name = "N", default_value_t = 20)]
    limit: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let (mut reports, mut imports) = (Vec::new(), Vec::new());
    if let Some((store, _)) = ingest::current_store(paths)? {
        imports = ImportReport::read(&store, args.change.as_ref(), args.limit)?;
        let most = if args.change.is_some() { u32::MAX } else { args.limit };
        let mut events = store.latest(args.change.as_ref().map(|change| change.number), most)?;
        events.retain(|event| args.change.as_ref().is_none_or(|change| change.is_in(&event.notice.project)));
        for event in events.drain(events.len().saturating_sub(args.limit as usize)..) {
            reports.push(EventReport::read(&store, event)?);
        }
    }
    if args.json {
        let all = imports.iter().map(ImportReport::json).chain(reports.iter().map(|report| report.json(false)));
        output::json(&all.collect::<Vec<_>>());
    } else if reports.is_empty() && imports.is_empty() {
        let what = args.change.map(|change| format!(" of change {change}")).unwrap_or_default();
        output::line(format!("{} has no event{what} from the last {}", paths.state.display(), spoken(KEPT_FOR)));
        output::line(
            "A comment without a trigger leaves none. Otherwise no hook ran as this user: try `g2p doctor` and `g2p catch-up`.",
        );
    } else {
        imports.iter().for_each(ImportReport::print);
        reports.iter().for_each(EventReport::print_history);
    }
    Ok(Exit::Done)
}
