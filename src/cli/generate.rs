//! `g2p generate`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory};
use clap_complete::Shell;

use super::{Cli, hook, output};
use crate::domain::event::Hook;
use crate::problem::{Exit, Problem};

const EXAMPLES: &str = "\
Examples:
  g2p generate ~/.local/share
  sudo g2p generate /usr/local/share";

/// Where each shell looks, below a `share` folder.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/g2p"),
    (Shell::Zsh, "zsh/site-functions/_g2p"),
    (Shell::Fish, "fish/vendor_completions.d/g2p.fish"),
];

/// Write the man pages, and completions for bash, zsh and fish
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A `share` folder; each file goes where man or its shell looks for it
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    share: PathBuf,
}

pub fn run(args: Args) -> Result<Exit, Problem> {
    let mut g2p = Cli::command().disable_help_subcommand(true);
    // This gives each subcommand its full name and the global options.
    g2p.build();
    let commands = with_subcommands(g2p).into_iter().chain(Hook::ALL.map(hook::command));
    for command in commands {
        let name = command.get_display_name().unwrap_or(command.get_name());
        write(&args.share.join(format!("man/man1/{name}.1")), man_page(command))?;
    }
    for (shell, file) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "g2p", &mut script);
        write(&args.share.join(file), Ok(script))?;
    }
    Ok(Exit::Done)
}

fn with_subcommands(command: Command) -> Vec<Command> {
    let shown = command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set());
    let mut all: Vec<_> = shown.cloned().flat_map(with_subcommands).collect();
    all.insert(0, command);
    all
}

fn man_page(mut command: Command) -> io::Result<Vec<u8>> {
    // The synopsis would otherwise leave out the options' values.
    let usage = command.render_usage().to_string();
    let command = command.override_usage(usage.trim_start_matches("Usage: ").to_owned());
    let source = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));
    let mut page = Vec::new();
    // An empty date is left out, which would move the source into its place.
    clap_mangen::Man::new(command).date(r"\&").source(source).manual("User Commands").render(&mut page)?;
    // The text after the options gets a meaningless heading, and would have its lines refilled.
    Ok(String::from_utf8_lossy(&page).replace(".SH EXTRA\nExamples:\n", ".SH EXAMPLES\n.nf\n").into_bytes())
}

fn write(file: &Path, content: io::Result<Vec<u8>>) -> Result<(), Problem> {
    fs::create_dir_all(file.parent().unwrap_or(file)).and_then(|()| fs::write(file, content?)).map_err(|error| {
        Problem::failed(format!("cannot write {}: {error}", file.display()), "name a folder that you may write to")
    })?;
    output::line(file.display().to_string());
    Ok(())
}
