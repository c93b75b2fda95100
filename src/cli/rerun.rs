//! `g2p rerun` and `g2p cancel`, which are also the buttons of Gerrit's Checks tab.

use std::rc::Rc;

use serde_json::json;

use super::change::ChangeArg;
use super::output;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::change::{ChangeState, ChangeStatus};
use crate::domain::decide::Level;
use crate::domain::event::{Hook, Notice, Origin, Patchset, Person};
use crate::domain::pull_request::TemporaryPull;
use crate::domain::request::{Discovery, Phase, Request};
use crate::domain::selection::Purpose;
use crate::domain::trigger::{Action, Target, Trigger};
use crate::domain::vote::Verdict;
use crate::handlers::Mode;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::report::without_folders;
use crate::sources::ingest;
use crate::store::{ReceivedEvent, Store};
use crate::wake;
use crate::worker::foreground;

/// Run one workflow of a change again, or all that did not pass
///
/// The others keep their results, and the vote follows.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p rerun 12345
  g2p rerun 12345 gerrit-verify.yaml")]
pub struct RerunArgs {
    #[command(flatten)]
    args: Args,
}

/// Cancel one of a change's runs, or all that have not ended
///
/// Merge runs are never cancelled.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p cancel 12345
  g2p cancel 12345 gerrit-verify.yaml")]
pub struct CancelArgs {
    #[command(flatten)]
    args: Args,
}

