//! One event's history, as the foreground and `g2p log` show it.

use serde_json::{Value, json};

use super::output::{self, BAD, GOOD, WARN};
use crate::clock;
use crate::domain::attempt::{Attempt, AttemptState};
use crate::domain::decide::Level;
use crate::domain::event::Event;
use crate::domain::event::comment::Command;
use crate::domain::inputs::{Inputs, NINE, inputs};
use crate::domain::jobs::Job;
use crate::domain::pull_request::TemporaryPull;
use crate::logging::{self, settings};
use crate::problem::Problem;
use crate::queue::{Kind, Status};
use crate::store::{Note, QueuedJob, ReceivedEvent, Store, Stored};
use crate::time::spoken;

pub struct EventReport {
    event: ReceivedEvent,
    attempts: Vec<Attempt>,
    /// Each with what to call it.
    jobs: Vec<(String, QueuedJob)>,
    notes: Vec<Note>,
}

impl EventReport {
    pub fn read(store: &Store, mut event: ReceivedEvent) -> Stored<Self> {
        let state = event.notice.key().map(|key| store.change(&key)).transpose()?.flatten();
        let request = state.as_ref().and_then(|state| state.request(event.id));
        if let Some(request) = request {
            event.notice = request.notice.clone();
            event.trigger = request.trigger.clone().filter(|it| !it.filters.is_empty()).or(event.trigger);
        }
        let describe = |job: &QueuedJob| state.as_ref().map_or("the event".into(), |state| state.describe(&job.job));
        Ok(Self {
            attempts: request.map(|request| request.attempts.clone()).unwrap_or_default(),
            jobs: store.jobs_of(event.id)?.into_iter().map(|job| (describe(&job), job)).collect(),
            notes: store.notes(event.id)?,
            event,
        })
    }

    /// A held event is not a failure: it is waiting as it should.
    pub fn has_undelivered(&self) -> bool {
        self.jobs.iter().any(|(_, job)| match job.tries.status {
            Status::Held => false,
            Status::Failed => job.kind != Kind::Post,
            _ => job.kind.is_dispatch(),
        })
    }

    /// For a dry run, in which every start is left undone.
    pub fn has_failed(&self) -> bool {
        self.jobs.iter().any(|(_, job)| matches!(job.tries.status, Status::Failed | Status::Parked))
    }

    fn command(&self) -> Option<&Command> {
        self.event.trigger.as_ref()?.command.as_ref()
    }

    fn inputs(&self, attempt: &Attempt) -> Inputs {
        let event = self.event.notice.event().filter(|_| attempt.pull.is_none());
        let event = event.map(|event| Event { branch: attempt.target.clone(), ..event });
        event.map(|event| inputs(&event, self.command(), &attempt.choice)).unwrap_or_default()
    }

    fn open(&self) -> impl Iterator<Item = &(String, QueuedJob)> {
        self.jobs.iter().filter(|(_, job)| job.tries.status != Status::Failed)
    }

    pub fn json(&self, is_dry: bool) -> Value {
        let ReceivedEvent { notice, trigger, .. } = &self.event;
        let problem = |problem: Option<&Problem>| problem.map(|it| json!({"cause": it.message, "cure": it.hint}));
        let workflow = |attempt: &Attempt| {
            let source = &attempt.choice.source;
            let start = self.jobs.iter().find(|(_, job)| job.job.attempt() == Some(attempt.id));
            let mut json = json!({
                "file": attempt.choice.file,
                "platform": source.mirror.host.platform,
                "host": source.mirror.host.section,
                "mirror": source.mirror.path,
                "repository": source.repo().path,
                "ref": attempt.choice.git_ref(),
                "inputs": self.inputs(attempt),
                "state": if is_dry { "planned" } else { attempt.state_name() },
                "url": attempt.url(),
                "error": problem(attempt.problem().or(start.and_then(|(_, job)| job.tries.problem.as_ref()))),
            });
            if let Some(pull) = &attempt.pull {
                json["repository"] = pull.plan.repo.path.clone().into();
                json["pull_request"] = json!({
                    "number": pull.number,
                    "head": pull.branch,
                    "base": attempt.choice.branch,
                    "title": pull.plan.title,
                    "body": pull.plan.body,
                    "expect": pull.plan.waiting.expect,
                });
            }
            json
        };
        let note = |note: &Note| json!({"time": note.at.to_string(), "level": note.level, "message": note.text});
        let pending = |(what, job): &(String, QueuedJob)| {
            let next = job.tries.due.map(|due| clock::to_wall(due).to_string());
            json!({"what": what, "status": job.tries.status, "next": next, "why": problem(job.tries.problem.as_ref())})
        };
        let is_pending = |(_, job): &&(String, QueuedJob)| !is_dry || job.tries.status == Status::Held;
        json!({
            "event": notice.hook,
            "cid": self.event.cid,
            "received": self.event.received.to_string(),
            "origin": self.event.origin,
            "dry_run": is_dry,
            "change": notice.number,
            "patchset": notice.patchset,
            "project": notice.project,
            "branch": notice.branch,
            "filters": trigger.as_ref().map(|trigger| &trigger.filters),
            "command": self.command().map(|command| &command.line),
            "workflows": self.attempts.iter().map(workflow).collect::<Vec<_>>(),
            "notes": self.notes.iter().map(note).collect::<Vec<_>>(),
            "pending": self.open().filter(is_pending).map(pending).collect::<Vec<_>>(),
        })
    }

