//! `g2p ingest`

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};

use super::output;
use crate::config::paths::Paths;
use crate::domain::event::Origin;
use crate::problem::{Exit, Problem};
use crate::sources::saved::SavedEvents;
use crate::sources::{self, Accepted, inbox};
use crate::{text_file, wake};

/// A wrong file would otherwise fill the screen.
const MAX_REASONS: u64 = 100;

/// Queue events given as stream-events JSON, one a line
///
/// Each is on disk as soon as it is read, so the input may go on for ever. An event that has come before counts once.
/// The status is 1 if a line was set aside.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p ingest events.jsonl
  kcat -b kafka:9092 -G g2p -u -q gerrit | g2p ingest")]
pub struct Args {
    /// The events [default: standard input]
    file: Option<PathBuf>,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let file = args.file.filter(|file| file.as_os_str() != "-");
    let unreadable = |error| text_file::unreadable(file.as_deref().unwrap_or("standard input".as_ref()), &error);
    let mut input: Box<dyn Read> = match &file {
        Some(file) => Box::new(File::open(file).map_err(unreadable)?),
        None => Box::new(io::stdin()),
    };
    let (mut events, mut bytes) = (SavedEvents::default(), vec![0; 1 << 20]);
    let (mut queued, mut ignored, mut set_aside) = (0_u64, 0_u64, 0_u64);
    loop {
        let count = match input.read(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            count => count.map_err(unreadable)?,
        };
        let messages = if count == 0 { std::mem::take(&mut events).finish() } else { events.push(&bytes[..count]) };
        let outcomes =
            sources::accept_all(paths, &messages, Origin::Ingest).map_err(|error| inbox::unwritable(paths, &error))?;
        if outcomes.contains(&Accepted::Queued) {
            // Workers that we started earlier have ended when idle.
            while waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok_and(|status| status != WaitStatus::StillAlive) {}
            wake::summon(paths)?;
        }
        for outcome in outcomes {
            match outcome {
                Accepted::Queued => queued += 1,
                Accepted::Ignored => ignored += 1,
                Accepted::SetAside(why) => {
                    set_aside += 1;
                    if set_aside <= MAX_REASONS {
                        output::line(format!("set aside event {}: {why}", queued + ignored + set_aside));
                    }
                }
            }
        }
        if count == 0 {
            output::line(format!("{queued} queued, {ignored} ignored, {set_aside} set aside"));
            return Ok(Exit::failed_if(set_aside > 0));
        }
    }
}