#[derive(clap::Args)]
struct Args {
    /// The change's number, PROJECT~NUMBER, or link
    change: ChangeArg,
    /// The workflow's file name
    workflow: Option<String>,
    /// Only in this repository, as `g2p checks` names it
    #[arg(long, value_name = "NAME")]
    repository: Option<String>,
    /// The patch set [default: the link's, else the newest; for cancel, the newest that is being verified]
    #[arg(long, value_name = "N")]
    patchset: Option<Patchset>,
    /// Ask as this Gerrit user, whom the allow-lists, trust and limits bind
    #[arg(long, value_name = "USERNAME")]
    user: Option<String>,
    /// Ask as this Gerrit account
    #[arg(long, value_name = "ID")]
    account: Option<u32>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Whether it is accepted, with words for whoever asked.
type Reply = Result<String, String>;

pub fn rerun(RerunArgs { args }: RerunArgs, paths: &Paths) -> Result<Exit, Problem> {
    run(&args, paths, Action::Rerun)
}

pub fn cancel(CancelArgs { args }: CancelArgs, paths: &Paths) -> Result<Exit, Problem> {
    run(&args, paths, Action::Cancel)
}

fn run(args: &Args, paths: &Paths, action: fn(Target) -> Action) -> Result<Exit, Problem> {
    let action = action(Target { workflow: args.workflow.clone(), repository: args.repository.clone() });
    let reply = ask(args, paths, action)?;
    let (Ok(message) | Err(message)) = &reply;
    if args.json {
        output::json(&json!({"accepted": reply.is_ok(), "message": without_folders(message)}));
    } else {
        output::line(message);
    }
    Ok(Exit::failed_if(reply.is_err()))
}

fn ask(args: &Args, paths: &Paths, mut action: Action) -> Result<Reply, Problem> {
    let config = Config::load(paths)?;
    let unknown =
        || Ok(Err(format!("Nothing of change {} is on record. Ask with a keyword, or `g2p dispatch`.", args.change)));
    let Some((store, _)) = ingest::current_store(paths)? else { return unknown() };
    let Some(state) = args.change.in_store(&store)?.map(|key| store.change(&key)).transpose()?.flatten() else {
        return unknown();
    };
    // A patch set that the rules skip leaves the runs of the one before going.
    let running = state.patchset_under_review().filter(|_| matches!(action, Action::Cancel(_)));
    let patchset = args.patchset.or(args.change.patchset()).or(running).or(state.newest_patchset());
    let Some(earlier) = state.requests.iter().rfind(|request| request.notice.patchset == patchset) else {
        return unknown();
    };
    let (Action::Rerun(target) | Action::Cancel(target)) = &mut action;
    if let Some(whole) = target.workflow.as_ref().and_then(|name| pull_request_with(&state, name)) {
        target.workflow = Some(whole);
    }
    let by_administrator = args.user.is_none() && args.account.is_none();
    if let Action::Rerun(target) = &action
        && let Some(why) = nothing_to_rerun(&state, earlier, target, by_administrator)
    {
        return Ok(Err(why));
    }
    let notice = Notice {
        hook: Hook::CommentAdded,
        branch: state.branch.clone(),
        actor: Person { username: args.user.clone(), account_id: args.account, email: None },
        filter: None,
        comment: None,
        by_administrator,
        ..earlier.notice.clone()
    };
    let (verb, target, all) = match &action {
        Action::Rerun(target) => ("run again", target, "all that did not pass"),
        Action::Cancel(target) => ("cancel", target, "all that has not ended"),
    };
    let what = target.workflow.as_deref().unwrap_or(all);
    let asked = format!("{} asked to {verb} {what}", notice.asker());
    let mut event = ReceivedEvent::new(notice, Some(Trigger::of_action(action.clone())), Origin::Shell);
    let store = Rc::new(store);
    foreground::enter(&store, &mut event)?;
    store.note(event.id, Level::Info, &asked)?;
    block_on(foreground::deliver(&store, event.id, config, Mode::Admitting))?;
    wake::summon(paths)?;
    outcome(&store, &state, &event, &action)
}

/// A pull request's checks cannot be run or cancelled singly, so the name of one stands for the whole.
fn pull_request_with(state: &ChangeState, check: &str) -> Option<String> {
    let has_it = |pull: &TemporaryPull| {
        pull.awaited().chain(pull.checks.iter().map(|it| &it.reported.name)).any(|name| name == check)
    };
    let mut attempts = state.attempts().map(|(_, attempt)| attempt);
    attempts.find(|attempt| attempt.pull.as_deref().is_some_and(has_it)).map(|attempt| attempt.choice.file.clone())
}

/// Why there is no point in asking.
fn nothing_to_rerun(state: &ChangeState, earlier: &Request, target: &Target, by_administrator: bool) -> Option<String> {
    let patchset = earlier.notice.patchset?;
    if state.status != ChangeStatus::Open && !by_administrator {
        return Some("The change is closed.".into());
    }
    let requests = || state.requests.iter().filter(|request| request.notice.patchset == Some(patchset));
    let is_yet_to_start = |request: &Request| {
        let is_held = matches!(request.phase, Phase::New { .. } | Phase::Held { .. }) && request.problem().is_none();
        request.verifies_all() && (is_held || request.discoveries.iter().any(Discovery::is_under_way))
    };
    if requests().any(is_yet_to_start) {
        return Some(format!("The checks of patch set {patchset} have yet to start, and will by themselves."));
    }
    if let Some(repository) = &target.repository {
        let sources: Vec<_> = requests().flat_map(|it| &it.discoveries).map(|it| it.route.source.to_string()).collect();
        if !sources.is_empty() && !sources.contains(repository) {
            return Some(format!("Patch set {patchset} has no checks in `{repository}`."));
        }
    }
    let Some(workflow) = &target.workflow else {
        let verification = state.verification(patchset)?;
        let needs_no_rerun = verification.checks.iter().all(|check| check.latest.is_some_and(|it| it.needs_no_rerun()));
        let is_settled = matches!(verification.verdict(), Verdict::Pass | Verdict::Pending);
        return (needs_no_rerun && is_settled).then(|| "Every verify check has passed or is running.".into());
    };
    let mut known: Vec<&str> = Vec::new();
    for (request, attempt) in state.attempts().filter(|(request, _)| request.notice.patchset == Some(patchset)) {
        if request.command().is_none() && (by_administrator || attempt.choice.purpose == Purpose::Verify) {
            known.push(&attempt.choice.file);
        }
    }
    known.extend(state.verification(patchset).iter().flat_map(|it| &it.checks).map(|check| check.file));
    known.sort_unstable();
    known.dedup();
    // Before any source is listed, the name may well be right.
    let is_unknown = !known.is_empty() && !known.contains(&workflow.as_str());
    is_unknown
        .then(|| format!("Patch set {patchset} has no check `{workflow}` to run again. It has {}.", known.join(", ")))
}

fn outcome(store: &Store, before: &ChangeState, event: &ReceivedEvent, action: &Action) -> Result<Reply, Problem> {
    let state = store.change(&before.key)?;
    let phase = state.as_ref().and_then(|state| state.request(event.id)).map(|request| &request.phase);
    Ok(match (phase, action) {
        (Some(Phase::Skipped { why, .. }), _) => Err(format!("Refused: {why}.")),
        (Some(Phase::Failed(failure)), _) => Err(format!("Refused: {}.", failure.problem)),
        (Some(Phase::Held { hold, .. }), _) => Ok(format!("Held: {}.", hold.problem())),
        (Some(Phase::Admitted), Action::Rerun(_)) => Ok("Queued to run again.".into()),
        (Some(Phase::Admitted), Action::Cancel(_)) => Ok("Cancelling.".into()),
        _ => Ok("Queued, but not yet accepted: `g2p log` says what it waits for.".into()),
    })
}
