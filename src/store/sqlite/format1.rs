//! Reading store format 1, where an event had tasks, into changes that have a state.

use std::time::Duration;

use serde::Deserialize;

use crate::clock;
use crate::domain::attempt::{Attempt, AttemptId, AttemptState, Outcome};
use crate::domain::change::{ChangeState, ChangeStatus, Failure, Policy};
use crate::domain::comments::{Answer, Comment, CommentId, Topic};
use crate::domain::decide::{Effect, Input, decide};
use crate::domain::event::{ChangeKey, ChangeNumber, EventId, Hook, Patchset};
use crate::domain::jobs::Schedule;
use crate::domain::lookup::{FailedJob, RunLink};
use crate::domain::names;
use crate::domain::request::{Discovery, Hold, Knowledge, Next, Phase, Request};
use crate::domain::route::Route;
use crate::domain::selection::{Choice, Purpose};
use crate::problem::Problem;
use crate::store::sql::{Row, params};
use crate::store::{ReceivedEvent, Store, Stored};
use crate::time::Time;

const SELECT_EVENTS: &str = "SELECT id, record, record ->> '$.notice.author', role, reported FROM events_1";

struct OldEvent {
    event: ReceivedEvent,
    extra: Extra,
    /// `verifies` or `abandons`.
    role: Option<String>,
    /// 1 once its starts were told, 2 once its results were.
    reported: u32,
}

#[derive(Deserialize)]
struct Extra {
    newer: Option<Patchset>,
    held: Option<Problem>,
    released: Option<Time>,
}

struct Task {
    id: i64,
    status: String,
    due: Option<Time>,
    since: Time,
    problem: Option<Problem>,
    work: Work,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Work {
    Admit,
    Survey { route: Route, missing: bool },
    Run(Run),
    Post { topic: OldTopic, unsure: bool, vote_only: bool },
}

#[derive(Deserialize)]
struct Run {
    choice: Choice,
    state: AttemptState,
    sent: Option<Time>,
    is_forbidden: bool,
    link: Option<RunLink>,
    misses: u32,
    took: Option<Duration>,
    failed_jobs: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum OldTopic {
    ClearVote,
    Started,
    Summary,
    Answer(Answer),
}

impl Task {
    fn is_open(&self) -> bool {
        !matches!(self.status.as_str(), "done" | "failed")
    }

    fn failure(&self) -> Option<Failure> {
        let problem = self.problem.clone().filter(|_| self.status == "failed")?;
        Some(Failure { at: self.since, problem, is_sites: true })
    }
}

fn read_event(row: &Row) -> Stored<OldEvent> {
    let mut event = ReceivedEvent { id: EventId(row.get(0)?), ..row.json(1)? };
    event.notice.actor.username = row.get(2)?;
    Ok(OldEvent { event, extra: row.json(1)?, role: row.get(3)?, reported: row.get(4)? })
}

impl Store {
    /// `policy` is that of the settings now, since format 1 read them anew at each step.
    pub(super) fn convert_format_1(&self, policy: Policy) -> Stored<()> {
        // Merges keep their order by the ids of their jobs.
        let changes =
            "SELECT record ->> '$.notice.project', change FROM events_1 WHERE change IS NOT NULL GROUP BY 1, 2
                       ORDER BY min(iif(record ->> '$.notice.hook' = 'change-merged', id, NULL)), min(id)";
        let read_key = |row: &Row| Ok(ChangeKey { project: row.get(0)?, number: ChangeNumber(row.get(1)?) });
        self.batch("CREATE INDEX events_1_by_change ON events_1 (change)")?;
        for key in self.rows(changes, params![], read_key)? {
            self.convert_change(key, policy)?;
        }
        for old in self.rows(&format!("{SELECT_EVENTS} WHERE change IS NULL"), params![], read_event)? {
            self.insert_event(&old.event, None)?;
            for task in self.old_tasks(old.event.id)? {
                let open = task.is_open().then(|| Schedule::At(clock::now()));
                if let Some(schedule) = open.or(task.failure().map(Schedule::Failed)) {
                    self.schedule_numberless(old.event.id, schedule)?;
                }
            }
        }
        self.batch("DROP TABLE events_1; DROP TABLE tasks; DROP TABLE cooldowns")
    }

    fn old_tasks(&self, event: EventId) -> Stored<Vec<Task>> {
        self.rows(
            "SELECT id, status, due, since, trouble, work FROM tasks WHERE event = ? ORDER BY id",
            params![event.0],
            |row| {
                Ok(Task {
                    id: row.get(0)?,
                    status: row.get(1)?,
                    due: row.get::<Option<i64>>(2)?.map(Time),
                    since: Time(row.get(3)?),
                    problem: row.json(4)?,
                    work: row.json(5)?,
                })
            },
        )
    }

