//! Comments that silence findings.

use super::{HANDLER, SOUND, VERIFY, job, lint, path, workflow};
use crate::support::home::Home;

const PASTE: &str = "echo ${{ inputs.GERRIT_COMMENT }}";
const IGNORE: &str = "# g2p-lint: ignore comment-in-script";

#[test]
fn a_comment_covers_a_line_and_what_is_under_it() {
    for steps in [
        format!("- run: {PASTE} {IGNORE}"),
        format!("{IGNORE} -- only we may comment\n\n# Says it.\n- name: Say\n  run: |\n    a\n\n    {PASTE}"),
        format!("- run: |\n    {IGNORE}\n    {PASTE}"),
        format!("- run: {PASTE} # v1 #g2p-lint ignore run-name,Comment-In-Script # why"),
        format!("- run: {PASTE}\n# g2p-lint: ignore-file comment-in-script"),
    ] {
        lint(HANDLER, job(&steps)).is_clean();
        lint(HANDLER, job(&steps).replace('\n', "\r\n")).is_clean();
    }
    lint(HANDLER, workflow(&format!("jobs:\n  a:\n    steps: {IGNORE}\n    - run: {PASTE}"))).is_clean();
}

#[test]
fn a_comment_covers_nothing_else() {
    for (line, steps) in [
        (20, format!("- run: {PASTE} {IGNORE}\n- run: {PASTE}")),
        (22, format!("- run: |\n    {IGNORE}\n    {PASTE}\n    {PASTE}")),
        (19, format!("- run: {PASTE} # g2p-lint: ignore branch-in-script")),
        (19, format!("- run: {PASTE} # g2p-lint dislikes this")),
    ] {
        lint(HANDLER, job(&steps)).errs(line, "GERRIT_COMMENT is pasted").says("[comment-in-script]\n");
    }
}

#[test]
fn a_misspelt_comment_is_reported() {
    let commented = |comment: &str| lint(VERIFY, workflow(&format!("# g2p-lint: {comment}")));
    commented("ignore branch-chekout").warns(16, "no finding is named `branch-chekout`").says("is `branch-checkout`");
    commented("ignore run-name we have none").warns(16, "no finding is named `we`").says("a reason goes after ` -- `");
    for comment in ["ignore", "disable run-name", ""] {
        commented(comment).warns(16, "this comment silences nothing [bad-ignore]");
    }
}

#[test]
fn findings_about_names_and_neighbours_can_be_silenced() {
    let home = Home::new();
    let two = "# g2p-lint: ignore-file two-filters";
    home.write(&path("gerrit-verify-merge.yml"), format!("{SOUND}{two}"));
    home.write(".gitlab/workflows/gerrit-verify-merge.yml", two);
    let group = "concurrency: lab-${{ inputs.GERRIT_CHANGE_NUMBER }}";
    home.write(&path("gerrit-verify-a.yml"), workflow(group));
    home.write(&path("gerrit-verify-b.yml"), workflow(&format!("{group} # g2p-lint: ignore group-of-neighbour")));
    home.g2p(&["lint"]).exits(0).says("4 files, 0 errors, 0 warnings");
}
