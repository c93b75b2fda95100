//! A patch set's checks, for `g2p checks` and so for Gerrit's Checks tab. Anyone who sees the change may see this.

use std::collections::HashMap;

use serde::Serialize;

use super::markdown::without_folders;
use super::pull_checks;
use crate::domain::attempt::{Attempt, AttemptId, AttemptState, Outcome};
use crate::domain::change::{ChangeState, ChangeStatus};
use crate::domain::event::{ChangeNumber, Hook, Patchset};
use crate::domain::finding::Finding;
use crate::domain::jobs::Job;
use crate::domain::lookup::FailedJob;
use crate::domain::names;
use crate::domain::request::{Discovery, Hold, Knowledge, Phase, Request};
use crate::domain::route::Source;
use crate::domain::selection::Purpose;
use crate::domain::vote::Verdict;
use crate::problem::Problem;
use crate::queue::{Status, Tries};
use crate::time::Time;

/// What the state alone does not hold.
pub struct Surroundings<'a> {
    pub label: Option<&'a str>,
    pub tries: HashMap<Job, Tries>,
    pub findings: HashMap<AttemptId, Vec<Finding>>,
    /// The verify workflows that each of the project's sources had when it was last listed.
    pub last_listed: Vec<(Source, Vec<String>)>,
    pub to_wall: fn(Time) -> Time,
}

#[derive(Serialize)]
pub struct Checks {
    pub project: String,
    pub change: ChangeNumber,
    pub patchset: Patchset,
    pub branch: String,
    pub label: Option<String>,
    pub vote: Option<i8>,
    pub no_vote: Option<&'static str>,
    pub skipped: Option<String>,
    pub waiting: Option<Wait>,
    pub problems: Vec<String>,
    pub checks: Vec<Check>,
}

#[derive(Clone, Serialize)]
pub struct Wait {
    pub reason: &'static str,
    pub text: String,
}

#[derive(Serialize)]
pub struct Check {
    pub name: String,
    pub workflow: String,
    pub repository: String,
    pub purpose: Purpose,
    pub votes: bool,
    pub can_rerun: bool,
    pub can_cancel: bool,
    /// Oldest first, and never empty.
    pub attempts: Vec<AttemptView>,
}

#[derive(Default, Serialize)]
pub struct AttemptView {
    pub number: usize,
    pub state: &'static str,
    pub waiting: Option<Wait>,
    pub detail: Option<String>,
    pub url: Option<String>,
    pub queued: Option<String>,
    pub started: Option<String>,
    pub finished: Option<String>,
    pub seconds: Option<u64>,
    pub failed_jobs: Vec<FailedJob>,
    pub findings: Vec<Finding>,
}

