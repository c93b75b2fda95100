//! What a GitLab pipeline holds: jobs, trigger jobs and child pipelines.
//!
//! Unless its trigger job has a `strategy`, a child has no say in its parent's status. The parent passes once it exists.

use std::convert::identity;

use serde::{Deserialize, Serialize};

use super::gitlab::url;
use super::{Ask, Client};
use crate::http::{Class, RequestError, unless_missing};

/// Each costs requests at every look, and leaving some out could hide a failure.
const MAX_CHILDREN: usize = 200;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Pipeline {
    pub id: u64,
    pub project_id: Option<u64>,
    pub r#ref: Option<String>,
    pub source: Option<String>,
    pub status: String,
    pub web_url: Option<String>,
}

/// A job, a trigger job or a commit status. They share one series of ids.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Job {
    pub id: u64,
    pub name: String,
    pub status: String,
    pub r#ref: Option<String>,
    pub web_url: Option<String>,
    /// Only another service's status has one.
    pub target_url: Option<String>,
    pub allow_failure: bool,
    pub started_at: Option<String>,
    pub finished_at: Option<String>,
    pub artifacts: Option<Vec<Artifact>>,
    pipeline: Option<Pipeline>,
    downstream_pipeline: Option<Pipeline>,
}

#[derive(Serialize, Deserialize)]
pub struct Artifact {
    pub file_type: String,
    pub size: Option<u64>,
}

pub struct Child {
    pub pipeline: Pipeline,
    /// The names of the trigger jobs that lead to it.
    pub path: String,
    /// One of those has `allow_failure`.
    pub may_fail: bool,
}

impl Job {
    pub fn artifact(&self, file_type: &str) -> Option<&Artifact> {
        self.artifacts.iter().flatten().find(|artifact| artifact.file_type == file_type)
    }

    /// The pipeline that a trigger job has started. One in another project is about other code, and is no child.
    pub fn child(&self) -> Option<&Pipeline> {
        let project = self.pipeline.as_ref().and_then(|own| own.project_id);
        self.downstream_pipeline.as_ref().filter(|it| it.project_id == project)
    }
}

/// With the trigger jobs, which GitLab lists apart.
pub async fn jobs(client: &Client, ask: Ask<'_>, pipeline: u64) -> Result<Vec<Job>, RequestError> {
    let mut jobs = list(client, ask, pipeline, "jobs").await?;
    jobs.extend(list(client, ask, pipeline, "bridges").await?);
    Ok(jobs)
}

/// Its children and theirs.
pub async fn children(client: &Client, ask: Ask<'_>, pipeline: u64) -> Result<Vec<Child>, RequestError> {
    let mut children = Vec::new();
    let mut parents = vec![(pipeline, String::new(), false)];
    while let Some((parent, path, may_fail)) = parents.pop() {
        for trigger in list(client, ask, parent, "bridges").await? {
            let Some(pipeline) = trigger.child().cloned() else { continue };
            let path = format!("{path}/{}", trigger.name);
            let may_fail = may_fail || trigger.allow_failure;
            parents.push((pipeline.id, path.clone(), may_fail));
            children.push(Child { pipeline, path, may_fail });
        }
        if children.len() > MAX_CHILDREN {
            let cause = format!("pipeline {pipeline} passes the limit of {MAX_CHILDREN} child pipelines");
            return Err(RequestError::new(Class::Permanent, cause, "put more jobs into each child"));
        }
    }
    Ok(children)
}

async fn list(client: &Client, ask: Ask<'_>, pipeline: u64, kind: &str) -> Result<Vec<Job>, RequestError> {
    let url = url(client, ask.repo, &format!("/pipelines/{pipeline}/{kind}"), &[]);
    Ok(unless_missing(client.list(ask, url, identity::<Vec<Job>>).await)?.unwrap_or_default())
}
