//! `g2p checks`

use std::collections::HashMap;
use std::time::Duration;

use super::change::ChangeArg;
use super::output::{self, BAD, GOOD, WARN};
use crate::clock;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::change::ChangeState;
use crate::domain::event::{ChangeKey, Patchset};
use crate::domain::route::Source;
use crate::problem::{Exit, Problem};
use crate::report::checks::{AttemptView, Checks, Surroundings, checks};
use crate::sources::ingest;
use crate::store::Store;
use crate::time::spoken;

/// Show each check of a patch set, with its attempts, links and findings
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p checks 12345
  g2p checks tools/widget~12345 --patchset 2 --json")]
pub struct Args {
    /// The change's number, PROJECT~NUMBER, or link
    change: ChangeArg,
    /// The patch set [default: the link's, else the newest]
    #[arg(long, value_name = "N")]
    patchset: Option<Patchset>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let store = match ingest::current_store(paths)? {
        Some((store, _)) => store,
        None => Store::in_memory()?,
    };
    let unknown = || ChangeKey { project: args.change.project().unwrap_or_default(), number: args.change.number };
    let key = args.change.in_store(&store)?.unwrap_or_else(unknown);
    let state = store.change(&key)?.unwrap_or_else(|| ChangeState::new(key));
    let patchset = args.patchset.or(args.change.patchset()).or(state.newest_patchset()).unwrap_or(Patchset::FIRST);
    // What has run can be shown even while the settings are broken.
    let config = Config::load(paths).ok();
    let view = checks(&state, patchset, &surroundings(&store, config.as_ref(), &state, patchset)?);
    if args.json {
        output::json(&view);
    } else {
        print(&view);
    }
    Ok(Exit::Done)
}

fn surroundings<'a>(
    store: &Store,
    config: Option<&'a Config>,
    state: &ChangeState,
    patchset: Patchset,
) -> Result<Surroundings<'a>, Problem> {
    let mut around = Surroundings {
        label: config
            .filter(|config| config.settings.policy().votes)
            .and_then(|config| config.settings.report.vote.as_deref()),
        tries: HashMap::new(),
        findings: HashMap::new(),
        last_listed: Vec::new(),
        to_wall: clock::to_wall,
    };
    for request in state.requests.iter().filter(|request| request.notice.patchset == Some(patchset)) {
        around.tries.extend(store.jobs_of(request.id)?.into_iter().map(|queued| (queued.job, queued.tries)));
        for attempt in &request.attempts {
            let of_checks = attempt.pull.iter().flat_map(|pull| &pull.checks).map(|check| check.key);
            for key in of_checks.chain([attempt.id]) {
                around.findings.extend(store.findings(request.id, key)?.map(|found| (key, found)));
            }
        }
    }
    let Some(config) = config else { return Ok(around) };
    for mirror in config.routes(&state.key.project).map(|routes| routes.mirrors).unwrap_or_default() {
        for source in Source::all_of(&mirror.repo, &config.settings)? {
            let files = store.last_listed(&source.repo())?;
            around.last_listed.extend(files.map(|files| (source, files)));
        }
    }
    Ok(around)
}

fn print(view: &Checks) {
    if view.branch.is_empty() {
        return output::line(format!("no event of change {} is on record; `g2p log` says where to look", view.change));
    }
    output::line(format!("{}~{}, patch set {}, on {}", view.project, view.change, view.patchset, view.branch));
    view.skipped.iter().for_each(|why| output::tagged(WARN, "skipped:", why));
    view.waiting.iter().for_each(|wait| output::tagged(WARN, "waiting:", &wait.text));
    view.problems.iter().for_each(|problem| output::tagged(BAD, "problem:", problem));
    for check in &view.checks {
        let no_vote = if check.votes { "" } else { " (no vote)" };
        output::line(format!("{} in {}{no_vote}", check.name, check.repository));
        check.attempts.iter().for_each(print_attempt);
    }
    match (&view.label, view.vote, view.no_vote) {
        (Some(label), Some(vote), _) => output::line(format!("vote: {label}{vote:+}")),
        (_, _, Some(why)) => output::line(format!("no vote: {why}")),
        _ if view.checks.is_empty() && view.skipped.is_none() && view.waiting.is_none() => output::line("no checks"),
        _ => {}
    }
}

fn print_attempt(attempt: &AttemptView) {
    let style = match attempt.state {
        "passed" => GOOD,
        "failed" | "refused" | "undelivered" | "lost" => BAD,
        _ => WARN,
    };
    let facts = [
        attempt.seconds.map(|seconds| format!("after {}", spoken(Duration::from_secs(seconds)))),
        attempt.waiting.as_ref().map(|wait| wait.text.clone()).or(attempt.detail.clone()).map(|why| format!("({why})")),
        attempt.url.clone(),
    ];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    output::tagged(style, &format!("  {}. {}", attempt.number, attempt.state.replace('_', " ")), facts.join(" "));
    for job in &attempt.failed_jobs {
        let step = job.steps.first();
        let url = step.and_then(|step| step.url.as_ref()).or(job.url.as_ref());
        let step = step.map(|step| format!(", step {}", step.name)).unwrap_or_default();
        output::line(format!("     job {}{step} {}", job.name, url.map_or("", String::as_str)));
    }
    for finding in &attempt.findings {
        let line = finding.line.map(|line| format!(":{line}")).unwrap_or_default();
        output::line(format!("     {}{line}: {}", finding.path, finding.message.lines().next().unwrap_or_default()));
    }
}