    fn convert_change(&self, key: ChangeKey, policy: Policy) -> Stored<()> {
        let sql = format!("{SELECT_EVENTS} WHERE change = ? AND record ->> '$.notice.project' = ? ORDER BY id");
        let events = self.rows(&sql, params![key.number.0.get(), key.project], read_event)?;
        let mut state = ChangeState { policy, ..ChangeState::new(key) };
        let mut owes_vote = false;
        let mut admissions = Vec::new();
        for old in events {
            self.insert_event(&old.event, None)?;
            let tasks = self.old_tasks(old.event.id)?;
            owes_vote |= tasks.iter().any(|task| task.status != "done" && matches!(task.work, Work::Post { .. }));
            owes_vote |= old.reported < 2 && tasks.iter().any(Task::is_open);
            let first_survey = tasks.iter().find(|task| matches!(task.work, Work::Survey { .. }));
            admissions.push((old.event.id, first_survey.map_or(i64::MAX, |task| task.id)));
            add_request(&mut state, old, tasks);
        }
        state.requests.sort_by_key(|request| admissions.iter().find(|(id, _)| *id == request.id).map(|it| it.1));
        complete_partial_listings(&mut state);
        if !owes_vote {
            // What has been said stays said. The new rules apply from the next run on.
            state.vote.agreed = state.deserved_vote().map(|(ballot, _)| ballot);
        }
        state.vote.cast = state.vote.agreed.clone();
        for discovery in state.requests.iter().flat_map(|request| &request.discoveries) {
            if discovery.knowledge == Knowledge::Listed {
                self.set_listed(&discovery.route.source.repo(), &discovery.expected)?;
            }
        }
        // Format 1 left it to each task to notice that a newer patch set had come.
        let (state, _) = decide(&state, Input::Hint, clock::now());
        self.commit(None, &state, state.jobs().into_iter().map(Effect::Schedule).collect())?;
        let last_event = state.requests.iter().map(|request| request.arrived.0).max();
        let sql = "UPDATE changes SET updated = min(updated, ?) WHERE number = ? AND project = ?";
        self.run(sql, params![last_event, state.key.number.0.get(), state.key.project]).map(drop)
    }
}

fn add_request(state: &mut ChangeState, old: OldEvent, tasks: Vec<Task>) {
    let ReceivedEvent { id, received, origin, notice, trigger, .. } = old.event;
    state.branch.clone_from(&notice.branch);
    match notice.hook {
        Hook::ChangeMerged => state.status = ChangeStatus::Merged,
        Hook::ChangeAbandoned if old.role.is_some() => abandon(state),
        Hook::PatchsetCreated if state.status == ChangeStatus::Abandoned => state.status = ChangeStatus::Open,
        _ => {}
    }
    let mut request = Request::new(id, origin, notice, trigger, received);
    request.supersedes = old.role.as_deref() == Some("verifies");
    request.released = old.extra.released.unwrap_or(received);
    request.newer = old.extra.newer;
    for task in tasks {
        match &task.work {
            Work::Admit => request.phase = phase(&task, old.extra.held.as_ref(), received),
            Work::Survey { route, missing } => {
                request.phase = Phase::Admitted;
                request.admitted = Some(request.released);
                request.discoveries.push(discovery(&task, route, *missing));
            }
            Work::Run(run) => {
                let attempt = attempt(&task, run, AttemptId(task.id as u32), &request.notice.branch, state.policy);
                add_attempt(&mut request, attempt);
            }
            Work::Post { topic, unsure, vote_only } if task.status != "done" && !vote_only => {
                let topic = match topic {
                    OldTopic::ClearVote => continue,
                    OldTopic::Started => Topic::Started,
                    OldTopic::Summary => Topic::Summary,
                    OldTopic::Answer(answer) => Topic::Answer(answer.clone()),
                };
                let (id, mark) = (CommentId(task.id as u32), format!("{}-{}", received.0, task.id));
                let (event, is_unsure, failure) = (request.id, *unsure, task.failure());
                state.comments.push(Comment { id, event, topic, mark, is_unsure, failure });
            }
            Work::Post { .. } => {}
        }
        state.serial = state.serial.max(task.id as u32);
    }
    if let Phase::Held { hold, .. } = &request.phase {
        // Until Gerrit says otherwise.
        state.is_private |= *hold == Hold::Private;
        state.is_wip |= *hold != Hold::Private;
    }
    let is_admitted = request.phase == Phase::Admitted;
    request.repeats_merge =
        is_admitted && state.status == ChangeStatus::Merged && request.trigger.as_ref().is_some_and(|it| it.merges());
    request.reporting.has_starts = is_admitted && old.reported < 1;
    request.reporting.has_results = old.reported < 2 && request.attempts.iter().any(|it| it.outcome().is_some());
    state.requests.push(request);
}

/// Format 1 kept only what a keyword started. The rest of what its sources had is known from the last full request;
/// without one it is not known at all.
fn complete_partial_listings(state: &mut ChangeState) {
    let mut full: Vec<(Option<Patchset>, Vec<Discovery>)> = Vec::new();
    for request in &mut state.requests {
        let patchset = request.notice.patchset;
        if request.has_verified_all() {
            full.push((patchset, request.discoveries.clone()));
            continue;
        }
        if !request.attempts.iter().any(|attempt| attempt.choice.purpose == Purpose::Verify) {
            continue;
        }
        let earlier = full.iter().rfind(|(own, _)| *own == patchset).map_or(&[][..], |(_, discoveries)| discoveries);
        for discovery in request.discoveries.iter_mut().filter(|discovery| discovery.is_known()) {
            match earlier.iter().find(|it| it.route.source == discovery.route.source && it.is_known()) {
                Some(earlier) => {
                    discovery.expected.retain(|file| !earlier.expected.contains(file));
                    discovery.expected.extend(earlier.expected.iter().cloned());
                }
                None => discovery.knowledge = Knowledge::Withdrawn,
            }
        }
    }
}

fn abandon(state: &mut ChangeState) {
    state.status = ChangeStatus::Abandoned;
    for request in &mut state.requests {
        let open = request.attempts.iter_mut().filter(|attempt| attempt.outcome().is_none());
        for attempt in open.filter(|attempt| attempt.choice.purpose != Purpose::Merge) {
            attempt.unwant("the change was abandoned", clock::now());
        }
        if !request.trigger.as_ref().is_some_and(|trigger| trigger.merges()) {
            request.discoveries.iter_mut().for_each(Discovery::withdraw);
        }
    }
}

fn phase(task: &Task, held: Option<&Problem>, received: Time) -> Phase {
    let due = task.due.unwrap_or(received);
    match (task.failure(), held) {
        (Some(failure), _) => Phase::Failed(failure),
        _ if !task.is_open() => Phase::Skipped { why: "`g2p log` says why".into(), inherits: false },
        (None, Some(why)) if why.message.contains("work in progress") => {
            Phase::Held { hold: Hold::WorkInProgress { rule: "`skip_wip`".into() }, since: received, due }
        }
        (None, Some(_)) => Phase::Held { hold: Hold::Private, since: received, due },
        (None, None) => Phase::New { due },
    }
}

/// A finished survey counts as having listed what it started, and as absent if that was nothing.
fn discovery(task: &Task, route: &Route, is_missing: bool) -> Discovery {
    let (knowledge, next) = match task.failure() {
        Some(failure) => (Knowledge::Unknown(failure.problem), Next::GaveUpAt(failure.at)),
        None if task.is_open() => (Knowledge::Pending, Next::LookAt(task.due.unwrap_or(task.since))),
        None if is_missing => {
            let problem = Problem::failed(format!("{} answers 404", route.source.repo()), "give the credential access");
            (Knowledge::Unknown(problem), Next::Nothing)
        }
        None => (Knowledge::Absent, Next::Nothing),
    };
    Discovery { knowledge, next, ..Discovery::new(route.clone(), task.since) }
}

fn attempt(task: &Task, run: &Run, id: AttemptId, target: &str, policy: Policy) -> Attempt {
    let mut attempt = Attempt::new(id, run.choice.clone(), target.to_owned(), run.sent.unwrap_or(task.since));
    // Format 1 blamed the workflow for every refusal.
    let said = task.problem.as_ref().map(|problem| problem.message.to_lowercase()).unwrap_or_default();
    let is_sites =
        run.is_forbidden || ["permission", "no ref found", "answered 404"].iter().any(|it| said.contains(it));
    attempt.state = match run.state {
        AttemptState::Ended(Outcome::Refused) if is_sites => AttemptState::Ended(Outcome::Undelivered),
        state => state,
    };
    let is_authors =
        matches!(attempt.outcome(), Some(Outcome::Refused | Outcome::Lost)) && run.choice.purpose != Purpose::Merge;
    attempt.failure = task.failure().map(|failure| Failure { is_sites: !is_authors, ..failure });
    attempt.due = task.due.unwrap_or(task.since);
    attempt.sent = run.sent.into_iter().collect();
    attempt.link.clone_from(&run.link);
    attempt.misses = run.misses;
    attempt.is_followed = policy.reports && (task.is_open() || attempt.outcome().is_some());
    attempt.ended = attempt.outcome().map(|_| task.since);
    attempt.took = run.took;
    attempt.failed_jobs =
        run.failed_jobs.iter().map(|name| FailedJob { name: name.clone(), url: None, steps: Vec::new() }).collect();
    if run.state == AttemptState::Cancelling {
        attempt.unwanted = Some("it was no longer wanted".into());
        attempt.may_be_cut_short = true;
    }
    attempt
}

fn add_attempt(request: &mut Request, mut attempt: Attempt) {
    let (choice, is_keyword) = (&mut attempt.choice, request.is_asked_for() && request.command().is_none());
    // Format 1 let `recheck remerge` take a verify workflow with `merge` in its name out of the vote.
    if is_keyword && request.verifies_all() && names::holds(&choice.file, names::VERIFY) {
        choice.purpose = Purpose::Verify;
    }
    if let Some(discovery) = request.discoveries.iter_mut().find(|it| it.route.source == choice.source) {
        discovery.knowledge = Knowledge::Listed;
        discovery.expected.extend((choice.purpose == Purpose::Verify).then(|| choice.file.clone()));
    }
    request.attempts.push(attempt);
}
