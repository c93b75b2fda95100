//! Each way of closing and of opening again.

use serde_json::json;

use crate::harness::RealSite;
use crate::harness::pulls::{BOTH, Platform};
use crate::support::imports::MEMBER;

#[test]
fn either_side_closes_and_reopens_the_other_and_a_cherry_pick_is_left_alone() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/closing", platform, "");
        hub.project.branch("stable");
        hub.commit("one", "Add one");
        let pull = hub.open(MEMBER);
        pull.import(&[]).exits(0);
        let change = hub.changes().remove(0);
        change.post("ci", "revisions/current/cherrypick", json!({"destination": "stable"}));
        let both = |is_closed: bool, state: &str| {
            pull.import(&[]).exits(0);
            assert_eq!((pull.now().is_closed, hub.states()), (is_closed, vec![state.to_owned(), "NEW 1".into()]));
        };

        pull.edit(|pull| pull.is_closed = true);
        both(true, "ABANDONED 1");
        pull.edit(|pull| pull.is_closed = false);
        both(false, "NEW 1");

        change.post("admin", "abandon", json!({"message": "Ask @alice\n/merge"}));
        both(true, "ABANDONED 1");
        pull.assert_comment("**abandoned**, saying `Ask @alice /merge`.");
        change.post("admin", "restore", json!({}));
        both(false, "NEW 1");
        change.post("admin", "abandon", json!({}));
        both(true, "ABANDONED 1");
        pull.edit(|pull| pull.is_closed = false);
        both(false, "NEW 1");

        // Nothing is pushed to a closed change.
        change.submit();
        hub.commit("two", "Add two");
        pull.push();
        both(true, "MERGED 1");
        pull.assert_comment("**merged**");
        pull.assert_comment("The later commits here were not included.");
    }
}

#[test]
fn a_change_is_followed_without_its_trailers_and_not_made_again_once_deleted() {
    let real = RealSite::shared();
    let hub = real.hub("import/unmarked", Platform::GitHub, "");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    pull.import(&[]).exits(0);
    let (change, admin) = (hub.changes().remove(0), real.rest("admin"));
    change.reword("In a reviewer's words");
    admin.delete(&change.path("/topic"));
    pull.import(&[]).exits(0);
    assert_eq!(hub.states(), ["NEW 2"]);

    admin.delete(&change.path(""));
    pull.import(&[]).exits(1).says("deleted in Gerrit");
    assert!(hub.states().is_empty());
    hub.commit("two", "Add two");
    pull.push();
    pull.import(&[]).exits(0);
    assert_eq!(hub.states(), ["NEW 1"]);
}

#[test]
fn closing_leaves_a_reviewers_work_open() {
    let real = RealSite::shared();
    let hub = real.hub("import/held", Platform::GitHub, "");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    pull.import(&[]).exits(0);
    let change = hub.changes().remove(0);
    change.amend(&[("review.txt", "mended")], "");
    // An old restore must not look like a reason to reopen.
    change.post("admin", "abandon", json!({}));
    change.post("admin", "restore", json!({}));
    pull.edit(|pull| pull.is_closed = true);
    for _ in 0..2 {
        pull.import(&[]).exits(0);
        assert_eq!((pull.now().is_closed, change.state()), (true, "NEW 2".into()));
    }
    pull.assert_comment("stays open in Gerrit");
    change.submit();
    pull.import(&[]).exits(0);
    pull.assert_comment("is merged in Gerrit, and so shows as closed");
}

#[test]
fn a_pull_request_that_cannot_be_reopened_is_not_the_sites_fault() {
    let real = RealSite::shared();
    let hub = real.hub("import/gone", Platform::GitHub, "");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    pull.import(&[]).exits(0);
    pull.edit(|pull| pull.is_closed = true);
    pull.import(&[]).exits(0);
    hub.changes()[0].post("admin", "restore", json!({}));
    real.site.world.fail(&format!("PATCH .*/pulls/{}", pull.number), 422);
    for _ in 0..2 {
        pull.import(&[]).exits(1).says("cannot be reopened").never_says("permission");
    }
    real.site.g2p(&["import", &hub.project.name]).exits(0);
    real.site.world.recover();
    pull.assert_comment("branch or fork is deleted");
    assert!(!pull.comment().contains("Push here"));
    assert_eq!(hub.states(), ["NEW 1"]);
}
