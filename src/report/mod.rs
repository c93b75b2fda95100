//! What we say on a change. Every outside text reaches the templates already safe for Markdown.

mod markdown;
pub mod vote;

use std::collections::HashSet;
use std::path::Path;

use markdown::{code, link};
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde::Serialize;
use vote::Ballot;

use crate::problem::{Place, Problem};
use crate::secret::scrub;
use crate::store::{Answer, Outcome, Record, RunState, Status, Task, Topic, Work};
use crate::text;
use crate::time::{Time, spoken};

/// Gerrit's default limit is 16,384 characters, which are never more than as many bytes.
const MAX_MESSAGE_BYTES: usize = 16_000;
const MAX_JOBS_NAMED: usize = 10;
/// Steps that one rendering may take.
const FUEL: u64 = 2_000_000;
const STARTED: (&str, &str) = ("started.md", include_str!("templates/started.md"));
const SUMMARY: (&str, &str) = ("summary.md", include_str!("templates/summary.md"));
const ANSWER: (&str, &str) = ("answer.md", include_str!("templates/answer.md"));

/// A run, or something that kept runs from being chosen.
#[derive(Default, Serialize)]
pub struct Item {
    workflow: Option<String>,
    /// Set where the workflow's name alone would not tell.
    repository: Option<String>,
    state: String,
    started: bool,
    is_failure: bool,
    url: Option<String>,
    duration: Option<String>,
    failed_jobs: Vec<String>,
    cause: Option<String>,
    cure: Option<String>,
}

#[derive(Clone, Copy, Serialize)]
struct Context<'a> {
    change: Option<u32>,
    patchset: Option<u32>,
    newer_patchset: Option<u32>,
    command: Option<&'a str>,
    runs: &'a [Item],
    omitted: usize,
    vote: Option<&'a str>,
    no_vote: Option<&'a str>,
    answer: Option<&'a str>,
    detail: Option<&'a str>,
}

#[derive(Default)]
pub struct Message {
    pub text: String,
    pub has_failure: bool,
    /// Why the site's own template could not be used.
    pub complaint: Option<Problem>,
}

/// What there is to tell about an event's tasks, failures first.
pub fn items(tasks: &[Task]) -> Vec<Item> {
    let mirrors: HashSet<_> = tasks.iter().filter_map(Task::run).map(|run| &run.choice.source.mirror).collect();
    let item = |task: &Task| {
        let trouble = task.trouble.as_ref().filter(|_| task.status == Status::Failed);
        let base = Item {
            state: "undelivered".into(),
            is_failure: trouble.is_some(),
            cause: trouble.map(|trouble| code(&trouble.message)),
            cure: trouble.map(|trouble| trouble.hint.clone()),
            ..Item::default()
        };
        match &task.work {
            Work::Run(run) if run.state != RunState::Ended(Outcome::Withdrawn) => Some(Item {
                workflow: Some(code(&run.choice.file)),
                repository: (mirrors.len() > 1).then(|| code(&run.choice.source.to_string())),
                state: run.state_name(),
                started: run.has_started(),
                is_failure: base.is_failure || run.state == RunState::Ended(Outcome::Failed),
                url: run.url().and_then(link),
                duration: run.took.map(spoken),
                failed_jobs: run
                    .failed_jobs
                    .iter()
                    .take(MAX_JOBS_NAMED)
                    .map(|job| code(&text::excerpt(job, 100)))
                    .collect(),
                ..base
            }),
            Work::Survey { route, .. } => {
                trouble.map(|_| Item { repository: Some(code(&route.source.to_string())), ..base })
            }
            Work::Admit => trouble.map(|_| base),
            Work::Run(_) | Work::Post(_) => None,
        }
    };
    let mut items: Vec<_> = tasks.iter().filter_map(item).collect();
    items.sort_by_key(|item| (!item.is_failure, item.workflow.clone()));
    items
}