pub fn checks(state: &ChangeState, patchset: Patchset, around: &Surroundings) -> Checks {
    let requests: Vec<&Request> = state.requests.iter().filter(|it| it.notice.patchset == Some(patchset)).collect();
    let verification = state.verification(patchset);
    let verdict = verification.as_ref().map(|it| it.verdict()).filter(|_| state.policy.votes);
    let mut view = Checks {
        project: state.key.project.clone(),
        change: state.key.number,
        patchset,
        branch: state.branch.clone(),
        label: around.label.map(String::from),
        vote: verdict.map(Verdict::value).filter(|value| *value != 0),
        // That runs are under way is plain from the checks themselves.
        no_vote: verdict.filter(|verdict| *verdict != Verdict::Pending).and_then(Verdict::reason),
        skipped: None,
        waiting: None,
        problems: Vec::new(),
        checks: Vec::new(),
    };
    let mut attempts: Vec<(&Request, &Attempt)> = state
        .attempts()
        .filter(|(request, attempt)| request.notice.patchset == Some(patchset) && !attempt.is_absent)
        .collect();
    attempts.sort_by_key(|(_, attempt)| attempt.id);
    for (request, attempt) in attempts {
        let command = request.command().map(|command| command.name.as_str());
        let check = view.check(&attempt.choice.source, &attempt.choice.file, command, attempt.choice.purpose);
        check.add(attempt_view(request, attempt, around));
        check.can_cancel = attempt.outcome().is_none() && attempt.unwanted.is_none() && check.purpose != Purpose::Merge;
    }

    // What has been asked for and has no attempt yet. A comment that is not admitted may still be refused.
    let asks = |request: &&&Request| request.has_verified_all() || (request.verifies_all() && !request.is_asked_for());
    if let Some(request) = requests.iter().rfind(asks) {
        view.add_awaited(request, around);
        if let (Phase::Skipped { why, .. }, None) = (&request.phase, &verification) {
            view.skipped = Some(without_folders(why));
        }
    }
    // A keyword or a button that has yet to start anything must not leave the old results looking final.
    for request in requests.iter().filter(|request| request.is_asked_for() && request.command().is_none()) {
        let pending = request.discoveries.iter().find(|discovery| discovery.knowledge == Knowledge::Pending);
        let wait = request_wait(request, around).or(pending.map(|it| discovery_wait(request, it, around)));
        view.waiting = view.waiting.take().or(wait);
    }
    for check in verification.iter().flat_map(|it| &it.checks).filter(|check| check.latest.is_none()) {
        let check = view.check(check.source, check.file, None, Purpose::Verify);
        if check.attempts.last().is_none_or(|last| last.state != "waiting") {
            check.add(AttemptView { state: "not_run", ..AttemptView::default() });
        }
    }

    let merges = requests.iter().filter(|request| request.notice.hook == Hook::ChangeMerged);
    let sources = verification.iter().flat_map(|it| it.sources.iter().copied());
    let discoveries = sources.chain(merges.flat_map(|request| &request.discoveries));
    let of_requests = requests.iter().filter_map(|request| request.problem());
    view.problems = discoveries.filter_map(Discovery::problem).chain(of_requests).map(public).collect();
    if view.vote.is_some()
        && state.deserved_vote().is_some_and(|(ballot, _)| ballot.patchset == patchset && state.is_refused(&ballot))
    {
        (view.vote, view.no_vote) = (None, Some("Gerrit refused it"));
    }
    if state.status != ChangeStatus::Open {
        let cast = state.vote.cast.as_ref().filter(|ballot| ballot.patchset == patchset && ballot.value != 0);
        view.vote = cast.map(|ballot| ballot.value);
        view.no_vote = verdict.filter(|_| cast.is_none()).map(|_| "the change is closed");
    }
    // A workflow that its source no longer has does not count.
    for source in verification.iter().flat_map(|it| &it.sources).filter(|source| source.is_known()) {
        let repository = source.route.source.to_string();
        for check in view.checks.iter_mut().filter(|check| check.repository == repository) {
            check.votes &= source.expected.contains(&check.workflow);
        }
    }
    let is_current = state.status == ChangeStatus::Open && state.newest_patchset() == Some(patchset);
    view.checks.iter_mut().for_each(|check| check.can_rerun = is_current && check.purpose == Purpose::Verify);
    pull_checks::add(&mut view, state, around);
    view
}

impl Checks {
    /// The check of this name, which is added if it is new.
    fn check(&mut self, source: &Source, file: &str, command: Option<&str>, purpose: Purpose) -> &mut Check {
        let name = command.map_or_else(|| file.to_owned(), |command| format!("{file} {command}"));
        let repository = source.to_string();
        let known = self.checks.iter().position(|check| check.name == name && check.repository == repository);
        let index = known.unwrap_or_else(|| {
            self.checks.push(Check {
                name,
                workflow: file.to_owned(),
                repository,
                purpose,
                votes: purpose == Purpose::Verify && !names::is_novote(file),
                can_rerun: false,
                can_cancel: false,
                attempts: Vec::new(),
            });
            self.checks.len() - 1
        });
        &mut self.checks[index]
    }

    /// Until a source has been listed for this request, what it last had is the best guess.
    fn add_awaited(&mut self, request: &Request, around: &Surroundings) {
        let mut awaited: Vec<(&Source, &[String], Wait)> = Vec::new();
        if let Some(wait) = request_wait(request, around) {
            awaited.extend(around.last_listed.iter().map(|(source, files)| (source, files.as_slice(), wait.clone())));
            self.waiting = Some(wait);
        }
        for discovery in request.discoveries.iter().filter(|discovery| discovery.knowledge == Knowledge::Pending) {
            let (source, wait) = (&discovery.route.source, discovery_wait(request, discovery, around));
            let guess =
                around.last_listed.iter().find(|(known, _)| known == source).map_or(&[][..], |(_, files)| files);
            awaited.push((source, if discovery.is_replicating { &discovery.expected } else { guess }, wait.clone()));
            self.waiting.get_or_insert(wait);
        }
        for (source, files, wait) in awaited {
            for file in files {
                let is_own = |attempt: &Attempt| {
                    attempt.choice.source == *source
                        && attempt.choice.file == *file
                        && !attempt.is_void
                        && attempt.unwanted.is_none()
                };
                if !request.attempts.iter().any(is_own) {
                    let queued = Some((around.to_wall)(request.arrived).to_string());
                    let view =
                        AttemptView { state: "waiting", waiting: Some(wait.clone()), queued, ..AttemptView::default() };
                    self.check(source, file, None, Purpose::Verify).add(view);
                }
            }
        }
    }
}

