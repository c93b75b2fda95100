//! Following many runs of one repository.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::reports::reporting;
use crate::support::eventually;
use crate::support::server::{Answer, Response};
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO, Site};
use crate::votes::VOTE;

const LOOKS: &str = "GET .*/(actions/runs|pipelines)";
const LISTS: &str = "GET .*/(actions/runs|pipelines)$";
const UNPACED: &str = "[github.com]\nstarts_per_minute = 0\n[gitlab.com]\nstarts_per_minute = 0\n";

/// Changes with ten runs each, all started and told.
fn busy(is_gitlab: bool, changes: usize, interval: &str) -> Site {
    let files: Vec<_> = (0..10).map(|number| format!("gerrit-{number}-verify.yml")).collect();
    let files: Vec<_> = files.iter().map(String::as_str).collect();
    let site = reporting(&files, &format!("{VOTE}poll_interval = {interval}\n{UNPACED}"));
    if is_gitlab {
        site.world.repo(GITLAB_REPO, &files);
        site.replicate(GITLAB_REMOTE);
    }
    (0..changes).for_each(|_| drop(site.created(site.change()).by_gerrit()));
    for count in 1..=changes {
        eventually("another start is told", || (site.world.messages().len() >= count).then_some(()));
    }
    site
}

fn two_hundred_runs_cost_a_few_free_requests(is_gitlab: bool) {
    let (site, interval) = (busy(is_gitlab, 20, "3s"), Duration::from_secs(3));
    assert_eq!(site.status()["queue"]["following"], 200);
    // Until then the lists were changing.
    site.world.state().seen.clear();
    site.world.await_requests(LISTS, 6);
    site.world.state().seen.clear();
    let began = Instant::now();
    site.world.await_requests(LISTS, 6);
    let (looks, intervals) = (site.world.seen(LOOKS), began.elapsed().div_duration_f64(interval).ceil() as usize);
    assert!(looks.len() <= 2 * (intervals + 1), "{} requests in {intervals} intervals", looks.len());
    assert!(looks.iter().all(|seen| seen.status == 304 && seen.request.has_param("status")));

    let failure = if is_gitlab { "failed" } else { "failure" };
    let failing = site.world.runs().iter().position(|run| run.input("CHANGE_NUMBER") == "102").unwrap();
    site.world.state().runs[failing].conclusion = Some(failure);
    for run in site.world.state().runs.iter_mut().filter(|run| ["101", "102"].contains(&run.input("CHANGE_NUMBER"))) {
        run.conclusion.get_or_insert("success");
    }
    site.await_vote(101, 1);
    site.await_vote(102, -1);
    assert_eq!(site.world.votes().len(), 2);
}

#[test]
fn two_hundred_runs_on_github_cost_two_free_requests_an_interval() {
    two_hundred_runs_cost_a_few_free_requests(false);
}

#[test]
fn two_hundred_runs_on_gitlab_cost_two_free_requests_an_interval() {
    two_hundred_runs_cost_a_few_free_requests(true);
}

#[test]
fn a_few_runs_are_asked_for_alone() {
    let site = reporting(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml"], "");
    site.created(site.change()).by_gerrit();
    site.world.await_requests(LOOKS, 6);
    assert!(site.world.seen(LISTS).is_empty());
}

#[test]
fn no_result_is_taken_from_a_list() {
    let site = busy(false, 1, "100ms");
    let rows: Vec<_> = (1..=10).map(|id| json!({"id": id, "status": "completed", "conclusion": "success"})).collect();
    site.world.misbehave(LISTS, usize::MAX, Answer::With(Response::new(200, json!({"workflow_runs": rows}))), false);
    site.world.state().seen.clear();
    site.world.await_requests("/runs/10$", 2);
    site.world.finish("verify", "failure");
    site.world.await_review("CI results");
    assert_eq!(site.world.votes(), [-1]);
}

#[test]
fn runs_are_followed_where_the_list_is_missing_broken_or_empty() {
    for (status, body) in [(404, "{}"), (502, ""), (200, "<html>"), (200, r#"{"workflow_runs": []}"#)] {
        let site = busy(false, 1, "100ms");
        site.world.misbehave(LISTS, usize::MAX, Answer::With(Response::new(status, body)), false);
        site.world.state().seen.clear();
        site.world.await_requests(LISTS, 1);
        site.world.finish("verify", "success");
        site.await_vote(101, 1);
    }
}
