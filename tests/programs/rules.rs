//! Who may start workflows, and what runs.

use crate::reports::reporting;
use crate::support::site::Site;
use crate::support::world::Change;

#[test]
fn each_rule_skips_by_name_and_a_keyword_overrides_all_but_two() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure(
        "[project \"*\"]\nenabled = false\n[project \"tools/*\"]\nenabled = true\nbranches = main, ^stable/.*\n\
         skip_kinds = NO_CHANGE\nskip_subject = ^\\[WIP\\]\nskip_wip = true\nskip_if_only = docs/**, *.md",
    );
    type Edit = fn(&mut Change);
    let cases: [(Edit, &str, bool); 7] = [
        (|change| change.project = "other".into(), "`enabled` in [project \"*\"]", false),
        (|change| change.branch = "sandbox".into(), "`branches` in [project \"tools/*\"]", false),
        (|change| change.subject = "[WIP] later".into(), "`skip_subject` in", true),
        (|change| change.is_wip = true, "`skip_wip` in", true),
        (|change| change.files = vec!["docs/a/b.png", "src/README.md"], "`skip_if_only` in", true),
        (|change| change.files = vec!["docs/main.c <- src/main.c"], "would start", true),
        (|change| change.branch = "stable/1".into(), "would start", true),
    ];
    for (edit, words, yields_to_keyword) in cases {
        let change = site.change();
        site.world.edit_change(change, edit);
        let ran = site.created(change).dry_run();
        assert_eq!(ran.exits(0).says(words).stdout.contains("would start"), words == "would start");
        assert_eq!(
            site.comment(change, "recheck").dry_run().stdout.contains("would start"),
            yields_to_keyword,
            "{words}"
        );
    }
    site.created(site.change()).set("kind", "NO_CHANGE").by_gerrit();
    site.await_log("NO_CHANGE is among `skip_kinds` in [project \"tools/*\"]").says("gerrit_to_platform.ini:15");
}

#[test]
fn work_in_progress_starts_once_ready_unless_a_recheck_has_run_it() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[project \"*\"]\nskip_wip = true");
    let changes = [site.change(), site.change()];
    for change in changes {
        site.world.edit_change(change, |change| change.is_wip = true);
        site.created(change).in_shell().exits(0).says("held: the change is work in progress");
    }
    site.comment(changes[0], "recheck").in_shell().exits(0);
    assert_eq!(site.world.runs().len(), 1);
    changes.iter().for_each(|&change| site.world.edit_change(change, |change| change.is_wip = false));
    crate::support::eventually("none is held", || (site.status()["queue"]["held"] == 0).then_some(()));
    site.settle();
    assert_eq!(site.world.runs().iter().map(|run| run.input("CHANGE_NUMBER")).collect::<Vec<_>>(), ["101", "102"]);
}

#[test]
fn users_and_groups_gate_commands_and_keywords_but_not_patch_sets() {
    let site = reporting(&["gerrit-verify.yaml"], "[chatops]\nallow_users = boss\nallow_groups = Core Team, ldap/ops");
    site.world.state().gerrit.groups.insert("Core Team", vec!["nested"]);
    let change = site.change();
    for (who, is_allowed) in [("boss", true), ("nested", true), ("lead", true), ("dev", false)] {
        let ran = site.comment(change, "recheck").set("author-username", who).dry_run();
        ran.exits(0).says(if is_allowed { "would start" } else { "in neither `allow_users` nor `allow_groups`" });
    }
    site.comment(change, "recheck").set("author-username", "").dry_run().says("no single account").never_says("would");
    site.created(change).dry_run().says("would start");
}

#[test]
fn a_failed_membership_lookup_is_retried_and_never_a_yes_or_a_no() {
    let site = reporting(&["gerrit-verify.yaml"], "[chatops]\nallow_groups = core");
    site.comment(site.change(), "recheck").by_gerrit();
    site.world.await_requests("/groups/core", 2);
    assert!(site.world.runs().is_empty() && site.world.messages().is_empty());
    site.g2p(&["log"]).says("cannot tell whether dev is in group `core`");
    site.world.state().gerrit.groups.insert("core", vec!["dev"]);
    site.world.await_runs(1);
}
