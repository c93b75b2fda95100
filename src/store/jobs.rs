//! The jobs table: scheduling, keeping order, and reading.

use super::sql::{Row, params, to_json, to_word};
use super::{Holder, Store, StoreError, Stored};
use crate::clock;
use crate::domain::change::Failure;
use crate::domain::event::{ChangeKey, ChangeNumber, EventId};
use crate::domain::jobs::{Job, PlannedJob, Schedule};
use crate::problem::Problem;
use crate::queue::{JobId, Kind, Status, Tries};
use crate::time::Time;

const SELECT: &str = "SELECT j.id, c.project, c.number, name, event, kind, repository, status, due, since, failures,
    problem, is_limited, is_sites FROM jobs j LEFT JOIN changes c ON c.id = j.change";
pub(super) const OPEN: &str = "status IN ('waiting', 'blocked', 'held', 'parked')";

#[derive(Clone, Debug)]
pub struct QueuedJob {
    pub id: JobId,
    /// `None` while Gerrit has yet to tell its event's change number.
    pub change: Option<ChangeKey>,
    pub job: Job,
    pub event: EventId,
    pub kind: Kind,
    pub repository: String,
    pub tries: Tries,
    /// Its failure is the administrator's to mend.
    pub is_sites: bool,
}

impl QueuedJob {
    /// Empty while its change is not known.
    pub fn project(&self) -> &str {
        self.change.as_ref().map_or("", |key| &key.project)
    }
}

fn read_job(row: &Row) -> Stored<QueuedJob> {
    let (project, number): (Option<String>, Option<_>) = (row.get(1)?, row.get(2)?);
    Ok(QueuedJob {
        id: JobId(row.get(0)?),
        change: project.zip(number).map(|(project, number)| ChangeKey { project, number: ChangeNumber(number) }),
        job: row.json(3)?,
        event: EventId(row.get(4)?),
        kind: row.word(5)?,
        repository: row.get(6)?,
        tries: Tries {
            status: row.word(7)?,
            due: row.get::<Option<i64>>(8)?.map(Time),
            since: Time(row.get(9)?),
            failures: row.get(10)?,
            problem: row.json(11)?,
            is_limited: row.get(12)?,
        },
        is_sites: row.get(13)?,
    })
}

fn kind(job: &Job) -> Kind {
    match job {
        Job::Admit(_) => Kind::Admit,
        Job::Discover(..) => Kind::Discover,
        Job::Start(_) => Kind::Start,
        Job::Cancel(_) | Job::Tidy(_) => Kind::Cancel,
        Job::Poll(_) => Kind::Poll,
        Job::Vote | Job::Comment(_) | Job::Findings(_) => Kind::Post,
    }
}

