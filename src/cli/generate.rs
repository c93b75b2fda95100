use crate::problem::{Exit, Problem};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<Exit, Problem> {
    Err(Problem::usage("`g2p generate` is not part of this build", "use a later one"))
}
