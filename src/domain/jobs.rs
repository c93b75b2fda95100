//! The work that a change's state calls for. The queue is a copy of this, so no job can be forgotten.

use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, AttemptId, AttemptState};
use super::change::{ChangeState, ChangeStatus, Failure};
use super::comments::CommentId;
use super::event::{EventId, Hook};
use super::pull_request::Tidying;
use super::request::{Discovery, Hold, Knowledge, Next, Phase, Request};
use super::route::Source;
use super::selection::Purpose;
use super::verification::Verification;
use crate::problem::Problem;
use crate::time::Time;

/// A job's name within its change.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Job {
    Admit(EventId),
    Discover(EventId, Source),
    Start(AttemptId),
    Cancel(AttemptId),
    Poll(AttemptId),
    Tidy(AttemptId),
    Vote,
    Comment(CommentId),
    Findings(EventId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlannedJob {
    pub job: Job,
    /// In whose history it belongs.
    pub event: EventId,
    pub schedule: Schedule,
    /// Since when its event has waited.
    pub waiting_since: Time,
    /// The repository that it talks to; empty for Gerrit.
    pub repository: String,
    pub order: Option<Order>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Schedule {
    At(Time),
    /// Until the change is visible, or ready.
    Held(Time, Problem),
    /// Until the administrator mends something.
    Parked(Time, Problem),
    /// It is shown, and runs again only after `g2p retry`.
    Failed(Failure),
}

/// Jobs with one key never overtake each other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub key: String,
    /// It keeps its place however long it takes. Others step aside when they must wait, since what follows them
    /// may be what replaces them.
    pub is_strict: bool,
}

impl Job {
    pub fn attempt(&self) -> Option<AttemptId> {
        match self {
            Self::Start(id) | Self::Cancel(id) | Self::Poll(id) => Some(*id),
            _ => None,
        }
    }
}

impl PlannedJob {
    /// `None` if it has failed.
    pub fn due(&self) -> Option<Time> {
        match self.schedule {
            Schedule::At(due) | Schedule::Held(due, _) | Schedule::Parked(due, _) => Some(due),
            Schedule::Failed(_) => None,
        }
    }
}

impl ChangeState {
    pub fn jobs(&self) -> Vec<PlannedJob> {
        let verification = self.patchset_under_review().and_then(|patchset| self.verification(patchset));
        let mut jobs = Vec::new();
        for request in &self.requests {
            jobs.extend(self.admit_job(request));
            for discovery in &request.discoveries {
                jobs.extend(self.discover_job(request, discovery));
            }
            for attempt in &request.attempts {
                jobs.extend(self.attempt_job(request, attempt, verification.as_ref()));
                jobs.extend(tidy_job(request, attempt));
            }
        }
        self.add_posts(&mut jobs);
        jobs
    }

    pub fn job(&self, job: &Job) -> Option<PlannedJob> {
        self.jobs().into_iter().find(|planned| planned.job == *job)
    }

    /// What to call a job in the log.
    pub fn describe(&self, job: &Job) -> String {
        match job {
            Job::Admit(_) => "the event".into(),
            Job::Discover(_, source) => format!("the choice of workflows in {source}"),
            Job::Start(id) | Job::Cancel(id) | Job::Poll(id) => {
                self.attempt(*id).map_or("a run".into(), |(_, attempt)| attempt.choice.to_string())
            }
            Job::Tidy(id) => format!("closing the {}", self.describe(&Job::Poll(*id))),
            Job::Vote => "the vote".into(),
            Job::Comment(id) => {
                let comment = self.comments.iter().find(|comment| comment.id == *id);
                comment.map_or("a comment", |comment| comment.topic.describe()).into()
            }
            Job::Findings(_) => "the findings".into(),
        }
    }

    fn admit_job(&self, request: &Request) -> Option<PlannedJob> {
        let schedule = match &request.phase {
            Phase::New { due } => Schedule::At(*due),
            Phase::Held { hold, due, .. } => Schedule::Held(*due, hold.problem()),
            Phase::Failed(failure) => Schedule::Failed(failure.clone()),
            _ => return None,
        };
        let order = self.order(request, "admit").filter(|_| matches!(schedule, Schedule::At(_)));
        Some(PlannedJob { order, ..planned(Job::Admit(request.id), request, schedule) })
    }

    fn discover_job(&self, request: &Request, discovery: &Discovery) -> Option<PlannedJob> {
        let problem = match &discovery.knowledge {
            Knowledge::Unknown(problem) => Some(problem.clone()),
            _ => discovery.lacks_commit.clone(),
        };
        let schedule = match (discovery.next, problem) {
            (Next::LookAt(due), None) => Schedule::At(due),
            (Next::LookAt(due), Some(problem)) => Schedule::Parked(due, problem),
            (Next::GaveUpAt(at), Some(problem)) => Schedule::Failed(Failure { at, problem, is_sites: true }),
            _ => return None,
        };
        let source = &discovery.route.source;
        let keeps_order = request.notice.hook == Hook::ChangeMerged
            && matches!(discovery.next, Next::LookAt(_))
            && !discovery.is_known();
        Some(PlannedJob {
            repository: source.repo().to_string(),
            order: self.order(request, &format!("discover {source}")).filter(|_| keeps_order),
            ..planned(Job::Discover(request.id, source.clone()), request, schedule)
        })
    }

    fn attempt_job(
        &self,
        request: &Request,
        attempt: &Attempt,
        verification: Option<&Verification>,
    ) -> Option<PlannedJob> {
        let (id, due) = (attempt.id, Schedule::At(attempt.due));
        let (job, schedule) = match attempt.state {
            AttemptState::Waiting if attempt.pull.is_some() => {
                (Job::Start(id), Schedule::At(self.opening_time(request, attempt)?))
            }
            AttemptState::Waiting | AttemptState::Unsure => (Job::Start(id), due),
            AttemptState::Started if attempt.unwanted.is_some() => (Job::Cancel(id), due),
            AttemptState::Started | AttemptState::Cancelling if attempt.is_followed => (Job::Poll(id), due),
            AttemptState::Started | AttemptState::Cancelling => return None,
            AttemptState::Ended(_) if attempt.hints.may_run_again && attempt.is_followed => (Job::Poll(id), due),
            AttemptState::Ended(_) => {
                let failure = attempt.failure.clone().filter(|_| self.still_matters(attempt, verification))?;
                (if attempt.has_started() { Job::Poll(id) } else { Job::Start(id) }, Schedule::Failed(failure))
            }
        };
        let keeps_order = attempt.awaits_start() && attempt.choice.purpose != Purpose::Other;
        Some(PlannedJob {
            repository: attempt.choice.source.repo().to_string(),
            order: self.order(request, &format!("start {}", attempt.choice)).filter(|_| keeps_order),
            ..planned(job, request, schedule)
        })
    }

    /// A failure stops being one when a later attempt, or a later patch set, has taken its place.
    fn still_matters(&self, attempt: &Attempt, verification: Option<&Verification>) -> bool {
        match attempt.choice.purpose {
            _ if attempt.unwanted.is_some() => false,
            Purpose::Verify => self.status == ChangeStatus::Open && verification.is_some_and(|it| it.rests_on(attempt)),
            Purpose::Merge | Purpose::Other => self.status != ChangeStatus::Deleted,
        }
    }

    /// Merges keep their order within a branch, and all else within its change.
    fn order(&self, request: &Request, step: &str) -> Option<Order> {
        let is_strict = request.notice.hook == Hook::ChangeMerged;
        let scope = if is_strict { request.notice.branch.clone() } else { format!("~{}", self.key.number) };
        Some(Order { key: format!("{step} {} {scope}", self.key.project), is_strict })
    }

    /// The vote goes first, and then one comment at a time. Neither waits for one that was given up.
    fn add_posts(&self, jobs: &mut Vec<PlannedJob>) {
        let mut add = |job: Job, event: EventId, schedule: Schedule| {
            jobs.extend(self.request(event).map(|request| planned(job, request, schedule)));
        };
        if let (Some((ballot, event)), Some((_, failure))) = (self.deserved_vote(), &self.vote.refused)
            && self.is_refused(&ballot)
        {
            add(Job::Vote, event, Schedule::Failed(failure.clone()));
        }
        for comment in &self.comments {
            if let Some(failure) = &comment.failure {
                add(Job::Comment(comment.id), comment.event, Schedule::Failed(failure.clone()));
            }
        }
        let schedule = match self.hidden_since {
            Some(_) => {
                let hint = "it is posted once the change is visible";
                Schedule::Held(self.post_after, Problem::failed(Hold::Private.problem().message, hint))
            }
            None => Schedule::At(Time::default()),
        };
        if let Some((_, event)) = self.owed_vote() {
            add(Job::Vote, event, schedule);
        } else if let Some(comment) = self.comments.iter().find(|comment| comment.failure.is_none()) {
            add(Job::Comment(comment.id), comment.event, schedule);
        } else {
            let is_ready = |request: &&Request| request.reporting.has_findings && !request.reporting.has_results;
            if let Some(request) = self.requests.iter().find(is_ready) {
                add(Job::Findings(request.id), request.id, schedule);
            }
        }
    }
}

fn tidy_job(request: &Request, attempt: &Attempt) -> Option<PlannedJob> {
    let (pull, ended) = (attempt.pull.as_ref()?, attempt.ended?);
    let schedule = match &pull.tidying {
        Tidying::NotNeeded | Tidying::Done => return None,
        Tidying::Owed | Tidying::Stalled => Schedule::At(ended),
        Tidying::Again => Schedule::At(pull.in_doubt_until),
        Tidying::GivenUp(failure) => Schedule::Failed(failure.clone()),
    };
    Some(PlannedJob { repository: pull.plan.repo.to_string(), ..planned(Job::Tidy(attempt.id), request, schedule) })
}

fn planned(job: Job, request: &Request, schedule: Schedule) -> PlannedJob {
    let (event, waiting_since) = (request.id, request.released);
    PlannedJob { job, event, schedule, waiting_since, repository: String::new(), order: None }
}
