//! One event's history, as the foreground and `g2p log` show it.

use serde_json::{Value, json};

use super::output::{self, BAD, GOOD, WARN};
use crate::domain::inputs::{Inputs, NINE, inputs};
use crate::logging::{self, settings};
use crate::store::{Level, Note, Record, Run, RunState, Stage, Status, Store, Stored, Task};

pub struct Story {
    record: Record,
    tasks: Vec<Task>,
    notes: Vec<Note>,
}

impl Story {
    pub fn read(store: &Store, record: Record) -> Stored<Self> {
        Ok(Self { tasks: store.tasks(record.id)?, notes: store.notes(record.id)?, record })
    }

    /// A held event is not a failure: it is waiting as it should.
    pub fn has_undelivered(&self) -> bool {
        self.tasks.iter().any(|task| match task.status {
            Status::Done | Status::Held => false,
            Status::Failed => task.work.stage() != Stage::Post,
            _ => task.work.stage().is_dispatch(),
        })
    }

    fn inputs(&self, run: &Run) -> Inputs {
        self.record.event().map(|event| inputs(&event, self.record.command(), &run.choice)).unwrap_or_default()
    }

    fn open(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter().filter(|task| task.status.is_open())
    }

    pub fn json(&self, is_dry: bool) -> Value {
        let Record { notice, trigger, .. } = &self.record;
        let workflow = |task: &Task| {
            let run = task.run()?;
            let source = &run.choice.source;
            Some(json!({
                "file": run.choice.file,
                "platform": source.mirror.host.platform,
                "host": source.mirror.host.section,
                "mirror": source.mirror.path,
                "repository": source.repo().path,
                "ref": run.choice.git_ref(),
                "inputs": self.inputs(run),
                "state": if is_dry { "planned".into() } else { run.state_name() },
                "url": run.url(),
                "error": task.trouble,
            }))
        };
        let note = |note: &Note| json!({"time": note.at.to_string(), "level": note.level, "message": note.text});
        let pending = |task: &Task| json!({"what": task.work.describe(), "status": task.status, "next": task.due.map(|due| due.to_string()), "why": task.trouble});
        json!({
            "event": notice.hook,
            "cid": self.record.cid,
            "received": self.record.received.to_string(),
            "origin": self.record.origin,
            "dry_run": is_dry,
            "change": notice.number,
            "patchset": notice.patchset,
            "project": notice.project,
            "branch": notice.branch,
            "filters": trigger.as_ref().map(|trigger| &trigger.filters),
            "command": self.record.command().map(|command| &command.line),
            "workflows": self.tasks.iter().filter_map(workflow).collect::<Vec<_>>(),
            "notes": self.notes.iter().map(note).collect::<Vec<_>>(),
            "pending": self.open().map(pending).collect::<Vec<_>>(),
        })
    }

    /// For whoever has just waited for the delivery.
    pub fn print_outcome(&self, is_dry: bool) {
        let is_logged = |severity| logging::shows(&self.record.notice.hook.logger(), severity);
        for Note { level, text, .. } in &self.notes {
            match level {
                Level::Info => output::line(text),
                Level::Warning if !is_logged(settings::WARNING) => output::tagged(WARN, "warning:", text),
                Level::Error if !is_logged(settings::ERROR) => output::tagged(BAD, "error:", text),
                _ => {}
            }
        }
        for task in self.open().filter(|task| task.work.stage().is_dispatch() && !is_dry) {
            output::tagged(WARN, "left in the queue:", describe_wait(task));
        }
        if is_dry {
            self.print_plan();
        }
    }

    fn print_plan(&self) {
        let runs: Vec<_> =
            self.tasks.iter().filter_map(Task::run).filter(|run| run.state == RunState::Waiting).collect();
        let print_inputs = |run: &Run, common: bool| {
            let inputs = self.inputs(run).into_iter().filter(|(name, _)| NINE.contains(name) == common);
            inputs.for_each(|(name, value)| output::line(format!("  {name}={value}")));
        };
        for run in &runs {
            output::tagged(GOOD, "would start", format!("{} on {}", run.choice, run.choice.git_ref()));
            print_inputs(run, false);
        }
        if let Some(run) = runs.first() {
            output::line("inputs:");
            print_inputs(run, true);
        }
    }

    pub fn print_history(&self) {
        let Record { received, notice, cid, .. } = &self.record;
        let asked = match (self.record.command(), &self.record.trigger) {
            (Some(command), _) => format!(", command `{}`", command.line),
            (None, Some(trigger)) if !trigger.filters.is_empty() => {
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
        self.open().for_each(|task| output::tagged(WARN, "  now:", describe_wait(task)));
    }
}

fn describe_wait(task: &Task) -> String {
    let state = match (task.status, task.work.stage()) {
        (Status::Blocked, _) => "waits for an earlier event",
        (Status::Held, _) => "is held",
        (Status::Parked, _) => "is parked",
        (_, Stage::Identify | Stage::Follow) => "is being followed",
        _ => "is queued",
    };
    let next = task.due.map(|due| format!(", next look at {due}")).unwrap_or_default();
    let why = task.trouble.as_ref().map(|trouble| format!(": {trouble}")).unwrap_or_default();
    format!("{} {state}{next}{why}", task.work.describe())
}