    /// For whoever has just waited for the delivery.
    pub fn print_outcome(&self, is_dry: bool) {
        let is_logged = |severity| logging::shows(&self.event.notice.hook.logger(), severity);
        for Note { level, text, .. } in &self.notes {
            match level {
                Level::Info => output::line(text),
                Level::Warning if !is_logged(settings::WARNING) => output::tagged(WARN, "warning:", text),
                Level::Error if !is_logged(settings::ERROR) => output::tagged(BAD, "error:", text),
                _ => {}
            }
        }
        for (what, job) in self.open().filter(|(_, job)| job.kind.is_dispatch() && !is_dry) {
            output::tagged(WARN, "left in the queue:", describe_wait(what, job));
        }
        if is_dry {
            self.print_plan();
        }
    }

    fn print_plan(&self) {
        let planned: Vec<_> = self.attempts.iter().filter(|attempt| attempt.state == AttemptState::Waiting).collect();
        let (pulls, planned): (Vec<_>, Vec<_>) = planned.into_iter().partition(|attempt| attempt.pull.is_some());
        pulls.into_iter().for_each(print_pull_request);
        let print_inputs = |attempt: &Attempt, common: bool| {
            let inputs = self.inputs(attempt).into_iter().filter(|(name, _)| NINE.contains(name) == common);
            inputs.for_each(|(name, value)| output::line(format!("  {name}={value}")));
        };
        for attempt in &planned {
            output::tagged(GOOD, "would start", format!("{} on {}", attempt.choice, attempt.choice.git_ref()));
            print_inputs(attempt, false);
        }
        if let Some(attempt) = planned.first() {
            output::line("inputs:");
            print_inputs(attempt, true);
        }
    }

    pub fn print_history(&self) {
        let ReceivedEvent { received, notice, cid, trigger, .. } = &self.event;
        let asked = match (self.command(), trigger) {
            (Some(command), _) => format!(", command `{}`", command.line),
            (None, Some(trigger)) if !trigger.filters.is_empty() && trigger.action.is_none() => {
                format!(", filter `{}`", trigger.filters.join("`, `"))
            }
            _ => String::new(),
        };
        output::tagged(GOOD, &received.to_string(), format!("{notice}{asked} [cid={cid}]"));
        for Note { at, level, text } in &self.notes {
            match level {
                Level::Info => output::line(format!("  {at} {text}")),
                Level::Warning => output::tagged(WARN, &format!("  {at} warning:"), text),
                Level::Error => output::tagged(BAD, &format!("  {at} error:"), text),
            }
        }
        self.open().for_each(|(what, job)| output::tagged(WARN, "  now:", describe_wait(what, job)));
    }
}

fn print_pull_request(attempt: &Attempt) {
    let Some(TemporaryPull { plan, branch, .. }) = attempt.pull.as_deref() else { return };
    let (name, base) = (&attempt.choice.file, &attempt.choice.branch);
    output::tagged(GOOD, "would open", format!("a {name} in {} from {branch} against {base}", plan.repo));
    output::line(format!("  title: {}", plan.title));
    plan.body.lines().for_each(|line| output::line(format!("  | {line}")));
    if plan.waiting.expect.is_empty() {
        output::line(format!(
            "  waits for: one result, nothing pending, and {} of quiet",
            spoken(plan.waiting.quiet_period)
        ));
    } else {
        output::line(format!("  waits for: {}", plan.waiting.expect.join(", ")));
    }
}

fn describe_wait(what: &str, job: &QueuedJob) -> String {
    let state = match (job.tries.status, job.kind) {
        (Status::Blocked, _) => "waits for an earlier event",
        (Status::Held, _) => "is held",
        (Status::Parked, _) => "is parked",
        (_, Kind::Poll) => "is being followed",
        (_, Kind::Cancel) if !matches!(job.job, Job::Tidy(_)) => "is being cancelled",
        _ => "is queued",
    };
    let next = job.tries.due.map(|due| format!(", next look at {}", clock::to_wall(due))).unwrap_or_default();
    let why = job.tries.problem.as_ref().map(|problem| format!(": {problem}")).unwrap_or_default();
    format!("{what} {state}{next}{why}")
}
