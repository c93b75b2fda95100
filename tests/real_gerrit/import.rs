//! Pull requests become changes. Most tests leave `import` off and run the command, so that no worker races them.

mod closing;
mod cluster;
mod commits;
mod faults;
mod private;
mod standalone;
mod takeover;
mod trust;
mod worker;

use serde_json::json;

use crate::harness::RealSite;
use crate::harness::pulls::{BOTH, Platform};
use crate::support::imports::MEMBER;

#[test]
fn patch_sets_follow_the_head_until_someone_else_uploads() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub =
            real.hub("import/squash", platform, "import_reviewers = rev, nobody\nimport_trailers = Issue-ID: X-1");
        let (name, base) = (&hub.project.name, hub.git(&["rev-parse", "HEAD"]));
        hub.commit("one", "Add one\n\nChange-Id: I0123456789012345678901234567890123456789");
        let (pull, first) = (hub.open(MEMBER), hub.git(&["rev-parse", "HEAD"]));
        pull.import(&["--dry-run"]).exits(0).says("would push a new change for master");
        assert_eq!((hub.states().len(), pull.comment()), (0, String::new()));

        pull.import(&[]).exits(0).says("done: push a new change").says("`nobody` in `import_reviewers` is not added");
        let again = real.site.g2p(&["import", &pull.url(), "--json"]).json();
        assert_eq!((&again["state"], &again["steps"]), (&json!("imported"), &json!([])), "{again}");
        let change = hub.changes().remove(0);
        let (initials, key) = if platform == Platform::GitHub { ("GH", "GitHub-PR") } else { ("GL", "GitLab-MR") };
        assert_eq!(change.info()["topic"], format!("{initials}-{}-{}", name.replace('/', "-"), pull.number));
        assert!(change.message().starts_with(&format!("Add one\n\nIssue-ID: X-1\n{key}: {}\n", pull.url())));
        assert!(!change.message().contains("I0123456789"));
        assert_eq!(real.rest("admin").get(&change.path("/reviewers/rev"))[0]["username"], "rev");
        pull.assert_comment(&format!("/+/{}", change.number));

        // The branch moves on, and the change stays on its merge base.
        hub.project.land(&[]);
        hub.git(&["checkout", &first]);
        hub.commit("two", "Add two");
        pull.push();
        pull.import(&[]).exits(0);
        let commit = &change.revision()["commit"];
        assert_eq!((change.state(), change.files()), ("NEW 2".into(), vec!["one".to_owned(), "two".into()]));
        assert_eq!(
            (&commit["author"]["email"], &commit["parents"][0]["commit"]),
            (&json!("visitor@example.org"), &json!(base))
        );

        // A force-push back to what an earlier patch set had.
        hub.git(&["checkout", &first]);
        pull.push();
        pull.import(&[]).exits(0);
        assert_eq!((change.state(), change.files()), ("NEW 3".into(), vec!["one".to_owned()]));

        change.amend(&[("review.txt", "mended in review")], "");
        pull.import(&[]).exits(0);
        pull.assert_comment("at patch set 4, uploaded by `Dev`");
        hub.git(&["checkout", &first]);
        hub.commit("three", "Add three");
        pull.push();
        pull.import(&[]).exits(1).says("held:");
        pull.assert_comment("`Dev` has uploaded a patch set to change");
        assert_eq!(hub.states(), ["NEW 4"]);
        pull.import(&["--overwrite"]).exits(0);
        assert_eq!(change.files(), ["one", "three"]);
    }
}

#[test]
fn the_title_the_description_the_draft_mark_and_the_base_are_followed() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/text", platform, "import_message = pull_request\nimport_trusted = dependabot[bot]");
        hub.project.branch("stable");
        hub.commit("lock", "wip\n\nSigned-off-by: Visitor <visitor@example.org>");
        let pull = hub.open_with("dependabot[bot]", |pull| {
            pull.body = "Bumps a.\r\n<details>\r\nNotes\r\n</details>\r\n\r\nChange-Id: I1\r\n".into();
            (pull.title, pull.is_draft, pull.is_from_fork) = ("Draft: Bump a".into(), true, false);
        });
        pull.import(&[]).exits(0);
        let change = hub.changes().remove(0);
        assert!(change.message().starts_with("Bump a\n\nBumps a.\n\nSigned-off-by: Visitor"), "{}", change.message());
        assert_eq!(change.info()["work_in_progress"], true);

        pull.edit(|pull| (pull.title, pull.is_draft) = ("Bump a".into(), false));
        pull.import(&[]).exits(0);
        assert_eq!((change.state(), &change.info()["work_in_progress"]), ("NEW 1".into(), &json!(null)));
        pull.edit(|pull| pull.title = "Bump a to 2%submit,l=Code-Review+2".into());
        pull.import(&[]).exits(0);
        assert_eq!((change.state(), &change.info()["subject"]), ("NEW 2".into(), &json!(pull.now().title)));

        pull.edit(|pull| pull.base_branch = "stable".into());
        pull.import(&[]).exits(0);
        assert_eq!(hub.states(), ["ABANDONED 2", "NEW 1"]);
        assert_eq!(hub.changes()[1].info()["branch"], "stable");
        assert!(!pull.now().is_closed);
    }
}

#[test]
fn before_our_first_comment_the_first_push_tells_whether_it_was_a_draft() {
    let real = RealSite::shared();
    let hub = real.hub("import/wip", Platform::GitHub, "");
    hub.commit("one", "Add one");
    for was_draft in [false, true] {
        let pull = hub.open_with(MEMBER, |pull| pull.is_draft = was_draft);
        pull.import(&[]).exits(0);
        let change = hub.changes().pop().unwrap();
        if !was_draft {
            change.post("admin", "wip", json!({}));
        }
        pull.edit(|pull| (pull.comments, pull.is_draft) = (Vec::new(), false));
        pull.import(&[]).exits(0);
        assert_eq!(change.info()["work_in_progress"] == true, !was_draft);
    }
}
