//! A request's runs, and what kept runs from being chosen, as the templates see them.

use std::collections::HashSet;

use serde::Serialize;

use super::markdown::{code, link, without_folders};
use crate::domain::attempt::{Attempt, Outcome};
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::Reported;
use crate::domain::request::Request;
use crate::problem::Problem;
use crate::time::spoken;

const MAX_JOBS_NAMED: usize = 10;

#[derive(Default, Serialize)]
pub struct Item {
    workflow: Option<String>,
    /// Set where the workflow's name alone would not tell.
    repository: Option<String>,
    state: &'static str,
    pub started: bool,
    pub is_failure: bool,
    url: Option<String>,
    duration: Option<String>,
    failed_jobs: Vec<String>,
    cause: Option<String>,
    cure: Option<String>,
}

impl Item {
    fn of(problem: Option<&Problem>) -> Self {
        Self {
            state: "undelivered",
            is_failure: problem.is_some(),
            cause: problem.map(|problem| code(&without_folders(&problem.message))),
            cure: problem.map(|problem| without_folders(&problem.hint)),
            ..Self::default()
        }
    }
}

/// Failures first.
pub fn items(request: &Request) -> Vec<Item> {
    let mut items: Vec<Item> = request.problem().map(|problem| Item::of(Some(problem))).into_iter().collect();
    for discovery in &request.discoveries {
        if let Some(problem) = discovery.problem() {
            items.push(Item { repository: Some(code(&discovery.route.source.to_string())), ..Item::of(Some(problem)) });
        }
    }
    let mirrors: HashSet<_> = request.attempts.iter().map(|attempt| &attempt.choice.source.mirror).collect();
    for (index, attempt) in request.attempts.iter().enumerate().filter(|(_, attempt)| attempt.is_told()) {
        let is_repeated = request.attempts[index + 1..].iter().any(|later| later.choice.is_same_check(&attempt.choice));
        if !is_repeated {
            items.push(run(request, attempt, mirrors.len() > 1));
            items.extend(checks_of_pull(attempt, mirrors.len() > 1));
        }
    }
    items.sort_by_key(|item| (!item.is_failure, item.workflow.clone()));
    items
}

fn run(request: &Request, attempt: &Attempt, names_repository: bool) -> Item {
    let no_verdict = attempt.lack_of_verdict();
    let problem = attempt.problem().or(request.missing_commit(attempt)).or(no_verdict.as_ref());
    let has_failed = attempt.outcome() == Some(Outcome::Failed) || attempt.was_cancelled_by_others();
    Item {
        workflow: Some(code(&attempt.choice.file)),
        repository: names_repository.then(|| code(&attempt.choice.source.to_string())),
        state: if attempt.pull.is_some() && attempt.outcome() == Some(Outcome::Lost) {
            "stopped"
        } else {
            attempt.state_name()
        },
        started: attempt.has_started(),
        is_failure: problem.is_some() || has_failed,
        url: attempt.url().and_then(link),
        duration: attempt.took.map(spoken),
        failed_jobs: attempt.failed_jobs.iter().take(MAX_JOBS_NAMED).map(|job| code(&job.name)).collect(),
        ..Item::of(problem)
    }
}

fn checks_of_pull(attempt: &Attempt, names_repository: bool) -> Vec<Item> {
    let Some(pull) = attempt.pull.as_ref().filter(|_| attempt.outcome().is_some() && attempt.unwanted.is_none()) else {
        return Vec::new();
    };
    let item = |reported: &Reported| Item {
        workflow: Some(code(&reported.name)),
        repository: names_repository.then(|| code(&pull.plan.repo.to_string())),
        state: reported.status.outcome().map_or("unfinished", Outcome::name),
        started: true,
        is_failure: matches!(reported.status, RunStatus::Failed | RunStatus::Cancelled | RunStatus::Unclear),
        url: reported.url.as_deref().and_then(link),
        duration: reported.took.map(spoken),
        ..Item::default()
    };
    pull.checks.iter().map(|check| item(&check.reported)).collect()
}
