//! A -1 is for the author's faults alone, and the site's are never silent.

use super::{ACCOUNT, VOTE, summary};
use crate::reports::reporting;
use crate::support::eventually;
use crate::support::home::INI;
use crate::support::run::{Job, Run};
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO, REPO, Site};

fn on_gitlab() -> Site {
    let site = reporting(&[], VOTE);
    site.replicate(GITLAB_REMOTE);
    site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
    site
}

fn await_unhealthy(site: &Site, words: &str) {
    let is_told = || Some(site.g2p(&["status"])).filter(|ran| ran.code == 1 && ran.text().contains(words));
    eventually(&format!("status says {words:?}"), is_told);
}

#[test]
fn a_missing_permission_is_no_minus_whatever_its_status_code() {
    let site = on_gitlab();
    site.world.edit_repo(GITLAB_REPO, |repo| {
        (repo.role, repo.protected_branches) = (crate::support::world::Role::Developer, vec!["main"]);
    });
    site.created(site.change()).by_gerrit();
    site.world.await_review("sufficient permission");
    await_unhealthy(&site, "sufficient permission");
    assert!(site.world.votes().is_empty());
}

#[test]
fn a_branch_that_the_mirror_lacks_is_explained_and_made_up_for() {
    let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[dispatch]\nreplication_wait = 1s"));
    site.world.edit_repo(REPO, |repo| repo.missing_branches = vec!["main"]);
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_review("branch");
    await_unhealthy(&site, "branch");
    assert!(site.world.votes().is_empty());

    site.world.edit_repo(REPO, |repo| repo.missing_branches.clear());
    site.g2p(&["retry"]).exits(0);
    site.world.await_runs(1);
    site.world.finish("", "success");
    site.await_vote(change, 1);
}

#[test]
fn a_listed_workflow_that_the_branch_lacks_is_passed_over() {
    let site = reporting(&["gerrit-verify.yaml", "gerrit-new-verify.yaml"], VOTE);
    site.world.edit_repo(REPO, |repo| repo.workflows[1].absent_on = vec!["main"]);
    site.created(site.change()).in_shell().exits(0).says("passed over gerrit-new-verify.yaml");
    site.world.finish("", "success");
    assert!(!summary(&site, 1).contains("gerrit-new"));
    assert_eq!(site.world.votes(), [1]);
}

#[test]
fn a_change_that_is_on_no_branch_starts_nothing() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let change = site.change();
    site.world.edit_change(change, |change| change.branch = "refs/meta/config".into());
    site.created(change).in_shell().exits(0).says("nothing is started");
    assert!(site.world.seen("/github").is_empty() && site.world.votes().is_empty());
}

#[test]
fn runs_that_do_not_vote_hold_no_vote_back() {
    let files = ["gerrit-verify.yaml", "gerrit-verify-no-vote.yaml", "gerrit-non-voting-verify.yaml"];
    let site = reporting(&files, VOTE);
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_runs(3);
    site.world.finish("no-vote", "failure");
    site.world.finish("gerrit-verify.yaml", "success");
    site.await_vote(change, 1);
}

#[test]
fn a_timeout_names_its_job_and_mails_the_owner_and_good_news_troubles_nobody() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let change = site.change();
    site.created(change).in_shell();
    site.world.time_out("verify", "slow tests");
    assert_eq!(site.world.await_review("slow tests")["notify"], "OWNER");
    assert!(site.world.votes().is_empty());

    let earlier = site.world.state().reviews.len();
    site.comment(change, "recheck").in_shell();
    site.world.finish("", "success");
    summary(&site, 2);
    for review in &site.world.state().reviews[earlier..] {
        assert!(review["notify"] == "NONE" && review["ignore_automatic_attention_set_rules"] == true, "{review}");
    }
}

#[test]
fn a_merge_outlives_a_404_on_its_mirror() {
    let site = Site::with(&["gerrit-merge.yaml"]);
    let mirror = site.world.state().repos.remove(REPO).unwrap();
    site.merge(site.change()).by_gerrit();
    await_unhealthy(&site, "answers 404");
    site.world.state().repos.insert(REPO.into(), mirror);
    site.world.await_runs(1);
}

#[test]
fn an_ini_file_that_is_empty_for_a_moment_loses_neither_event_nor_vote() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let (running, later) = (site.change(), site.change());
    site.created(running).by_gerrit();
    site.world.await_review("started");
    site.home.write(INI, "");
    site.world.finish("", "success");
    site.comment(later, "recheck").by_gerrit();
    await_unhealthy(&site, "is empty");

    site.configure(&format!("{ACCOUNT}{VOTE}"));
    site.await_vote(running, 1);
    site.world.await_runs(2);
}

#[test]
fn a_rejected_password_is_shown_and_the_vote_comes_once_it_works() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.world.state().gerrit.hides_from_anonymous = true;
    site.world.state().gerrit.rejects_password = true;
    let change = site.change();
    site.created(change).by_gerrit();
    await_unhealthy(&site, "correct `username` and `password`");
    site.g2p(&["log"]).never_says("private");

    site.world.state().gerrit.rejects_password = false;
    site.world.await_runs(1);
    site.world.finish("", "success");
    site.await_vote(change, 1);
}

