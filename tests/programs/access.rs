//! Nobody gets in who should not.

use crate::reports::reporting;
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO, Site};

#[test]
fn text_that_gitlab_would_expand_is_refused_with_an_answer() {
    let site = reporting(&[], "");
    site.replicate(GITLAB_REMOTE);
    site.world.repo(GITLAB_REPO, ["gerrit-comment-handler.yml"]);
    site.comment(site.change(), "gha-run perf a=%DEPLOY_KEY%").in_shell();
    site.world.await_review("not started");
    assert!(site.world.runs().is_empty());

    site.comment(site.change(), "gha-run perf load=50%").in_shell().exits(0);
    assert_eq!(site.world.runs()[0].input("COMMENT"), "gha-run perf load=50%");
}

#[test]
fn merge_workflows_get_only_what_was_merged() {
    let site = reporting(&["gerrit-merge.yaml"], "[mapping \"comment-added\"]\nrepublish = gerrit-merge");
    for keyword in ["remerge", "republish"] {
        site.comment(site.change(), keyword).in_shell().says("the change is not merged");
    }
    assert_eq!(site.world.messages(), ["Not started: merge workflows run only once the change is merged."; 2]);

    let change = site.change();
    site.upload(change);
    site.merge(change);
    site.comment_on(change, 1, "remerge").in_shell().says("what was merged is patch set 2");
    assert!(site.world.runs().is_empty());
    site.comment(change, "remerge").in_shell().says("started gerrit-merge.yaml");
}

#[test]
fn a_misspelt_guard_lets_nobody_in() {
    for (guard, starts_uploads) in [
        ("[chatops]\nallow_user = boss", true),
        ("[chatops]\nallowed_groups = core", true),
        ("[chatop]\nallow_users = boss", true),
        ("[project \"*\"]\ntrusted_uploader = boss", false),
        ("[DEFAULT]\ntrusted_uploaders = boss", false),
    ] {
        let site = reporting(&["gerrit-verify.yaml"], guard);
        site.comment(site.change(), "recheck").by_gerrit();
        site.await_log("is parked");
        site.g2p(&["status"]).exits(1).says("gerrit_to_platform.ini:");
        assert_eq!(site.created(site.change()).dry_run().text().contains("would start"), starts_uploads, "{guard}");
        assert!(site.world.runs().is_empty());
    }
}

#[test]
fn registered_users_is_everyone() {
    let site = reporting(&["gerrit-verify.yaml"], "[chatops]\nallow_groups = Registered Users");
    site.comment(site.change(), "recheck").dry_run().says("would start");
}

fn guarded() -> Site {
    let files = ["gerrit-verify.yaml", "gerrit-comment-handler.yaml"];
    let site = reporting(&files, "vote = Verified\n[project \"*\"]\ntrusted_uploaders = core, boss");
    site.world.state().gerrit.groups.insert("core", vec!["member"]);
    site
}

#[test]
fn a_strangers_patch_set_waits_for_a_trusted_word_on_that_patch_set() {
    let site = guarded();
    let change = site.change();
    site.created(change).in_shell().exits(0);
    for text in ["recheck", "gha-run perf"] {
        site.comment(change, text).in_shell().exits(0);
    }
    assert!(site.world.runs().is_empty());
    assert!(matches!(&site.world.messages()[..], [only] if only.contains("waits for a trusted person")));
    site.g2p(&["status"]).exits(0);

    // The word was meant for the first patch set.
    site.upload(change).in_shell();
    site.comment_on(change, 1, "recheck").set("author-username", "boss").in_shell();
    assert!(site.world.runs().is_empty());

    site.comment(change, "recheck").set("author-username", "member").in_shell();
    site.settle();
    site.world.finish("", "success");
    site.await_vote(change, 1);
    site.upload(change).in_shell().says("waits for a trusted person");
    assert_eq!(site.world.runs().iter().map(|run| run.input("PATCHSET_NUMBER")).collect::<Vec<_>>(), ["2"]);
}

#[test]
fn trust_goes_by_the_uploader_and_a_groups_name_makes_nobody_a_member() {
    let site = guarded();
    for (uploader, is_trusted) in [("member", true), ("boss", true), ("core", false)] {
        let change = site.change();
        site.world.edit_change(change, |change| {
            change.owner = "boss";
            change.uploaders.insert(1, uploader);
        });
        assert_eq!(site.created(change).dry_run().text().contains("would start"), is_trusted, "{uploader}");
    }
}

#[test]
fn a_strangers_rebase_in_a_trusted_name_waits() {
    let site = guarded();
    let change = site.change();
    site.world.edit_change(change, |change| {
        change.uploaders.insert(1, "boss");
        change.real_uploader = Some("dev");
    });
    site.created(change).dry_run().says("waits for a trusted person");
    site.world.fail("/gerrit", 503);
    site.created(change).dry_run().never_says("would start");
}

#[test]
fn the_button_on_a_waiting_patch_set_starts_it_once() {
    let site = guarded();
    site.created(site.change()).in_shell();
    site.g2p(&["rerun", "101", "--user", "dev"]).exits(1);
    site.g2p(&["rerun", "101", "--user", "boss"]).exits(0);
    site.settle();
    assert_eq!(site.world.runs().len(), 1);
}
