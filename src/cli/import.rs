//! `g2p import`

use std::path::PathBuf;
use std::rc::Rc;

use serde_json::{Value, json};

use super::output::{self, BAD, GOOD, WARN};
use crate::config::Config;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::domain::decide::Level;
use crate::gerrit::Gerrit;
use crate::http::Http;
use crate::import::link::PageLink;
use crate::import::outcome::{Notes, Outcome, State};
use crate::import::{Manner, Tools, Watched, journal, poll, standalone};
use crate::platform::{Ask, Client, Clients, Urgency};
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::site::locate;
use crate::store::Store;
use crate::{clock, wake};

/// Make or update the change for a pull request, and keep the two in step
///
/// It follows the worker's rules, those on trust included. Without a number, it goes through all of a repository's
/// pull requests. Where there is no site, as in a workflow, it finds Gerrit by .gitreview and takes GERRIT_USERNAME,
/// GERRIT_PASSWORD, and GITHUB_TOKEN or GITLAB_TOKEN from the environment.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p import https://github.com/acme/widget/pull/7 --dry-run
  g2p import tools/widget 7
  g2p import https://github.com/acme/widget")]
pub struct Args {
    /// A link to a pull request or a repository, or a project in Gerrit
    #[arg(value_name = "URL|PROJECT")]
    target: String,
    /// The pull request's number
    #[arg(value_parser = clap::value_parser!(u64).range(1..1 << 53))]
    number: Option<u64>,
    /// Push even if someone else has uploaded the current patch set
    #[arg(long)]
    overwrite: bool,
    /// Find Gerrit by this file, and use no site
    #[arg(long, value_name = "FILE")]
    gitreview: Option<PathBuf>,
    /// Show the next step, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(mut args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let unusable = |hint| Problem::usage("that is no link to a pull request or a repository", hint);
    let link = args.target.contains("://").then(|| PageLink::parse(&args.target).map_err(unusable)).transpose()?;
    if let Some((_, number)) = link.as_ref().and_then(|link| link.pull)
        && args.number.replace(number).is_some()
    {
        return Err(Problem::usage("the link has a number already", "give the link alone"));
    }
    if args.overwrite && args.number.is_none() {
        return Err(Problem::usage("`--overwrite` is for one pull request", "give its link or its number"));
    }
    let has_site = paths.site.is_some() || paths.own_replication().symlink_metadata().is_ok();
    match link {
        Some(link) if !has_site || args.gitreview.is_some() => block_on(without_site(&args, paths, &link)),
        None if !has_site || args.gitreview.is_some() => Err(Problem::usage(
            format!("only a site's replication.config can tell the mirror of `{}`", args.target),
            "give the pull request's link, or run this as Gerrit's user",
        )),
        link => block_on(on_site(&args, paths, link.as_ref())),
    }
}

async fn without_site(args: &Args, paths: &Paths, link: &PageLink) -> Result<Exit, Problem> {
    let mut settings = Settings::read(&Ini::read_if_present(&paths.ini())?)?;
    settings.ignored.iter().for_each(|problem| tracing::warn!(logger = "config", "{problem}"));
    let repo = standalone::complete(&mut settings, link)?;
    let (http, store) = (Rc::new(Http::default()), Rc::new(Store::in_memory()?));
    let client = Clients::new(http.clone(), store.clone()).of(&settings, &repo.host)?;
    let file = standalone::gitreview(args.gitreview.as_deref(), &client, &repo).await?;
    let gerrit = standalone::find_gerrit(&http, &settings, &file).await?;
    let watched = Watched { settings: settings.imports.of(&file.project)?, project: file.project, repo };
    import(args, Tools { paths, settings: &settings, store: &store, gerrit: &gerrit, client: &client }, &watched).await
}

async fn on_site(args: &Args, paths: &Paths, link: Option<&PageLink>) -> Result<Exit, Problem> {
    let (config, http) = (Config::load(paths)?, Rc::new(Http::default()));
    let gerrit = locate(&http, &config.settings.gerrit, paths, None)?;
    let watched = match link {
        Some(link) => mirror_at(link, &config, &gerrit).await?,
        None => only_mirror(&args.target, &config)?,
    };
    let store = Rc::new(if args.dry_run { Store::in_memory() } else { Store::open(paths) }?);
    let client = Clients::new(http.clone(), store.clone()).of(&config.settings, &watched.repo.host)?;
    if let Some(link) = link {
        require_same_server(link, &client, &watched).await?;
    }
    let tools = Tools { paths, settings: &config.settings, store: &store, gerrit: &gerrit, client: &client };
    let exit = import(args, tools, &watched).await;
    if !watched.settings.is_on && !args.json {
        output::tagged(WARN, "note:", format!("`import` is off for `{}`, so no worker follows it up", watched.project));
    } else if watched.settings.is_on && !args.dry_run {
        wake::summon(paths)?;
    }
    exit
}

fn only_mirror(project: &str, config: &Config) -> Result<Watched, Problem> {
    config.routes(project)?.require_token(&config.settings)?;
    let mut mirrors = poll::mirrors_of(config, project)?;
    let Some(only) = mirrors.pop() else {
        return Err(Problem::usage(format!("`{project}` has no mirror"), format!("`g2p doctor {project}` says why")));
    };
    if !mirrors.is_empty() {
        return Err(Problem::usage(format!("`{project}` has several mirrors"), "give the pull request's link"));
    }
    Ok(only)
}