impl Check {
    pub(super) fn add(&mut self, attempt: AttemptView) {
        self.attempts.push(AttemptView { number: self.attempts.len() + 1, ..attempt });
    }
}

fn attempt_view(request: &Request, attempt: &Attempt, around: &Surroundings) -> AttemptView {
    let time = |time: Option<Time>| time.map(|time| (around.to_wall)(time).to_string());
    let proves_nothing = attempt.is_void || attempt.lacks_commit;
    let state = match attempt.state {
        AttemptState::Waiting | AttemptState::Unsure => "waiting",
        AttemptState::Started if attempt.unwanted.is_some() => "cancelling",
        AttemptState::Started if attempt.is_manual => "manual",
        AttemptState::Started => "running",
        AttemptState::Ended(Outcome::Passed | Outcome::Failed) if proves_nothing => "void",
        _ => attempt.state_name(),
    };
    let no_verdict = attempt.lack_of_verdict();
    let detail = if let Some(problem) = attempt.problem().or(request.missing_commit(attempt)).or(no_verdict.as_ref()) {
        Some(public(problem))
    } else if attempt.is_void {
        Some(format!("it ran for the branch {}, from which the change has moved", attempt.target))
    } else if attempt.lacks_commit {
        Some("the mirror did not have the commit when it started".into())
    } else if attempt.was_cancelled_by_others() {
        Some("it was cancelled on the platform, or a job ran out of time".into())
    } else if attempt.state == AttemptState::Started && !attempt.is_followed {
        Some("its result is on the platform only, since the site has no Gerrit account for CI".into())
    } else {
        attempt.unwanted.clone().filter(|_| !matches!(attempt.outcome(), Some(Outcome::Passed | Outcome::Failed)))
    };
    AttemptView {
        number: 0,
        state,
        waiting: attempt.awaits_start().then(|| job_wait(&Job::Start(attempt.id), around)),
        detail,
        url: attempt.url().map(String::from),
        queued: time(Some(attempt.queued)),
        started: time(attempt.sent.last().copied().filter(|_| attempt.has_started())),
        finished: time(attempt.ended),
        seconds: attempt.took.map(|took| took.as_secs()),
        failed_jobs: attempt.failed_jobs.clone(),
        findings: around.findings.get(&attempt.id).cloned().unwrap_or_default(),
    }
}

fn request_wait(request: &Request, around: &Surroundings) -> Option<Wait> {
    let (reason, text) = match &request.phase {
        Phase::New { .. } => return Some(job_wait(&Job::Admit(request.id), around)),
        Phase::Held { hold: Hold::Private, .. } => ("private", "the change is private"),
        Phase::Held { .. } => ("work_in_progress", "the change is work in progress"),
        Phase::AwaitsTrust => ("trust", "a trusted person has yet to say a keyword on this patch set"),
        Phase::Admitted | Phase::Skipped { .. } | Phase::Failed(_) => return None,
    };
    Some(Wait { reason, text: text.into() })
}

fn discovery_wait(request: &Request, discovery: &Discovery, around: &Surroundings) -> Wait {
    let wait = job_wait(&Job::Discover(request.id, discovery.route.source.clone()), around);
    if discovery.is_replicating && wait.reason == "queued" {
        return Wait {
            reason: "replication",
            text: format!("{} does not have the patch set yet", discovery.route.source.mirror),
        };
    }
    wait
}

fn job_wait(job: &Job, around: &Surroundings) -> Wait {
    let Some((tries, problem)) = around.tries.get(job).and_then(|tries| Some((tries, tries.problem.as_ref()?))) else {
        return Wait { reason: "queued", text: "it is queued".into() };
    };
    let reason = match tries.status {
        Status::Parked => "site",
        _ if tries.is_limited => "rate_limit",
        _ => "retrying",
    };
    Wait { reason, text: without_folders(&problem.message) }
}

fn public(problem: &Problem) -> String {
    without_folders(&problem.to_string())
}
