//! A stranger's code is imported only as it was approved, and then runs like anyone's.

use rsa::pkcs1::{EncodeRsaPrivateKey, EncodeRsaPublicKey, LineEnding};
use serde_json::json;

use crate::harness::RealSite;
use crate::harness::pulls::{BOTH, Platform};
use crate::support::github::App;
use crate::support::imports::MEMBER;
use crate::support::pulls::OUR_LOGIN;

#[test]
fn only_the_head_that_a_trusted_person_names_is_imported_and_then_ci_runs() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/stranger", platform, "import = true\ntrusted_uploaders = rev");
        let someones = hub.project.push("");
        let id = someones.info()["change_id"].as_str().unwrap().to_owned();
        hub.project.check_out("master");
        hub.commit("one", &format!("Add one\n\nReviewed-by: Rev <rev@example.org>\nChange-Id: {id}"));
        let pull = hub.open("visitor");
        let approval = format!("g2p import {}", pull.now().head);
        pull.say("visitor", &format!("<!-- g2p:import {{\"changes\":[{}]}} -->", someones.number));
        pull.say("visitor", &approval);
        real.site.g2p(&["worker", "--drain"]).exits(0);
        pull.import(&[]).exits(0).says("awaiting approval:");
        pull.assert_comment(&approval);
        assert_eq!(hub.states(), ["NEW 1"]);

        pull.say(MEMBER, &approval);
        pull.import(&[]).exits(0).says("imported:");
        assert_eq!(hub.states(), ["NEW 1", "NEW 1"]);
        let change = hub.changes().remove(1);
        assert!(change.message().contains("\n> Reviewed-by: Rev"), "{}", change.message());
        change.await_run(1);

        hub.commit("two", "Add two");
        pull.push();
        pull.import(&[]).exits(0).says("awaiting approval:");
        real.settle();
        assert_eq!((change.state(), change.runs().len(), someones.runs().len()), ("NEW 1".into(), 1, 0));
        real.site.kill_workers();
    }
}

#[test]
fn a_members_pull_request_from_a_strangers_fork_waits_too_and_so_does_all_while_the_lookup_fails() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/fork", platform, "");
        hub.commit("one", "Add one");
        let pull = hub.open_with(MEMBER, |pull| pull.imports.fork_owner = "visitor".into());
        pull.import(&[]).exits(0).says("awaiting approval:");
        pull.assert_comment("in a fork whose owner is not trusted");
        pull.edit(|pull| pull.imports.fork_owner = MEMBER.into());
        real.site.world.fail("/permission|/members", 502);
        pull.import(&[]).exits(1).says("502");
        real.site.world.recover();
        assert!(hub.states().is_empty());
    }
}

#[test]
fn an_approving_review_counts_only_for_the_commit_that_was_seen() {
    let real = RealSite::shared();
    let hub = real.hub("import/review", Platform::GitHub, "import_trusted = friend");
    hub.commit("one", "Add one");
    // Its fork is gone, and the mirror still has the commits.
    let pull = hub.open_with("visitor", |pull| pull.imports.fork_owner.clear());
    let head = pull.now().head;
    let review = |login: &str, state: &str, commit: &str, hour: u32| {
        let time = format!("2026-01-01T{hour:02}:00:00Z");
        let review = json!({"user": {"login": login}, "state": state, "commit_id": commit, "submitted_at": time});
        pull.edit(|pull| pull.imports.reviews.push(review));
        pull.import(&["--json"]).json()["state"].as_str().unwrap().to_owned()
    };
    pull.edit(|pull| pull.imports.force_pushed_at = Some("2026-01-01T05:00:00Z"));
    assert_eq!(review("friend", "APPROVED", &head, 4), "awaiting_approval", "it was given before a force-push");
    assert_eq!(review("passer-by", "APPROVED", &head, 6), "awaiting_approval");
    assert_eq!(review("friend", "APPROVED", "abcd", 7), "awaiting_approval");
    assert_eq!(review(MEMBER, "CHANGES_REQUESTED", &head, 8), "awaiting_approval");
    assert_eq!(review("friend", "APPROVED", &head, 9), "awaiting_approval", "the objection stands");
    pull.assert_comment("while a maintainer requests changes");
    assert_eq!(review(MEMBER, "DISMISSED", &head, 10), "imported");
    assert_eq!(hub.states(), ["NEW 1"]);
}