pub fn message(
    topic: &Topic,
    record: &Record,
    tasks: &[Task],
    voting: Option<(&str, Ballot)>,
    templates: Option<&Path>,
    now: Time,
) -> Message {
    let (template, runs, answer) = match topic {
        Topic::ClearVote => return Message::default(),
        Topic::Started => (STARTED, items(tasks), None),
        Topic::Summary => (SUMMARY, items(tasks), None),
        Topic::Answer(answer) => (ANSWER, Vec::new(), Some(answer_words(answer, now))),
    };
    let command = record.command().map(|command| code(&command.name));
    let vote = voting.and_then(|(label, ballot)| Some(format!("{label}{:+}", ballot.value()?)));
    let context = Context {
        change: record.notice.number.map(|number| number.0.get()),
        patchset: record.notice.patchset.map(|patchset| patchset.0.get()),
        newer_patchset: record.newer.map(|patchset| patchset.0.get()),
        command: command.as_deref(),
        runs: &runs,
        omitted: 0,
        vote: vote.as_deref(),
        no_vote: voting.and_then(|(_, ballot)| if let Ballot::Abstain(why) = ballot { Some(why) } else { None }),
        answer: answer.as_ref().map(|(kind, _)| *kind),
        detail: answer.as_ref().and_then(|(_, detail)| detail.as_deref()),
    };
    let own = templates.map(|folder| folder.join(template.0)).filter(|file| file.exists());
    let own = own.map(|file| fit(&file, &text::read(&file)?, context)).transpose();
    let (text, complaint) = match own {
        Ok(Some(text)) => (text, None),
        other => (fit(template.0.as_ref(), template.1, context).unwrap_or_default(), other.err()),
    };
    let has_failure = runs.iter().any(|item| item.is_failure && (*topic == Topic::Summary || !item.started));
    Message { text, has_failure, complaint }
}

fn answer_words(answer: &Answer, now: Time) -> (&'static str, Option<String>) {
    match answer {
        Answer::Cooldown { until } => ("cooldown", Some(spoken(until.since(now)))),
        Answer::NotAllowed => ("not_allowed", None),
        Answer::Malformed(malformed) => ("malformed", Some(format!("{}: {}", code(&malformed.line), malformed.why))),
        Answer::NoHandler => ("no_handler", None),
        Answer::Disabled => ("disabled", None),
        Answer::Outdated { current } => ("outdated", Some(current.to_string())),
    }
}

/// The faults in a site's own templates that show without an event.
pub fn check_templates(folder: &Path) -> Result<(), Problem> {
    std::fs::read_dir(folder).map_err(|error| text::unreadable(folder, &error))?;
    for file in [STARTED, SUMMARY, ANSWER].map(|(name, _)| folder.join(name)).iter().filter(|file| file.exists()) {
        environment().template_from_str(&text::read(file)?).map_err(|error| template_fault(file, &error))?;
    }
    Ok(())
}

/// Renders as many runs as fit.
fn fit(file: &Path, source: &str, context: Context) -> Result<String, Problem> {
    let environment = environment();
    let template = environment.template_from_str(source).map_err(|error| template_fault(file, &error))?;
    let all = context.runs;
    let mut shown = all.len();
    loop {
        let context = Context { runs: &all[..shown], omitted: all.len() - shown, ..context };
        let text = scrub(template.render(Serde(context)).map_err(|error| template_fault(file, &error))?.trim());
        if text.len() <= MAX_MESSAGE_BYTES || shown == 0 {
            return Ok(text[..text.floor_char_boundary(MAX_MESSAGE_BYTES)].to_owned());
        }
        shown -= (shown / 10).max(1);
    }
}

fn environment<'a>() -> Environment<'a> {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_fuel(Some(FUEL));
    environment
}

fn template_fault(file: &Path, error: &minijinja::Error) -> Problem {
    let what = error.detail().map_or_else(|| error.kind().to_string(), |detail| format!("{}: {detail}", error.kind()));
    Place::new(file, error.line().unwrap_or(1)).problem(what, "correct the template, or remove it")
}