/// A remote may name its host by an alias, so the path decides, and the host only among equals.
async fn mirror_at(link: &PageLink, config: &Config, gerrit: &Gerrit<'_>) -> Result<Watched, Problem> {
    let (mut found, path) = (Vec::new(), format!("/{}", link.path.to_lowercase()));
    for project in gerrit.project_names().await? {
        found.extend(poll::mirrors_of(config, &project)?.into_iter().filter(|it| {
            path.ends_with(&format!("/{}", it.repo.path.to_lowercase()))
                && link.pull.is_none_or(|(platform, _)| platform == it.repo.host.platform)
        }));
    }
    let rank =
        |it: &Watched| (it.repo.path.len(), link.server.host_str() == Some(&it.repo.host.section), it.settings.is_on);
    found.into_iter().max_by_key(rank).ok_or_else(|| {
        let message = format!("{} is the mirror of no project that our account can see", link.path);
        Problem::usage(message, "check the link, and replication.config")
    })
}

async fn require_same_server(link: &PageLink, client: &Client, watched: &Watched) -> Result<(), Problem> {
    let is_alias = link.server.host_str() != Some(&watched.repo.host.section);
    let Some((_, number)) = link.pull.filter(|_| is_alias) else { return Ok(()) };
    let ask = Ask { repo: &watched.repo.path, since: clock::now(), urgency: Urgency::Dispatch };
    let url = client.pull_request(ask, number).await?.url;
    if PageLink::parse(&url).is_ok_and(|own| own.server == link.server) {
        return Ok(());
    }
    Err(Problem::usage(format!("the mirror is not on {}", link.server), format!("did you mean {url}?")))
}

async fn import(args: &Args, tools: Tools<'_>, watched: &Watched) -> Result<Exit, Problem> {
    let manner = Manner::Command { is_dry: args.dry_run, may_overwrite: args.overwrite };
    let numbers = match args.number {
        Some(number) => [number].into(),
        None => poll::all_numbers(tools.client, tools.gerrit, watched).await?,
    };
    let (mut reports, mut has_failed) = (Vec::new(), false);
    for &number in &numbers {
        let mut notes = Notes::new();
        let result = journal::import(tools, watched, number, manner, None, &mut notes).await;
        let result = result.map_err(|error| {
            let hint = format!("check the number, and that the token may read {}", watched.repo);
            let error = if error.is(404) { error.cured_by(hint) } else { error };
            Problem::failed(format!("{}#{number}: {}", watched.repo, error.problem.message), error.problem.hint)
        });
        has_failed |= match &result {
            // Among many, what a contributor must mend is no failure of the run.
            Ok(Some(outcome)) if args.number.is_some() => matches!(outcome.state, State::Held | State::Refused),
            Ok(outcome) => outcome.as_ref().is_some_and(|outcome| outcome.is_sites_fault),
            Err(_) => true,
        };
        reports.push(as_json(args, watched, number, &result, &notes));
        if !args.json {
            print(args, &result, &notes);
        }
    }
    match reports.as_slice() {
        [only] if args.json && args.number.is_some() => output::json(only),
        all if args.json => output::json(&all),
        [] => output::line(format!("{} has nothing open", watched.repo)),
        _ => {}
    }
    Ok(Exit::failed_if(has_failed))
}

fn as_json(
    args: &Args,
    watched: &Watched,
    number: u64,
    result: &Result<Option<Outcome>, Problem>,
    notes: &Notes,
) -> Value {
    let outcome = result.as_ref().ok().and_then(Option::as_ref);
    let with_level = |wanted: fn(&Level) -> bool| {
        notes.iter().filter(|(level, _)| wanted(level)).map(|(_, text)| text).collect::<Vec<_>>()
    };
    json!({
        "project": watched.project,
        "repository": watched.repo.to_string(),
        "number": number,
        "pull_request": outcome.map(|it| &it.pull_request),
        "head": outcome.map(|it| &it.head),
        "dry_run": args.dry_run,
        "state": outcome.map_or(json!("failed"), |it| json!(it.state)),
        "changes": outcome.map_or(&[][..], |it| &it.changes),
        "steps": with_level(|level| *level == Level::Info),
        "warnings": with_level(|level| *level != Level::Info),
        "why": result.as_ref().err().or(outcome.and_then(|it| it.why.as_ref())),
    })
}

fn print(args: &Args, result: &Result<Option<Outcome>, Problem>, notes: &Notes) {
    for (level, text) in notes {
        match level {
            Level::Info => output::tagged(GOOD, if args.dry_run { "would" } else { "done:" }, text),
            _ => output::tagged(WARN, "warning:", text),
        }
    }
    let outcome = match result {
        Ok(Some(outcome)) => outcome,
        Ok(None) => return,
        Err(problem) => return output::problem(problem),
    };
    let style = match outcome.state {
        State::Held | State::Refused => BAD,
        State::AwaitingApproval => WARN,
        _ => GOOD,
    };
    output::tagged(style, &format!("{}:", outcome.state.words()), &outcome.pull_request);
    for change in &outcome.changes {
        output::line(format!("  {} is {}, at patch set {}", change.url, change.status, change.patchset));
    }
    if let Some(why) = &outcome.why {
        output::line(format!("  {}", why.message));
        output::line(format!("  next: {}", why.hint));
    }
}