impl Store {
    /// Adds a job, or gives it a fresh start. Whoever is on it stays on it.
    pub(super) fn schedule(&self, change: i64, owner: &str, planned: &PlannedJob) -> Stored<()> {
        let now = clock::now();
        let (status, since, problem, is_sites) = match &planned.schedule {
            Schedule::At(_) => (Status::Waiting, now, None, false),
            Schedule::Held(_, why) => (Status::Held, now, Some(why), false),
            Schedule::Parked(_, why) => (Status::Parked, now, Some(why), false),
            Schedule::Failed(Failure { at, problem, is_sites }) => (Status::Failed, *at, Some(problem), *is_sites),
        };
        let (name, order) = (to_json(&planned.job), planned.order.as_ref());
        let left = self.ordering_key(change, &name)?;
        self.run(
            "INSERT INTO jobs (change, name, event, kind, repository, owner, status, due, ordering_key, is_strict,
                               holds_place, since, waiting_since, problem, is_sites)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?15, ?11, ?12, ?13, ?14)
             ON CONFLICT (change, name) DO UPDATE SET event = ?3, status = ?7, due = ?8, ordering_key = ?9,
                 is_strict = ?10, holds_place = ?15, since = ?11, waiting_since = ?12, problem = ?13,
                 is_sites = ?14, failures = 0, is_limited = FALSE",
            params![
                change,
                name,
                planned.event.0,
                to_word(&kind(&planned.job)),
                planned.repository,
                owner,
                to_word(&status),
                planned.due().map(|due| if due == Time::default() { now.0 } else { due.0 }),
                order.map(|order| &order.key),
                order.is_some_and(|order| order.is_strict),
                since.0,
                planned.waiting_since.0,
                problem.map(to_json),
                is_sites,
                order.is_some()
            ],
        )?;
        self.unblock(left)
    }

    /// A job that someone is on goes when they are done, so that it is never under way twice.
    pub(super) fn unschedule(&self, change: i64, job: &Job) -> Stored<()> {
        let name = to_json(job);
        let left = self.ordering_key(change, &name)?;
        self.run("DELETE FROM jobs WHERE change = ? AND name = ? AND holder IS NULL", params![change, name])?;
        self.unblock(left)
    }

    pub(super) fn queue_numberless(&self, event: EventId) -> Stored<()> {
        self.schedule_numberless(event, Schedule::At(clock::now()))
    }

    pub(super) fn schedule_numberless(&self, event: EventId, schedule: Schedule) -> Stored<()> {
        let (job, waiting_since) = (Job::Admit(event), clock::now());
        self.schedule(
            0,
            "",
            &PlannedJob { job, event, schedule, waiting_since, repository: String::new(), order: None },
        )
    }

    fn ordering_key(&self, change: i64, name: &str) -> Stored<Option<String>> {
        let sql = "SELECT ordering_key FROM jobs WHERE change = ? AND name = ?";
        Ok(self.row(sql, params![change, name], |row| row.get(0))?.flatten())
    }

    /// Lets the first job with this key go on.
    fn unblock(&self, key: Option<String>) -> Stored<()> {
        let Some(key) = key else { return Ok(()) };
        let sql = "UPDATE jobs SET status = 'waiting', due = ?1, since = ?1
                   WHERE id = (SELECT min(id) FROM jobs WHERE ordering_key = ?2 AND holds_place) AND status = 'blocked'";
        self.run(sql, params![clock::now().0, key]).map(drop)
    }

    /// Lets go of a job. It fails if the claim has been lost.
    fn let_go(&self, job: &QueuedJob, holder: Holder) -> Stored<(i64, Option<String>)> {
        let sql = "UPDATE jobs SET holder = NULL WHERE id = ? AND holder = ? RETURNING change, ordering_key";
        let released = self.row(sql, params![job.id.0, holder.number()], |row| Ok((row.get(0)?, row.get(1)?)))?;
        released
            .ok_or_else(|| StoreError { why: "another process has taken this job over".into(), cure: "see `g2p log`" })
    }

    /// Ends a turn at a job. What its change's state now calls for becomes of it.
    pub fn finish(&self, job: &QueuedJob, holder: Holder, next: Option<(&str, PlannedJob)>) -> Stored<()> {
        self.in_project(job.project(), || {
            let (change, _) = self.let_go(job, holder)?;
            match next {
                Some((owner, planned)) => self.schedule(change, owner, &planned),
                None => self.unschedule(change, &job.job),
            }
        })
    }

    /// For an event whose change was never found.
    pub fn fail_numberless(&self, job: &QueuedJob, holder: Holder, problem: Problem) -> Stored<()> {
        self.in_project(job.project(), || {
            self.let_go(job, holder)?;
            self.schedule_numberless(job.event, Schedule::Failed(Failure { at: clock::now(), problem, is_sites: true }))
        })
    }

    /// Ends a turn at a job that must wait as `job.tries` says.
    pub fn put_off(&self, job: &QueuedJob, holder: Holder) -> Stored<()> {
        let Tries { status, due, since, failures, problem, is_limited } = &job.tries;
        self.in_project(job.project(), || {
            let (_, key) = self.let_go(job, holder)?;
            self.run(
                "UPDATE jobs SET status = ?1, due = ?2, since = ?3, failures = ?4, problem = ?5, is_limited = ?6,
                     holds_place = ordering_key IS NOT NULL AND (is_strict OR ?1 = 'blocked') WHERE id = ?7",
                params![
                    to_word(status),
                    due.map(|due| due.0),
                    since.0,
                    failures,
                    problem.as_ref().map(to_json),
                    is_limited,
                    job.id.0
                ],
            )?;
            self.unblock(key)
        })
    }

    /// The first of the earlier jobs with this one's ordering key.
    pub fn job_ahead(&self, id: JobId) -> Stored<Option<QueuedJob>> {
        let sql = format!(
            "{SELECT} WHERE ordering_key = (SELECT ordering_key FROM jobs WHERE id = ?1) AND holds_place AND j.id < ?1
             ORDER BY j.id LIMIT 1"
        );
        self.row(&sql, params![id.0], read_job)
    }

    pub fn job(&self, id: JobId) -> Stored<QueuedJob> {
        let found = self.row(&format!("{SELECT} WHERE j.id = ?"), params![id.0], read_job)?;
        found.ok_or_else(|| StoreError::new(format!("job {} is gone", id.0)))
    }

    /// What to call a job in the log.
    pub fn describe(&self, job: &QueuedJob) -> Stored<String> {
        let state = job.change.as_ref().map(|key| self.change(key)).transpose()?.flatten();
        Ok(state.map_or("the event".into(), |state| state.describe(&job.job)))
    }

    pub fn jobs_of(&self, event: EventId) -> Stored<Vec<QueuedJob>> {
        self.rows(&format!("{SELECT} WHERE event = ? ORDER BY j.id"), params![event.0], read_job)
    }

    /// The jobs that are open, or failed after `since`, oldest first.
    pub fn unfinished(&self, since: Time) -> Stored<Vec<QueuedJob>> {
        self.rows(&format!("{SELECT} WHERE status != 'failed' OR since > ? ORDER BY j.id"), params![since.0], read_job)
    }

    /// The changes of a project that wait for a mirror to have a merge.
    pub fn awaiting_merge(&self, project: &str) -> Stored<Vec<ChangeKey>> {
        let sql = format!(
            r#"{SELECT} WHERE status IN ('waiting', 'parked') AND kind = 'discover' AND c.project = ?
                 AND state LIKE '%"status":"merged"%' ORDER BY c.id"#
        );
        let mut keys: Vec<_> =
            self.rows(&sql, params![project], read_job)?.into_iter().filter_map(|job| job.change).collect();
        keys.dedup();
        Ok(keys)
    }

    pub fn has_work(&self) -> Stored<bool> {
        self.exists(&format!("SELECT 1 FROM jobs WHERE {OPEN}"), params![])
    }

    pub fn has_parked(&self) -> Stored<bool> {
        self.exists("SELECT 1 FROM jobs WHERE status = 'parked'", params![])
    }

    pub fn unpark(&self, now: Time) -> Stored<()> {
        let sql = "UPDATE jobs SET due = ?, failures = 0
                   WHERE id IN (SELECT id FROM jobs WHERE status = 'parked' AND holder IS NULL FOR UPDATE SKIP LOCKED)";
        self.run(sql, params![now.0]).map(drop)
    }

    /// Makes a job due now, with a fresh allowance of time. False if someone is on it.
    pub fn hurry(&self, id: JobId, now: Time) -> Stored<bool> {
        let sql = "UPDATE jobs SET status = 'waiting', due = ?1, since = ?1, failures = 0, problem = NULL
                   WHERE id = ?2 AND holder IS NULL";
        Ok(self.run(sql, params![now.0, id.0])? > 0)
    }
}
