use crate::problem::{Exit, Problem};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args, _paths: &crate::config::paths::Paths) -> Result<Exit, Problem> {
    Err(Problem::usage("`g2p doctor` is not part of this build", "use a later one"))
}
