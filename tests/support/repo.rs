//! A repository on either stand-in platform.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

#[derive(Clone, Default)]
pub struct Workflow {
    pub file: String,
    /// GitHub's state for it, unless it is active.
    pub disabled: Option<&'static str>,
    /// What a dispatch is refused with.
    pub refusal: Option<&'static str>,
    /// Its runs' names do not tell the change.
    pub is_unnamed: bool,
    pub text: String,
    /// Branches that lack the file. GitHub lists it all the same.
    pub absent_on: Vec<&'static str>,
}

/// The role of the token's user on GitLab, with its access level.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub enum Role {
    Reporter = 20,
    Developer = 30,
    #[default]
    Maintainer = 40,
    Owner = 50,
}

#[derive(Clone, Default)]
pub struct Repo {
    pub workflows: Vec<Workflow>,
    pub default_branch: &'static str,
    /// A bare repository that answers for refs and commits. Without one, the next two fields do.
    pub git_dir: Option<PathBuf>,
    /// Replication has brought nothing yet.
    pub is_behind: bool,
    pub missing_branches: Vec<&'static str>,
    pub moved_to: Option<&'static str>,
    /// More fields for the description of the repository.
    pub facts: Value,
    /// GitLab only, like the fields below.
    pub role: Role,
    pub protected_branches: Vec<&'static str>,
    pub developers_can_merge: bool,
    pub is_over_job_limit: bool,
}

/// The branch that a start or a look-up names, with or without `refs/heads/`.
pub fn branch_of(git_ref: &str) -> &str {
    git_ref.strip_prefix("refs/heads/").unwrap_or(git_ref)
}

impl Repo {
    pub fn has_branch(&self, branch: &str) -> bool {
        if self.git_dir.is_some() {
            return self.git(&["show-ref", "--verify", &format!("refs/heads/{branch}")]).is_some();
        }
        !branch.starts_with("refs/") && !self.missing_branches.contains(&branch)
    }

    pub fn has_commit(&self, commit: &str) -> bool {
        if self.git_dir.is_some() {
            // Objects arrive a moment before the ref that makes them reachable.
            return self.git(&["for-each-ref", "--contains", commit]).is_some_and(|refs| !refs.is_empty());
        }
        !self.is_behind
    }

    pub fn branch_holds(&self, branch: &str, commit: &str) -> bool {
        if self.git_dir.is_some() {
            return self.git(&["merge-base", "--is-ancestor", commit, &format!("refs/heads/{branch}")]).is_some();
        }
        !self.is_behind && self.has_branch(branch)
    }

    /// The match is by prefix, so a mirror that lacks patch set 1 may still answer with 10.
    pub fn refs_starting_with(&self, prefix: &str) -> Vec<String> {
        if self.git_dir.is_some() {
            let refs = self.git(&["for-each-ref", "--format=%(refname)"]).unwrap_or_default();
            return refs.lines().filter(|name| name.starts_with(prefix)).map(str::to_owned).collect();
        }
        let is_missing = prefix.strip_prefix("refs/heads/").is_some_and(|branch| !self.has_branch(branch));
        vec![if self.is_behind || is_missing { format!("{prefix}0") } else { prefix.to_owned() }]
    }

    /// The workflow files of a branch. An empty name means the default branch.
    pub fn workflows_on(&self, git_ref: &str) -> Vec<&Workflow> {
        let branch = if git_ref.is_empty() { self.default_branch } else { branch_of(git_ref) };
        if !self.has_branch(branch) {
            return Vec::new();
        }
        self.workflows.iter().filter(|workflow| !workflow.absent_on.contains(&branch)).collect()
    }

    pub fn workflow_on(&self, git_ref: &str, file: &str) -> Option<&Workflow> {
        self.workflows_on(git_ref).into_iter().find(|workflow| workflow.file == file)
    }

    /// `base` with the repository's own facts.
    pub(super) fn describe(&self, mut base: Value) -> Value {
        base["default_branch"] = self.default_branch.into();
        base.as_object_mut().unwrap().extend(self.facts.as_object().cloned().unwrap_or_default());
        base
    }

    /// What git prints, if it succeeds.
    pub fn git(&self, args: &[&str]) -> Option<String> {
        let output = Command::new("git").arg("--git-dir").arg(self.git_dir.as_ref()?).args(args).output().unwrap();
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
    }
}
