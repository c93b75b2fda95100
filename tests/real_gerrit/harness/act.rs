//! Really executes a workflow for the stand-in GitHub, with `act` and without Docker or network.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::RealSite;
use super::server::provided;
use crate::support::home::Ran;
use crate::support::pulls::Pull;
use crate::support::repo::branch_of;
use crate::support::run::{Job, Run};

/// Runs the workflow file that the run's branch has in the mirror, and ends the run with the result.
/// Returns what the steps printed.
pub fn execute(real: &RealSite, run: &Run) -> String {
    let clone = clone(real, &run.repo, branch_of(&run.git_ref));
    let workflow = clone.path().join(".github/workflows").join(&run.file);
    let text = std::fs::read_to_string(&workflow).unwrap();
    let mut act = act(real, &run.repo, clone.path(), &workflow);
    act.arg("workflow_dispatch");
    for (name, value) in &run.inputs {
        // GitHub refuses an input that is not declared, which `act` does not check.
        assert!(text.contains(&format!(" {name}:")), "{} does not declare {name}", run.file);
        act.arg("--input").arg(format!("{name}={value}"));
    }
    let (jobs, output) = jobs_and_output(&mut act);
    let conclusion = if jobs.iter().any(|job| job.conclusion == "failure") { "failure" } else { "success" };
    let ended = &mut real.site.world.state().runs[run.id - 1];
    (ended.conclusion, ended.jobs) = (Some(conclusion), jobs);
    output
}

/// The same for the workflows that a pull request's own branch has. Their jobs become its check runs.
pub fn execute_pull(real: &RealSite, pull: &Pull) -> String {
    let clone = clone(real, &pull.repo, &pull.head_branch);
    let mut output = String::new();
    for workflow in std::fs::read_dir(clone.path().join(".github/workflows")).unwrap() {
        let (jobs, printed) =
            jobs_and_output(act(real, &pull.repo, clone.path(), &workflow.unwrap().path()).arg("pull_request"));
        jobs.iter().for_each(|job| real.site.world.report_job(pull, &job.name, job.conclusion));
        output += &printed;
    }
    output
}

fn clone(real: &RealSite, repo: &str, branch: &str) -> TempDir {
    let mirror = real.site.world.state().repos[repo].git_dir.clone().unwrap();
    let folder = tempfile::tempdir_in(real.site.home.path("")).unwrap();
    Ran::of(real.site.command("git").args(["clone", "--branch", branch]).arg(&mirror).arg(folder.path())).exits(0);
    folder
}

fn act(real: &RealSite, repo: &str, clone: &Path, workflow: &Path) -> Command {
    let site = &real.site;
    let mirror = site.world.state().repos[repo].git_dir.clone().unwrap();
    let mut act = site.command(provided("ACT_PROGRAM"));
    act.current_dir(clone).env("ACT_DISABLE_VERSION_CHECK", "1");
    act.args(["--json", "--platform", "ubuntu-latest=-self-hosted", "--workflows"]).arg(workflow);
    act.args(["--container-daemon-socket", "-", "--no-cache-server", "--action-offline-mode", "--no-skip-checkout"]);
    act.arg("--env").arg(format!("MIRROR={}", mirror.display()));
    let checkout = site.home.write("checkout-action/action.yml", include_str!("checkout.yml"));
    let text = std::fs::read_to_string(workflow).unwrap();
    for action in text.split_whitespace().filter(|word| word.starts_with("actions/checkout@")) {
        act.arg("--local-repository").arg(format!("{action}={}", checkout.parent().unwrap().display()));
    }
    act
}

fn jobs_and_output(act: &mut Command) -> (Vec<Job>, String) {
    let ran = Ran::of(act);
    let entries: Vec<Value> = ran.text().lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    let jobs: Vec<_> = entries.iter().filter_map(ended_job).collect();
    assert!(!jobs.is_empty(), "act ran no job:\n{}", ran.text());
    let printed = entries.iter().filter(|entry| entry["raw_output"] == true).filter_map(|entry| entry["msg"].as_str());
    (jobs, printed.collect())
}

fn ended_job(entry: &Value) -> Option<Job> {
    let conclusion = ["success", "failure", "skipped"].into_iter().find(|word| entry["jobResult"] == *word)?;
    Some(Job::new(entry["jobID"].as_str()?, conclusion))
}