#[test]
fn a_comment_that_gerrit_refuses_does_not_take_the_vote_with_it() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.world.state().gerrit.forbids_comments = true;
    let change = site.change();
    site.created(change).in_shell();
    site.world.finish("", "failure");
    site.await_vote(change, -1);
    await_unhealthy(&site, "the summary");
}

#[test]
fn catch_up_takes_no_keyword_for_a_merge_and_undoes_no_vote() {
    let extra = format!("{VOTE}[chatops]\nmerge_open_changes = true");
    let site = reporting(&["gerrit-verify.yaml", "gerrit-merge.yaml"], &extra);
    site.created(site.change()).in_shell();
    let (rechecked, merged) = (site.change(), site.change());
    site.comment(rechecked, "recheck").in_shell();
    site.comment(merged, "remerge").in_shell();
    site.world.finish("", "success");
    site.await_vote(rechecked, 1);
    site.merge(merged);

    site.g2p(&["catch-up", "--since", "1h"]).exits(0).says("change-merged 103/1");
    assert_eq!(site.world.await_runs(4)[3].input("EVENT_TYPE"), "change-merged");
    site.settle();
    assert_eq!((site.world.runs().len(), site.world.vote(rechecked)), (4, 1));
}

#[test]
fn gitlabs_job_limit_is_waited_out() {
    let site = on_gitlab();
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_over_job_limit = true);
    site.created(site.change()).by_gerrit();
    site.world.await_requests("POST .*/pipeline$", 1);
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_over_job_limit = false);
    site.world.await_runs(1);
    assert!(site.world.votes().is_empty());
}

#[test]
fn a_manual_pipeline_waits_for_a_person_and_a_failed_trigger_job_is_named() {
    let site = on_gitlab();
    site.created(site.change()).in_shell();
    site.world.finish("", "manual");
    site.world.await_review("waits for a person");
    assert!(site.world.votes().is_empty());
    {
        let run = &mut site.world.state().runs[0];
        run.jobs.push(Job { is_bridge: true, ..Job::new("downstream", "failed") });
        run.conclusion = Some("failed");
    }
    assert!(summary(&site, 1).contains("downstream"));
    assert_eq!(site.world.votes(), [-1]);
}

#[test]
fn a_pipeline_has_not_passed_before_its_children_have() {
    for (ending, vote) in [("failed", Some(-1)), ("success", Some(1)), ("skipped", None)] {
        let site = on_gitlab();
        site.created(site.change()).in_shell();
        {
            let runs = &mut site.world.state().runs;
            runs.push(Run { id: 2, name: "child".into(), failed_jobs: vec!["its tests".into()], ..runs[0].clone() });
            runs[0].jobs.push(Job { is_bridge: true, child: Some(2), ..Job::new("modules", "success") });
            runs[0].conclusion = Some("success");
        }
        site.world.await_requests("/pipelines/1/bridges", 3);
        assert!(site.world.votes().is_empty());
        site.world.finish("", ending);
        assert_eq!(summary(&site, 1).contains("its tests"), ending == "failed");
        assert_eq!(site.world.votes(), Vec::from_iter(vote));
    }
}

#[test]
fn a_workflow_that_github_disabled_by_itself_does_not_drop_out_of_the_vote() {
    let site = reporting(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml"], VOTE);
    site.world.edit_repo(REPO, |repo| repo.workflows[0].disabled = Some("disabled_inactivity"));
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);
    site.world.finish("", "success");
    assert!(summary(&site, 1).contains("No vote"));
    assert!(site.world.votes().is_empty());
    await_unhealthy(&site, "enable the workflow");
}

#[test]
fn a_retired_api_version_parks_the_work() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.world.state().github.retired_api_versions = vec!["2022-11-28", "2026-03-10"];
    site.created(site.change()).by_gerrit();
    await_unhealthy(&site, "parked");
    site.world.state().github.retired_api_versions.clear();
    site.world.await_runs(1);
    assert!(site.world.votes().is_empty());
}

#[test]
fn a_cancel_that_came_too_early_is_sent_again() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.state().github.is_slow_to_queue = true;
    let change = site.change();
    site.created(change).in_shell();
    site.upload(change).by_gerrit();
    site.world.await_requests("/cancel", 1);
    site.world.state().runs[0].is_unqueued = false;
    eventually("it is cancelled", || (site.world.runs()[0].conclusion == Some("cancelled")).then_some(()));
}

#[test]
fn a_mirror_that_vanishes_between_listing_and_starting_is_waited_for() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.fail("dispatches|tools-widget$", 404);
    site.created(site.change()).by_gerrit();
    await_unhealthy(&site, "bring the repository back");
    site.world.recover();
    site.world.await_runs(1);
}
