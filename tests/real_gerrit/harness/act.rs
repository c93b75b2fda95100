//! Really executes a run of the stand-in GitHub, with `act` and without Docker or network.

use serde_json::Value;

use super::RealSite;
use super::server::provided;
use crate::support::home::Ran;
use crate::support::repo::branch_of;
use crate::support::run::{Job, Run};

/// Runs the workflow file that the run's branch has in the mirror, and ends the run with the result.
/// Returns what the steps printed.
pub fn execute(real: &RealSite, run: &Run) -> String {
    let site = &real.site;
    let mirror = site.world.state().repos[&run.repo].git_dir.clone().unwrap();
    let folder = tempfile::tempdir_in(site.home.path("")).unwrap();
    let mut clone = site.command("git");
    Ran::of(clone.args(["clone", "--branch", branch_of(&run.git_ref)]).arg(&mirror).arg(folder.path())).exits(0);
    let workflow = folder.path().join(".github/workflows").join(&run.file);
    let text = std::fs::read_to_string(&workflow).unwrap();

    let mut act = site.command(provided("ACT_PROGRAM"));
    act.current_dir(folder.path()).env("ACT_DISABLE_VERSION_CHECK", "1");
    act.args(["workflow_dispatch", "--json", "--platform", "ubuntu-latest=-self-hosted", "--workflows"]).arg(workflow);
    act.args(["--container-daemon-socket", "-", "--no-cache-server", "--action-offline-mode", "--no-skip-checkout"]);
    act.arg("--env").arg(format!("MIRROR={}", mirror.display()));
    let checkout = site.home.write("checkout-action/action.yml", include_str!("checkout.yml"));
    for action in text.split_whitespace().filter(|word| word.starts_with("actions/checkout@")) {
        act.arg("--local-repository").arg(format!("{action}={}", checkout.parent().unwrap().display()));
    }
    for (name, value) in &run.inputs {
        // GitHub refuses an input that is not declared, which `act` does not check.
        assert!(text.contains(&format!(" {name}:")), "{} does not declare {name}", run.file);
        act.arg("--input").arg(format!("{name}={value}"));
    }
    let ran = Ran::of(&mut act);

    let entries: Vec<Value> = ran.text().lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    let jobs: Vec<_> = entries.iter().filter_map(ended_job).collect();
    assert!(!jobs.is_empty(), "act ran no job:\n{}", ran.text());
    let ended = &mut site.world.state().runs[run.id - 1];
    (ended.conclusion, ended.jobs) = (Some(if ran.code == 0 { "success" } else { "failure" }), jobs);
    entries.iter().filter(|entry| entry["raw_output"] == true).filter_map(|entry| entry["msg"].as_str()).collect()
}

fn ended_job(entry: &Value) -> Option<Job> {
    let conclusion = ["success", "failure", "skipped"].into_iter().find(|word| entry["jobResult"] == *word)?;
    Some(Job::new(entry["jobID"].as_str()?, conclusion))
}
