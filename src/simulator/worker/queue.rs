//! The queue: a row for each job, kept by the core's effects alone.

use super::translate;
use crate::domain::jobs::{Job, PlannedJob, Schedule};
use crate::simulator::world::Millis;

/// Its rows are in the order of their making.
#[derive(Default)]
pub struct Queue {
    rows: Vec<Row>,
    running: Vec<Job>,
}

pub struct Row {
    planned: PlannedJob,
    /// `None` if it has failed.
    pub due: Option<Millis>,
    pub failing_since: Option<Millis>,
}

impl Queue {
    pub fn schedule(&mut self, planned: PlannedJob) {
        let due = planned.due().map(translate::millis);
        match self.row(&planned.job) {
            Some(row) => {
                row.failing_since = row.failing_since.filter(|_| due.is_some());
                (row.planned, row.due) = (planned, due);
            }
            None => self.rows.push(Row { planned, due, failing_since: None }),
        }
    }

    pub fn unschedule(&mut self, job: &Job) {
        self.rows.retain(|row| row.planned.job != *job);
    }

    pub fn row(&mut self, job: &Job) -> Option<&mut Row> {
        self.rows.iter_mut().find(|row| row.planned.job == *job)
    }

    pub fn holds(&self, jobs: &[PlannedJob]) -> bool {
        self.rows.len() == jobs.len() && self.rows.iter().all(|row| jobs.contains(&row.planned))
    }

    pub fn start_next(&mut self, now: Millis) -> Option<Job> {
        let is_ready = |row: &Row| row.due.is_some_and(|due| due <= now);
        let is_running = |row: &Row| self.running.contains(&row.planned.job);
        let blocks = |earlier: &Row, row: &Row| match (&earlier.planned.order, &row.planned.order) {
            (Some(ahead), Some(own)) if ahead.key == own.key => {
                (ahead.is_strict && earlier.due.is_some()) || is_ready(earlier) || is_running(earlier)
            }
            _ => false,
        };
        let (_, row) = self.rows.iter().enumerate().find(|(at, row)| {
            is_ready(row) && !is_running(row) && !self.rows[..*at].iter().any(|earlier| blocks(earlier, row))
        })?;
        let job = row.planned.job.clone();
        self.running.push(job.clone());
        Some(job)
    }

    /// The row goes back to what the state says.
    pub fn finish(&mut self, job: &Job) {
        self.running.retain(|running| running != job);
        if let Some(row) = self.row(job) {
            row.due = row.planned.due().map(translate::millis);
        }
    }

    pub fn forget_running(&mut self) {
        self.running.clear();
    }

    pub fn has_due(&self, now: Millis) -> bool {
        self.rows.iter().any(|row| row.due.is_some_and(|due| due <= now))
    }

    pub fn next_due(&self, now: Millis) -> Option<Millis> {
        self.rows.iter().filter_map(|row| row.due).filter(|due| *due > now).min()
    }

    /// A job that is neither given up, nor waiting for the change to be published or marked ready.
    pub fn busy_job(&self) -> Option<&Job> {
        let is_busy = |row: &&Row| matches!(row.planned.schedule, Schedule::At(_) | Schedule::Parked(..));
        self.running.first().or_else(|| self.rows.iter().find(is_busy).map(|row| &row.planned.job))
    }
}
