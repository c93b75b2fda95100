//! `import_as = commits`

use crate::harness::RealSite;
use crate::harness::pulls::{BOTH, Platform};
use crate::support::imports::MEMBER;

#[test]
fn each_commit_is_a_change_and_only_those_that_differ_are_pushed() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/commits", platform, "import_as = commits");
        hub.commit("one", "Add one");
        hub.commit("two", "Add two");
        let pull = hub.open(MEMBER);
        pull.import(&[]).exits(0);
        assert_eq!(hub.states(), ["NEW 1", "NEW 1"]);

        // A reviewer mends the first, while the contributor rewrites the second and adds a third.
        hub.changes()[0].amend(&[("review.txt", "mended")], "");
        hub.git(&["checkout", &pull.now().head]);
        hub.git(&["commit", "--amend", "--message", "Add two\n\nWith a reason."]);
        hub.commit("three", "Add three");
        pull.push();
        pull.import(&[]).exits(0);
        assert_eq!(hub.states(), ["NEW 2", "NEW 2", "NEW 1"]);
        assert_eq!(hub.changes()[0].files(), ["one", "review.txt"]);

        hub.git(&["checkout", "HEAD~"]);
        pull.push();
        pull.import(&[]).exits(0);
        assert_eq!(hub.states(), ["NEW 2", "NEW 2", "ABANDONED 1"]);

        let second = pull.now().head;
        hub.git(&["checkout", "HEAD~"]);
        hub.git(&["commit", "--amend", "--message", "Add one\n\nRewritten."]);
        hub.git(&["cherry-pick", &second]);
        pull.push();
        pull.import(&[]).exits(1).says("`Dev` has uploaded");
        hub.git(&["merge", "--no-edit", &second]);
        pull.push();
        pull.import(&[]).exits(1).says("merge commits");
        assert_eq!(hub.states(), ["NEW 2", "NEW 2", "ABANDONED 1"]);

        // It stays open until its last change is closed.
        hub.git(&["checkout", &second]);
        hub.git(&["commit", "--amend", "--message", "Add two\n\nWith a better reason."]);
        pull.push();
        hub.changes()[0].submit();
        pull.import(&[]).exits(0);
        assert_eq!(hub.states(), ["MERGED 2", "NEW 3", "ABANDONED 1"]);
        assert!(!pull.now().is_closed);
    }
}

#[test]
fn a_deleted_change_is_not_made_again_and_takes_no_other_with_it() {
    let real = RealSite::shared();
    let hub = real.hub("import/gap", Platform::GitHub, "import_as = commits");
    for file in ["one", "two", "three"] {
        hub.commit(file, &format!("Add {file}"));
    }
    let pull = hub.open(MEMBER);
    pull.import(&[]).exits(0);
    for left in [2, 1] {
        real.rest("admin").delete(&hub.changes()[1].path(""));
        for _ in 0..2 {
            pull.import(&[]).exits(1).says("deleted in Gerrit");
        }
        assert_eq!(hub.states(), vec!["NEW 1"; left]);
    }
    hub.commit("four", "Add four");
    pull.push();
    pull.import(&[]).exits(0);
    assert_eq!(hub.states(), ["NEW 1"; 4]);
}
