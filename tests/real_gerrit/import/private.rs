//! What is private in Gerrit stays so.

use serde_json::json;

use crate::harness::RealSite;
use crate::harness::pulls::Platform;
use crate::support::imports::MEMBER;

#[test]
fn new_changes_are_private_too_and_the_comment_names_nothing() {
    let real = RealSite::shared();
    let hub = real.hub("import/private", Platform::GitHub, "");
    hub.project.branch("stable");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    pull.import(&[]).exits(0);
    hub.changes()[0].post("admin", "private", json!({}));
    pull.edit(|pull| pull.base_branch = "stable".into());
    pull.import(&[]).exits(0);
    let change = hub.changes().remove(1);
    assert_eq!(change.info()["is_private"], true);

    change.post("admin", "move", json!({"destination_branch": "master"}));
    hub.commit("two", "Add two");
    pull.push();
    pull.import(&[]).exits(1).says("has moved change");
    pull.assert_comment("the reason is not given here");
    for detail in ["master", "moved", "Add one"] {
        assert!(!pull.comment().contains(detail), "{}", pull.comment());
    }
}
