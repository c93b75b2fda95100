//! `g2p dispatch`

use super::change::ChangeArg;
use super::deliver::{self, Options};
use crate::config::paths::Paths;
use crate::domain::event::{ChangeId, Hook, Notice, Patchset, Revision};
use crate::gerrit::{Detail, Gerrit, Status};
use crate::http::Http;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::site::locate;

/// Start a change's workflows by hand, or see what would start
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p dispatch 12345 --dry-run
  g2p dispatch https://review.example.org/c/widget/+/12345 --event change-merged
  g2p dispatch 12345 --filter sonar
  g2p dispatch 12345 --comment 'gha-run perf nic=e810'
  g2p dispatch 1 --workflows .github/workflows --project widget --branch main --commit 3f2a9c1")]
pub struct Args {
    /// The change's number, PROJECT~NUMBER, or link
    change: ChangeArg,
    /// The hook to act as [default: comment-added with --filter or --comment, else patchset-created]
    #[arg(long)]
    event: Option<Hook>,
    /// Start the workflows with this word in their file name
    #[arg(long, value_name = "WORD", conflicts_with = "comment")]
    filter: Option<String>,
    /// Act as if this comment had been posted
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    comment: Option<String>,
    /// The patch set [default: the link's, else the current one]
    #[arg(long, value_name = "N")]
    patchset: Option<Patchset>,
    #[command(flatten)]
    options: Options,
    /// The project; with --branch and --commit, Gerrit is not asked for these facts
    #[arg(long, value_name = "NAME", requires_all = ["branch", "commit"], help_heading = "Facts of the change")]
    project: Option<String>,
    /// The target branch
    #[arg(long, value_name = "NAME", requires = "project", help_heading = "Facts of the change")]
    branch: Option<String>,
    /// The patch set's commit
    #[arg(long, value_name = "SHA", requires = "project", help_heading = "Facts of the change")]
    commit: Option<Revision>,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let is_asked = args.filter.is_some() || args.comment.is_some();
    let hook = args.event.unwrap_or(if is_asked { Hook::CommentAdded } else { Hook::PatchsetCreated });
    if (hook == Hook::CommentAdded && !is_asked) || (hook != Hook::CommentAdded && args.comment.is_some()) {
        return Err(Problem::usage(
            "a comment and the event comment-added go together",
            "give both, or just `--comment`",
        ));
    }
    let (config, http) = (args.options.config(paths)?, Http::default());
    let gerrit = locate(&http, &config.settings.gerrit, paths, args.change.link.as_ref())?;
    let (number, is_offline) = (args.change.number, args.options.workflows.is_some());
    let patchset = args.patchset.or(args.change.patchset());
    let notice = match (&args.project, &args.branch, &args.commit) {
        (Some(project), Some(branch), Some(commit)) => Notice {
            url: Some(gerrit.link(project, number)),
            patchset: patchset.or(is_offline.then_some(Patchset::FIRST)),
            ..Notice::new(hook, ChangeId::of(project, number), project.clone(), branch.clone(), commit.clone())
        },
        _ if is_offline => {
            return Err(Problem::usage(
                "`--workflows` asks Gerrit nothing",
                "give `--project`, `--branch` and `--commit`",
            ));
        }
        _ => block_on(ask(&gerrit, &args, hook, patchset))?,
    };
    let notice = Notice { filter: args.filter, comment: args.comment, by_administrator: true, ..notice };
    deliver::from_shell(paths, notice, &args.options)
}

async fn ask(gerrit: &Gerrit<'_>, args: &Args, hook: Hook, patchset: Option<Patchset>) -> Result<Notice, Problem> {
    let number = args.change.number;
    let change = args.change.in_gerrit(gerrit, &[Detail::AllRevisions, Detail::Usernames]).await?;
    if hook == Hook::ChangeMerged && change.status != Status::Merged && !args.options.is_dry() {
        return Err(Problem::usage(
            format!("change {number} is not merged"),
            "add `--dry-run` to see what a merge would start",
        ));
    }
    let revision = match patchset {
        Some(patchset) => change.revisions.iter().find(|(_, info)| info.patchset == patchset),
        None => change.current(),
    };
    let missing = || {
        Problem::usage(
            format!("change {number} has no patch set {}", patchset.unwrap_or(Patchset::FIRST)),
            "leave it out for the current one",
        )
    };
    Ok(change.notice(hook, revision.ok_or_else(missing)?, gerrit.link(&change.project, number)))
}
