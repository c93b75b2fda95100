//! `g2p log`

use super::change::ChangeArg;
use super::output;
use super::story::Story;
use crate::config::paths::Paths;
use crate::problem::{Exit, Problem};
use crate::store::{KEPT_FOR, Store};
use crate::time::spoken;

/// Show each decision, attempt and run of recent events, or of one change
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p log
  g2p log 12345
  g2p log https://review.example.org/c/widget/+/12345 --json")]
pub struct Args {
    /// A change's number or link
    change: Option<ChangeArg>,
    /// Show this many of the latest events
    #[arg(long, short = 'n', value_name = "N", default_value_t = 20)]
    limit: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let change = args.change.map(|change| change.number);
    let mut stories = Vec::new();
    if let Some(store) = Store::open_existing(paths)? {
        for record in store.latest(change, args.limit)? {
            stories.push(Story::read(&store, record)?);
        }
    }
    if args.json {
        output::json(&stories.iter().map(|story| story.json(false)).collect::<Vec<_>>());
    } else if stories.is_empty() {
        let what = change.map(|number| format!(" of change {number}")).unwrap_or_default();
        output::line(format!("{} has no event{what} from the last {}", paths.state.display(), spoken(KEPT_FOR)));
        output::line(
            "A comment without a trigger leaves none. Otherwise no hook ran as this user: try `g2p doctor` and `g2p catch-up`.",
        );
    } else {
        stories.iter().for_each(Story::print_history);
    }
    Ok(Exit::Done)
}