#[test]
fn a_stranger_restores_nothing_without_an_approval_that_is_newer_than_a_maintainers_abandon() {
    let real = RealSite::shared();
    let hub = real.hub("import/reopen", Platform::GitHub, "");
    hub.commit("one", "Add one");
    let pull = hub.open("visitor");
    let approve = || pull.say(MEMBER, &format!("g2p import {}", pull.now().head));
    let expect = |is_closed: bool, state: &str| {
        pull.import(&[]).exits(0);
        assert_eq!((pull.now().is_closed, hub.states()), (is_closed, vec![state.to_owned()]));
    };
    approve();
    expect(false, "NEW 1");
    pull.edit(|pull| pull.is_closed = true);
    expect(true, "ABANDONED 1");
    pull.assert_comment("restore the change in Gerrit");
    pull.edit(|pull| {
        pull.comments.retain(|comment| comment.author != MEMBER);
        pull.is_closed = false;
    });
    expect(false, "ABANDONED 1");
    approve();
    expect(false, "NEW 1");

    hub.changes()[0].post("admin", "abandon", json!({}));
    expect(true, "ABANDONED 1");
    pull.edit(|pull| pull.is_closed = false);
    expect(false, "ABANDONED 1");
    expect(false, "ABANDONED 1");
    pull.assert_comment("was abandoned in Gerrit, so an approval from before that does not count");
    approve();
    expect(false, "NEW 1");
}

#[test]
fn an_approval_does_not_outlive_a_retarget() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/retarget", platform, "");
        hub.project.branch("stable");
        hub.commit("one", "Add one");
        let pull = hub.open("visitor");
        let head = pull.now().head;
        let review = json!({"user": {"login": MEMBER}, "state": "APPROVED", "commit_id": head, "submitted_at": "2026-01-01T00:00:00Z"});
        pull.edit(|pull| pull.imports.reviews.push(review));
        pull.say(MEMBER, &format!("g2p import {head}"));
        pull.import(&[]).exits(0).says("imported:");
        pull.edit(|pull| pull.base_branch = "stable".into());
        for _ in 0..2 {
            pull.import(&[]).exits(0).says("awaiting approval:");
        }
        pull.assert_comment("Its target branch has changed");
        assert_eq!(hub.states(), ["NEW 1"]);
        pull.say(MEMBER, &format!("g2p import {head}"));
        pull.import(&[]).exits(0);
        assert_eq!(hub.states(), ["ABANDONED 1", "NEW 1"]);
    }
}

#[test]
fn a_change_that_our_comment_lists_is_not_ours_without_the_trailer() {
    let real = RealSite::shared();
    let hub = real.hub("import/listed", Platform::GitHub, "");
    let someones = hub.project.push("");
    let pull = hub.open_with("visitor", |pull| pull.is_closed = true);
    pull.say(OUR_LOGIN, &format!("<!-- g2p:import {{\"changes\":[{}]}} -->", someones.number));
    pull.import(&[]).exits(0);
    assert_eq!(hub.states(), ["NEW 1"]);
}

#[test]
fn an_app_takes_no_other_bots_comment_for_its_own() {
    let real = RealSite::shared();
    let (hub, site) = (real.hub("import/app", Platform::GitHub, ""), &real.site);
    let key = <rsa::PrivateKey as rsa::Generate>::generate();
    site.home.write("app.pem", key.to_pkcs1_pem(LineEnding::LF).unwrap());
    let public_key = key.to_public_key().to_pkcs1_der().unwrap().into_vec();
    site.world.state().app = Some(App { public_key, token_minutes: 60, owners: vec!["acme"], ..App::default() });
    hub.configure("[127.0.0.1]\ntoken =\napp_id = 77\nprivate_key_file = ~/app.pem");
    let pull = hub.open("visitor");
    for (bot, step) in [("other[bot]", "would write our comment"), ("ci[bot]", "would update our comment")] {
        pull.say(bot, "<!-- g2p:import {} -->");
        pull.import(&["--dry-run"]).exits(0).says(step);
    }
    site.world.state().app = None;
}
