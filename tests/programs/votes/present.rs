//! Acting on the change as it is now.

use super::{VOTE, summary};
use crate::reports::reporting;
use crate::support::eventually;
use crate::support::site::REPO;
use crate::support::world::Change;

#[test]
fn a_change_that_turns_private_or_wip_during_the_wait_is_held() {
    let private = |change: &mut Change, is_on| change.is_private = is_on;
    let wip = |change: &mut Change, is_on| change.is_wip = is_on;
    for set in [private as fn(&mut Change, bool), wip] {
        let site = reporting(&["gerrit-verify.yaml"], "[project \"*\"]\nskip_wip = true");
        site.world.edit_repo(REPO, |repo| repo.is_behind = true);
        let change = site.change();
        site.created(change).by_gerrit();
        site.world.await_requests("matching-refs", 2);
        site.world.edit_change(change, |change| set(change, true));
        site.world.edit_repo(REPO, |repo| repo.is_behind = false);
        site.await_log("held:");
        assert!(site.world.runs().is_empty());
        site.world.edit_change(change, |change| set(change, false));
        site.world.await_runs(1);
    }
}

#[test]
fn a_moved_change_is_verified_on_its_new_branch_whenever_it_moves() {
    for is_voted_first in [false, true] {
        let site = reporting(&["gerrit-verify.yaml"], VOTE);
        let change = site.change();
        site.created(change).by_gerrit();
        site.world.await_runs(1);
        if is_voted_first {
            site.world.finish("", "success");
            summary(&site, 1);
        }
        {
            let state = &mut *site.world.state();
            state.changes.get_mut(&change).unwrap().move_to("stable");
            state.runs[0].conclusion = Some("success");
        }
        let again = site.world.await_runs(2).remove(1);
        assert_eq!((again.git_ref.as_str(), again.input("BRANCH")), ("refs/heads/stable", "stable"));
        site.await_vote(change, 0);
        site.world.finish("", "failure");
        site.await_vote(change, -1);
    }
}

#[test]
fn a_restored_change_is_verified_unless_it_has_its_result() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let change = site.change();
    site.created(change).in_shell();
    site.abandon(change).by_gerrit();
    site.await_log("ended: cancelled");
    site.restore(change).by_gerrit();
    assert_eq!(site.world.await_runs(2)[1].input("EVENT_TYPE"), "patchset-created");
    site.world.finish("", "success");
    site.await_vote(change, 1);

    site.abandon(change).by_gerrit();
    site.settle();
    site.restore(change).by_gerrit();
    site.await_log("this patch set has its result");
    assert_eq!((site.world.runs().len(), site.world.vote(change)), (2, 1));
}

#[test]
fn a_deleted_change_is_cancelled_and_is_no_fault() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let change = site.change();
    site.created(change).in_shell();
    site.delete(change).by_gerrit();
    site.await_log("ended: cancelled");
    eventually("nothing is left", || {
        site.status()["queue"].as_object().unwrap().values().all(|count| count == 0).then_some(())
    });
    site.g2p(&["status"]).exits(0);
}

#[test]
fn what_cannot_be_posted_to_a_hidden_change_is_posted_later() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let change = site.change();
    site.created(change).in_shell();
    site.world.fail("/gerrit/a/changes/.", 404);
    site.world.finish("", "failure");
    eventually("the vote is held", || (site.status()["queue"]["held"] == 1).then_some(()));
    site.g2p(&["status"]).exits(0);
    site.world.recover();
    summary(&site, 1);
    assert_eq!(site.world.vote(change), -1);
}

#[test]
fn two_projects_may_share_a_number() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.world.repo("acme/other", ["gerrit-other-verify.yaml"]);
    let change = site.change();
    let twin = site.twin_in("other", change);
    site.upload(change).in_shell();
    site.created(twin).in_shell();
    site.world.finish("other", "failure");
    site.world.finish("", "success");
    site.await_vote(change, 1);
    site.await_vote(twin, -1);
    site.g2p(&["checks", "101"]).exits(2).says("other~101").says("tools/widget~101");
    site.g2p(&["checks", "other~101"]).exits(0).says("Verified-1");
    site.g2p(&["log", "other~101"]).exits(0).never_says("tools-widget");
}
