//! What we say on a change. Every outside text reaches the templates already safe for Markdown.

pub mod checks;
mod items;
pub mod markdown;
mod pull_checks;
pub mod pull_request;

use std::path::Path;

use items::{Item, items};
pub use markdown::without_folders;
use markdown::{code, link};
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde::Serialize;

use crate::config::settings::ReportSettings;
use crate::domain::change::ChangeState;
use crate::domain::comments::{Answer, Topic};
use crate::domain::request::Request;
use crate::domain::vote::Verdict;
use crate::problem::{Place, Problem};
use crate::secret::scrub;
use crate::text_file;
use crate::time::{Time, spoken};

/// Gerrit's default limit is 16,384 characters, which are never more than as many bytes.
const MAX_MESSAGE_BYTES: usize = 16_000;
/// Steps that one rendering may take.
const FUEL: u64 = 2_000_000;
const STARTED: (&str, &str) = ("started.md", include_str!("templates/started.md"));
const SUMMARY: (&str, &str) = ("summary.md", include_str!("templates/summary.md"));
const ANSWER: (&str, &str) = ("answer.md", include_str!("templates/answer.md"));
/// Apart from `answer.md`, so that a site's own copy of that need not know these kinds.
const NOTICE: (&str, &str) = ("notice.md", include_str!("templates/notice.md"));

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

pub fn message(topic: &Topic, state: &ChangeState, request: &Request, settings: &ReportSettings, now: Time) -> Message {
    let (template, runs, answer) = match topic {
        Topic::Started => (STARTED, items(request), None),
        Topic::Summary => (SUMMARY, items(request), None),
        Topic::Answer(answer) => {
            let (template, kind, detail) = answer_words(answer, now);
            (template, Vec::new(), Some((kind, detail)))
        }
        Topic::Manual(id) => {
            let run = state.attempt(*id).map(|(_, attempt)| {
                let url = attempt.url().and_then(link).map(|url| format!(" {url}"));
                code(&attempt.choice.file) + &url.unwrap_or_default()
            });
            (NOTICE, Vec::new(), Some(("manual", run)))
        }
    };
    let is_last_word = match topic {
        Topic::Started | Topic::Summary if runs.is_empty() => return Message::default(),
        // Its event has been taken up again since, and another summary will follow.
        Topic::Summary if request.attempts.iter().any(|it| it.choice.votes() && it.is_live() && !it.is_void) => {
            return Message::default();
        }
        Topic::Started => !runs.iter().any(|item| item.started),
        Topic::Summary => true,
        Topic::Answer(_) | Topic::Manual(_) => false,
    };
    let verdict = state.verdict_told_by(request).filter(|_| is_last_word);
    let value = verdict.map(Verdict::value).filter(|value| *value != 0);
    let vote = settings.vote.as_ref().zip(value).map(|(label, value)| format!("{label}{value:+}"));
    let command = request.command().map(|command| code(&command.name));
    let context = Context {
        change: Some(state.key.number.0.get()),
        patchset: request.notice.patchset.map(|patchset| patchset.0.get()),
        newer_patchset: request.newer.map(|patchset| patchset.0.get()),
        command: command.as_deref(),
        runs: &runs,
        omitted: 0,
        vote: vote.as_deref(),
        no_vote: verdict.and_then(Verdict::reason),
        answer: answer.as_ref().map(|(kind, _)| *kind),
        detail: answer.as_ref().and_then(|(_, detail)| detail.as_deref()),
    };
    let own = settings.templates.as_ref().map(|folder| folder.join(template.0)).filter(|file| file.exists());
    let own = own.map(|file| fit(&file, &text_file::read(&file)?, context)).transpose();
    let (text, complaint) = match own {
        Ok(Some(text)) => (text, None),
        other => (fit(template.0.as_ref(), template.1, context).unwrap_or_default(), other.err()),
    };
    // What only an outdated patch set's runs came to is nobody's concern.
    let is_current = request.notice.patchset >= state.patchset_under_review() || !request.verifies_only();
    let has_failure =
        is_current && runs.iter().any(|item| item.is_failure && (*topic == Topic::Summary || !item.started));
    Message { text, has_failure, complaint }
}

/// The template, the answer's kind, and its detail.
fn answer_words(answer: &Answer, now: Time) -> ((&'static str, &'static str), &'static str, Option<String>) {
    match answer {
        Answer::Cooldown { until } => (ANSWER, "cooldown", Some(spoken(until.since(now)))),
        Answer::NotAllowed => (ANSWER, "not_allowed", None),
        Answer::Malformed(malformed) => {
            (ANSWER, "malformed", Some(format!("{}: {}", code(&malformed.line), malformed.why)))
        }
        Answer::NoHandler => (ANSWER, "no_handler", None),
        Answer::Disabled => (ANSWER, "disabled", None),
        Answer::Outdated { current } => (ANSWER, "outdated", Some(current.to_string())),
        Answer::TooOften { until } => (NOTICE, "too_often", Some(spoken(until.since(now)))),
        Answer::NotMerged => (NOTICE, "not_merged", None),
        Answer::Untrusted => (NOTICE, "untrusted", None),
    }
}

/// The faults in a site's own templates that show without an event.
pub fn check_templates(folder: &Path) -> Result<(), Problem> {
    std::fs::read_dir(folder).map_err(|error| text_file::unreadable(folder, &error))?;
    let templates = [STARTED, SUMMARY, ANSWER, NOTICE].into_iter().chain(pull_request::TEMPLATES);
    for file in &templates.map(|(name, _)| folder.join(name)).filter(|file| file.exists()).collect::<Vec<_>>() {
        environment().template_from_str(&text_file::read(file)?).map_err(|error| template_fault(file, &error))?;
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
