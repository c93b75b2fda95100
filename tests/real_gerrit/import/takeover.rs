//! Changes that github2gerrit has opened, here as the account `dev`.

use crate::harness::pulls::{Hub, Platform, Pull};
use crate::harness::{Change, RealSite};
use crate::support::imports::MEMBER;

/// Uploads the pull request's one commit with github2gerrit's markers.
fn upload<'a>(hub: &Hub<'a>, pull: &Pull) -> (Change<'a>, String) {
    let id = format!("I{:040x}", fastrand::u128(..));
    hub.git(&["commit", "--amend", "--message", &format!("Add one\n\nChange-Id: {id}\nGitHub-PR: {}", pull.url())]);
    let change = hub.project.upload("dev", "master%topic=another-prefix");
    hub.git(&["checkout", &pull.now().head]);
    (change, format!("<!-- github2gerrit:change-id-map v1 -->\nChange-Ids:\n  {id}"))
}

#[test]
fn its_change_is_taken_over_as_it_is_and_then_updated() {
    let real = RealSite::shared();
    let hub = real.hub("import/takeover", Platform::GitHub, "");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    let (change, map) = upload(&hub, &pull);
    pull.say("visitor", &map);
    pull.import(&["--dry-run"]).says("would push a new change");

    pull.say("github-actions[bot]", &map);
    pull.edit(|pull| pull.is_closed = true);
    pull.import(&[]).exits(0);
    assert_eq!((change.state(), pull.comment()), ("NEW 1".into(), String::new()), "it may have closed that itself");

    pull.edit(|pull| pull.is_closed = false);
    pull.import(&[]).exits(0).says("take over change");
    pull.import(&[]).exits(0).never_says("take over change");
    assert_eq!(hub.states(), ["NEW 1"]);
    hub.commit("two", "Add two");
    pull.push();
    pull.import(&[]).exits(0);
    assert_eq!((hub.states(), change.files().len()), (vec!["NEW 2".to_owned()], 2));

    // Our account may not abandon another's change.
    pull.edit(|pull| pull.is_closed = true);
    pull.import(&[]).exits(1).says("403");
    pull.assert_comment(&format!("could not abandon change {}", change.number));
}
