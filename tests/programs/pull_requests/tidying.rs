//! Nothing of ours is left behind, and nothing else is touched.

use std::time::Duration;

use super::{PLATFORMS, await_polls, await_tidiness, opened, site_on};
use crate::support::change::commit;
use crate::support::pulls::Pull;
use crate::support::server::Answer;
use crate::support::site::{REPO, Site};

const OPENING: &str = "POST .*/(pulls|merge_requests)$";
const BRANCHING: &str = "POST .*/(git/refs|repository/branches)$";

#[test]
fn a_newer_patch_set_closes_the_pull_request_and_cancels_its_runs() {
    for repo in PLATFORMS {
        let (site, change, first) = opened(repo, "expect = build");
        site.world.report_job(&first, "build", "pending");
        site.upload(change).by_gerrit();
        let second = site.world.await_pull(2);
        site.await_log("is gone");
        assert!(site.world.state().pull_ci.runs[0].is_cancelled);
        assert!(site.world.await_pull(1).comments[0].body.contains("patch set 2 replaces it"));
        assert_eq!(
            site.world.state().pull_ci.branches.iter().map(|it| &it.name).collect::<Vec<_>>(),
            [&second.head_branch]
        );
    }
}

#[test]
fn abandoning_deleting_and_cancelling_tidy_up_whatever_else_is_set() {
    let ways: [fn(&Site, u32); 3] = [
        |site, change| drop(site.abandon(change).by_gerrit()),
        |site, change| drop(site.delete(change).by_gerrit()),
        |site, _| drop(site.g2p(&["cancel", "101"])),
    ];
    for (way, repo) in ways.into_iter().zip(PLATFORMS.into_iter().cycle()) {
        let (site, change, _) = opened(repo, "[dispatch]\ncancel_outdated = false");
        way(&site, change);
        await_tidiness(&site);
    }
}

#[test]
fn after_an_unknown_outcome_it_looks_before_opening_another() {
    for (repo, request) in PLATFORMS.into_iter().flat_map(|repo| [(repo, OPENING), (repo, BRANCHING)]) {
        let site = site_on(repo, "expect = build");
        site.world.misbehave(request, 1, Answer::Reset, true);
        let change = site.change();
        site.created(change).by_gerrit();
        site.world.report_job(&site.world.await_pull(1), "build", "success");
        site.await_vote(change, 1);
        await_tidiness(&site);
        assert_eq!(site.world.seen(OPENING).len(), 1);
    }
}

#[test]
fn what_a_killed_worker_made_for_an_abandoned_change_is_removed() {
    for (repo, request) in PLATFORMS.into_iter().zip([OPENING, BRANCHING]) {
        let site = site_on(repo, "");
        site.world.misbehave(request, 1, Answer::Hang, true);
        let change = site.change();
        site.created(change).by_gerrit();
        site.world.await_requests(request, 1);
        site.kill_workers();
        assert!(!site.world.is_tidy());
        site.abandon(change).by_gerrit();
        await_tidiness(&site);
        assert_eq!(site.world.seen(request).len(), 1);
    }
}

#[test]
fn a_request_that_is_carried_out_after_the_tidying_is_undone_too() {
    let site = site_on(REPO, "");
    site.world.misbehave(BRANCHING, usize::MAX, Answer::Reset, false);
    let change = site.change();
    site.created(change).by_gerrit();
    let late = site.world.await_requests(BRANCHING, 1).remove(0).request.body;
    site.abandon(change).by_gerrit();
    site.await_log("is gone");
    let name = late["ref"].as_str().unwrap().strip_prefix("refs/heads/").unwrap();
    assert!(site.world.state().make_branch(REPO, name, late["sha"].as_str().unwrap()).is_ok());
    site.pass_time(Duration::from_mins(2));
    site.g2p(&["wake"]);
    await_tidiness(&site);
}

#[test]
fn a_refusal_to_tidy_costs_no_vote_and_stays_in_sight_until_it_is_mended() {
    let (site, change, pull) = opened(REPO, "expect = build");
    site.world.fail("DELETE |/comments$", 403);
    site.world.report_job(&pull, "build", "success");
    site.await_vote(change, 1);
    site.await_log("write access to Contents");
    site.g2p(&["status"]).exits(1);
    site.comment(change, "recheck").by_gerrit();
    site.world.report_job(&site.world.await_pull(2), "build", "failure");
    site.await_vote(change, -1);
    site.world.recover();
    await_tidiness(&site);
}

#[test]
fn replications_branch_is_used_and_kept_and_a_strangers_pull_request_from_it_is_left_alone() {
    let (site, branch) = (site_on(REPO, "expect = build"), "changes/01/101/1");
    site.replicate(
        "[remote \"github\"]\nurl = git@github.com:acme/${name}.git\nremoteNameStyle = dash\n\
         push = +refs/heads/*:refs/heads/*\npush = +refs/changes/*:refs/heads/changes/*\n",
    );
    let change = site.change();
    assert!(site.world.state().make_branch(REPO, branch, &commit(change, 1)).is_ok());
    let theirs = Pull {
        repo: REPO.into(),
        author: "visitor".into(),
        head_branch: branch.into(),
        base_branch: "main".into(),
        ..Pull::default()
    };
    site.world.state().pulls.add(theirs);
    site.created(change).by_gerrit();
    site.await_log("already exists");
    site.world.edit_pull(1, |pull| pull.base_branch = "other".into());

    site.world.report_job(&site.world.await_pull(2), "build", "success");
    site.await_vote(change, 1);
    site.comment(change, "recheck").by_gerrit();
    site.world.await_pull(3);
    await_polls(&site);
    assert_eq!(site.world.vote(change), 0);
    site.abandon(change).by_gerrit();
    await_tidiness(&site);
    let theirs = site.world.await_pull(1);
    assert!(!theirs.is_closed && theirs.comments.is_empty() && site.world.seen("DELETE |git/refs").is_empty());
}
