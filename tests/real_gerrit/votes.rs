//! The vote follows the change as it is now: moved, restored, reworded, hidden, or not yet trusted.

use serde_json::json;

use crate::harness::{Change, RealSite, patiently};

/// Ends the change's run in this place, and waits for the vote that follows.
#[track_caller]
fn finish(change: &Change, place: usize, conclusion: &'static str, vote: i64) {
    let id = change.await_run(place).id;
    change.project.real.site.world.state().runs[id - 1].conclusion = Some(conclusion);
    change.await_vote(vote);
}

/// Gerrit has no hook for a move, so it is found when the first run's result is to be posted.
#[test]
fn a_moved_change_is_verified_on_its_new_branch_and_the_old_pass_does_not_count() {
    let real = RealSite::shared();
    let project = real.project("votes/moved");
    project.branch("stable/1");
    project.await_mirror("stable/1");
    let change = project.push("");
    assert_eq!(change.await_run(1).input("BRANCH"), "master");
    change.post("admin", "move", json!({"destination_branch": "stable/1"}));
    real.site.world.state().runs[0].conclusion = Some("success");

    let again = change.await_run(2);
    assert_eq!([again.input("BRANCH"), again.input("PATCHSET_NUMBER")], ["stable/1", "1"]);
    assert!(again.git_ref.ends_with("stable/1"), "{again:?}");
    finish(&change, 2, "failure", -1);
    assert!(change.messages().iter().all(|message| !message.contains("Verified+1")), "{:#?}", change.messages());
}

#[test]
fn a_restored_change_is_verified_unless_it_has_its_result() {
    let real = RealSite::shared();
    let change = real.project("votes/restored").push("");
    change.await_run(1);
    change.post("dev", "abandon", json!({}));
    assert_eq!(patiently("the run ends", || change.await_run(1).conclusion), "cancelled");
    change.post("dev", "restore", json!({}));
    assert_eq!(change.await_run(2).input("EVENT_TYPE"), "patchset-created");
    finish(&change, 2, "success", 1);

    change.post("dev", "abandon", json!({}));
    change.post("dev", "restore", json!({}));
    real.settle();
    assert_eq!((change.runs().len(), change.vote()), (2, 1));
}

#[test]
fn a_copied_vote_is_cleared_if_the_patch_set_is_verified_and_kept_if_it_is_skipped() {
    let real = RealSite::shared();
    real.configure("[project \"votes/kept\"]\nskip_kinds = NO_CODE_CHANGE");
    let (kept, cleared) = (real.project("votes/kept").push(""), real.project("votes/cleared").push(""));
    for change in [&kept, &cleared] {
        finish(change, 1, "success", 1);
        change.reword("Better words");
    }
    assert_eq!(cleared.await_run(2).input("PATCHSET_NUMBER"), "2");
    cleared.await_vote(0);
    finish(&cleared, 2, "failure", -1);
    real.settle();
    assert_eq!((kept.runs().len(), kept.vote()), (1, 1));
}

#[test]
fn a_private_change_gets_its_vote_once_it_is_published() {
    let real = RealSite::shared();
    let change = real.project("votes/private").push("%private");
    real.site.await_log("held");
    change.post("dev", "private.delete", json!({}));
    change.await_message("started");

    // Now it is hidden when its result comes. Our comment has made us a CC, and those see a private change.
    real.rest("dev").delete(&change.path("/reviewers/ci"));
    change.post("dev", "private", json!({}));
    real.site.world.finish("verify", "success");
    patiently("the pass is known", || {
        let view = real.site.g2p(&["checks", &change.number.to_string(), "--json"]).json();
        (view["checks"][0]["attempts"][0]["state"] == "passed").then_some(())
    });
    assert_eq!(change.vote(), 0);
    change.post("dev", "private.delete", json!({}));
    change.await_vote(1);
    assert_eq!(change.runs().len(), 1);
}

#[test]
fn each_patch_set_of_an_untrusted_uploader_waits_for_a_trusted_word() {
    let real = RealSite::shared();
    real.rest("admin").put("groups/votes-trusted", json!({"visible_to_all": true, "members": ["ci", "rev"]}));
    real.configure("[project \"*\"]\ntrusted_uploaders = votes-trusted");
    let project = real.project("votes/trust");
    let change = project.push("");
    change.await_message("patch set 1 waits for a trusted person");
    change.reply("dev", "recheck");
    real.settle();
    assert!(change.runs().is_empty());
    change.reply("rev", "recheck");
    finish(&change, 1, "success", 1);

    change.amend(&[], "");
    change.await_message("patch set 2 waits for a trusted person");
    project.check_out("master");
    project.commit("rev", &[]);
    finish(&project.upload("rev", "master"), 1, "success", 1);
    real.settle();
    assert_eq!((change.runs().len(), change.vote()), (1, 0));
}
