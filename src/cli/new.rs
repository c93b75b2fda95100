//! `g2p new`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::output;
use crate::domain::names::GITHUB_FOLDER;
use crate::problem::{Exit, Problem};

/// Write a starter GitHub workflow
///
/// The file is one of the annotated examples. An existing file is never overwritten.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  g2p new verify-minimal
  g2p new required --dir ../.github/.github/workflows")]
pub struct Args {
    kind: Kind,
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = GITHUB_FOLDER)]
    dir: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    /// Tests each patch set, and votes over SSH
    Verify,
    /// Tests each patch set, and leaves the vote to g2p
    VerifyMinimal,
    /// Runs when a change is merged
    Merge,
    /// Answers gha- commands in comments
    CommentHandler,
    /// Tests each patch set of every project, from the repository of required workflows
    Required,
}

macro_rules! example {
    ($name:literal) => {
        ($name, include_str!(concat!("../../examples/workflows/", $name)))
    };
}

impl Kind {
    /// The file's name and text.
    fn example(self) -> (&'static str, &'static str) {
        match self {
            Self::Verify => example!("gerrit-verify.yaml"),
            Self::VerifyMinimal => example!("gerrit-verify-minimal.yaml"),
            Self::Merge => example!("gerrit-merge.yaml"),
            Self::CommentHandler => example!("gerrit-comment-handler.yaml"),
            Self::Required => example!("gerrit-required-verify.yaml"),
        }
    }
}

pub fn run(args: Args) -> Result<Exit, Problem> {
    let (name, text) = args.kind.example();
    let path = args.dir.join(name);
    // With both extensions present, every event would start the workflow twice.
    if let Some(taken) = [&path, &path.with_extension("yml")].into_iter().find(|it| it.symlink_metadata().is_ok()) {
        let hint = "rename it first, or write the starter elsewhere with --dir";
        return Err(Problem::failed(format!("{} exists already", taken.display()), hint));
    }
    fs::create_dir_all(&args.dir).and_then(|()| create(&path, text)).map_err(|error| {
        Problem::failed(format!("cannot write {}: {error}", path.display()), "name a writable folder with --dir")
    })?;
    output::tagged(output::GOOD, "wrote", path.display().to_string());
    output::line(match args.kind {
        Kind::Required => "Put in your own steps, run `g2p lint --required`, and commit it to OWNER/.github.",
        Kind::Verify => {
            "Put in your own steps, set the variables and the secret that it names, run `g2p lint`, and merge it into \
             the default branch and each branch it serves. Where g2p votes, take `verify-minimal` instead."
        }
        _ => "Put in your own steps, run `g2p lint`, and merge it into the default branch and each branch it serves.",
    });
    Ok(Exit::Done)
}

fn create(path: &Path, text: &str) -> io::Result<()> {
    // Half a file would stand in the way of the next try.
    File::create_new(path)?.write_all(text.as_bytes()).inspect_err(|_| drop(fs::remove_file(path)))
}
