//! GitLab.

use serde_json::json;

use crate::support::server::{Answer, Response};
use crate::support::site::{ACCOUNT, GITLAB_REMOTE, GITLAB_REPO, Site};
use crate::support::world::refusal;

fn site_with(files: &[&str]) -> Site {
    let site = Site::with(&[]);
    site.replicate(GITLAB_REMOTE);
    site.world.repo(GITLAB_REPO, files);
    site
}

#[test]
fn a_token_without_a_role_is_still_told_that_variables_are_forbidden() {
    let site = site_with(&["gerrit-verify.yml"]);
    let facts = json!({"permissions": null, "ci_pipeline_variables_minimum_override_role": "no_one_allowed"});
    site.world.edit_repo(GITLAB_REPO, |repo| repo.facts = facts);
    site.g2p(&["doctor", "tools/widget"]).exits(1).says("forbids pipeline variables");
}

#[test]
fn each_matching_file_gets_one_pipeline_and_other_projects_none() {
    let site = site_with(&["gerrit-verify.yml", "gerrit-verify.md", "folder-gerrit-verify.yml", "gerrit-merge.yml"]);
    site.configure("[gitlab.com]\nrequired_repo = acme/ci/required");
    site.world.repo("acme/ci/required", ["gerrit-required-verify.yml"]);
    site.created(site.change()).in_shell().exits(0).says("/-/pipelines/");
    let mut runs: Vec<_> = site
        .world
        .runs()
        .iter()
        .map(|run| format!("{} {} {}", run.input("WORKFLOW"), run.git_ref, run.inputs.len()))
        .collect();
    runs.sort();
    assert_eq!(runs, ["gerrit-required-verify.yml trunk 11", "gerrit-verify.yml main 10"]);

    site.configure("");
    site.world.repo("acme/mirrors/deploys", [""; 0]);
    site.created(site.change_in("deploys")).in_shell().exits(0).never_says("404");
    site.created(site.change_in("absent")).in_shell().exits(0).says("answers 404");
    assert_eq!(site.world.seen("POST").len(), 2);
}

#[test]
fn a_workflow_added_just_past_a_full_page_is_seen() {
    let site = site_with(&[]);
    let hundred = || (0..100).map(|n| format!("{n}.yml"));
    site.world.repo(GITLAB_REPO, hundred());
    site.created(site.change()).in_shell();
    site.world.repo(GITLAB_REPO, hundred().chain(["gerrit-verify.yml".into()]));
    site.created(site.change()).in_shell().says("started gerrit-verify.yml");
}

#[test]
fn dollar_signs_arrive_as_typed_in_both_modes() {
    let site = site_with(&["gerrit-comment-handler.yml"]);
    let line = "gha-run perf a=$KEY b=${KEY} c=$$KEY";
    for mode in ["variables", "inputs"] {
        site.configure(&format!("[gitlab.com]\npass_as = {mode}"));
        let change = site.change();
        site.world.edit_change(change, |change| change.branch = "fix/$KEY".into());
        site.comment(change, line).in_shell().exits(0);
        let run = site.world.runs().pop().unwrap();
        assert_eq!([run.input("COMMENT"), run.input("BRANCH")], [line, "fix/$KEY"]);
        assert!(site.world.seen("POST").pop().unwrap().request.body.get(mode).is_some());
    }
}

#[test]
fn forbidden_variables_point_at_inputs() {
    let site = site_with(&["gerrit-verify.yml"]);
    site.world.edit_repo(GITLAB_REPO, |repo| {
        repo.facts = json!({"ci_pipeline_variables_minimum_override_role": "no_one_allowed"})
    });
    site.created(site.change()).in_shell().exits(1).says("set `pass_as = inputs`");
}

#[test]
fn an_empty_pipeline_is_no_failure_in_any_releases_words() {
    let site = site_with(&["gerrit-verify.yml"]);
    for words in [
        "The resulting pipeline would have been empty. Review the rules configuration.",
        "Pipeline will not run for the selected trigger.",
        "No stages / jobs for this pipeline.",
        "The pipeline did not run. Review the workflow:rules configuration for the pipeline.",
        "Pipeline filtered out by workflow rules.",
    ] {
        site.world.edit_repo(GITLAB_REPO, |repo| repo.workflows[0].refusal = Some(words));
        site.created(site.change()).in_shell().exits(0).says("nothing to run");
    }
}

#[test]
fn the_creation_limit_is_retried() {
    let site = site_with(&["gerrit-verify.yml"]);
    let limit = json!({"message": {"base": ["Too many pipelines created in the last minute. Try again later."]}});
    site.world.misbehave("POST", 1, Answer::With(Response::new(400, limit)), false);
    site.created(site.change()).in_shell().exits(1).says("left in the queue");
    site.world.await_runs(1);
}

#[test]
fn a_moved_project_is_followed() {
    let site = site_with(&[]);
    site.world.repo("acme/new", ["gerrit-verify.yml"]);
    site.world.edit_repo(GITLAB_REPO, |repo| repo.moved_to = Some("acme/new"));
    site.created(site.change()).in_shell().exits(0);
    assert_eq!(site.world.started(), ["acme/new:gerrit-verify.yml"]);
}

#[test]
fn patch_sets_and_merges_wait_for_the_mirror() {
    let site = site_with(&["gerrit-verify.yml", "gerrit-merge.yml"]);
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_behind = true);
    site.created(site.change()).by_gerrit();
    site.merge(site.change()).by_gerrit();
    site.world.await_requests("/commits/\\w+$", 2);
    site.world.await_requests("/refs$", 2);
    assert!(site.world.runs().is_empty());
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_behind = false);
    site.world.await_runs(2);
}

#[test]
fn a_pipeline_is_found_after_a_500_then_cancelled_or_followed_to_a_vote() {
    let site = site_with(&["gerrit-verify.yml"]);
    site.configure(&format!("{ACCOUNT}vote = Verified"));
    site.world.misbehave("POST /gitlab", 1, Answer::With(refusal(500, "Oops")), true);
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_review("/-/pipelines/1");
    site.upload(change).by_gerrit();
    site.world.await_review("cancelled");
    site.world.await_runs(2);
    site.world.state().runs[1].failed_jobs = vec!["unit".into()];
    site.world.finish("verify", "failed");
    let summary = site.world.await_review("failed after");
    assert!(summary["message"].as_str().unwrap().contains("in `unit` https://"), "{summary}");
    assert_eq!((site.world.votes(), site.world.runs().len()), (vec![-1], 2));
}

#[test]
fn a_branch_that_is_still_on_its_way_is_waited_for() {
    let site = site_with(&[]);
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_behind = true);
    site.created(site.change()).by_gerrit();
    site.await_log("waiting for gitlab.com");
    site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
    assert_eq!(site.world.await_runs(1)[0].file, "gerrit-verify.yml");
}
