//! Paths, output and exit status.

use serde_json::json;

use super::{HANDLER, MERGE, SOUND, VERIFY, lint_with, path, workflow};
use crate::support::home::{Home, INI};

#[test]
fn each_file_says_which_events_it_answers() {
    let home = Home::new();
    home.write(INI, "[mapping \"comment-added\"]\nrecheck = verify\nstage it = Stage\n");
    for name in [VERIFY, HANDLER, "Gerrit-Merge.YML", "gerrit-stage.yml"] {
        home.write(&path(name), workflow(""));
    }
    home.write(&path("github2gerrit.yaml"), "on: [pull_request_target, workflow_dispatch]");
    home.write(&path("README.md"), "{");
    home.write(".gitlab/workflows/gerrit-verify.yml", "verify: {script: make}");
    let expected = "\
.github/workflows/Gerrit-Merge.YML: answers change-merged
.github/workflows/gerrit-comment-handler.yaml: answers comment-added (gha- commands)
.github/workflows/gerrit-stage.yml: answers comment-added (keywords for `stage`)
.github/workflows/gerrit-verify.yaml: answers patchset-created
.github/workflows/github2gerrit.yaml: answers no Gerrit event
.gitlab/workflows/gerrit-verify.yml: answers patchset-created
6 files, 0 errors, 0 warnings
";
    assert_eq!(home.g2p(&["lint"]).exits(0).stdout, expected);
    home.g2p(&["lint", ".", &path(VERIFY)]).exits(0).says("6 files");
}

#[test]
fn json_holds_the_same_facts() {
    let ran = lint_with(MERGE, format!("{SOUND}      OS: *input"), &["--json"]).ran;
    let finding = json!({
        "line": 14,
        "severity": "error",
        "name": "unsent-input",
        "message": "the input `OS` is required but never sent on change-merged",
        "hint": "give it a `default`, or set `required: false`",
    });
    let answers = json!([{"event": "change-merged", "filter": "merge"}]);
    let file = json!({"path": path(MERGE), "answers": answers, "findings": [finding]});
    assert_eq!(ran.exits(1).json(), json!({"files": [file], "errors": 1, "warnings": 0}));
}

#[test]
fn run_names_matter_only_on_an_enterprise_server() {
    let home = Home::new();
    home.write(&path(VERIFY), SOUND.replace("run-name", "name"));
    home.g2p(&["lint", "--strict"]).exits(0);
    home.g2p(&["lint", "--strict", "--run-names"]).exits(1).says("[run-name]");
    for (ini, code) in [
        ("[github.com]\ntoken = t", 0),
        ("[acme.ghe.com]\ntoken = t", 0),
        ("[gitlab.example]\ntoken = t", 0),
        ("[code.example]\ntoken = t\nplatform = gitlab", 0),
        ("[gerrit]\nusername = ci", 0),
        ("[github.example]\ntoken = t", 1),
        ("[code.example:8443]\napp_id = 1", 1),
    ] {
        home.write(INI, ini);
        home.g2p(&["lint", "--strict"]).exits(code);
    }
}

#[test]
fn strict_fails_on_a_warning() {
    lint_with("gerrit-verify-merge.yaml", SOUND, &["--strict"]).ran.exits(1).says("0 errors, 1 warning");
}

#[test]
fn nothing_to_check_is_wrong_usage() {
    let home = Home::new();
    home.g2p(&["lint"]).exits(2).says("there are no workflow files in .github/workflows").says("g2p new verify");
    home.g2p(&["lint", "absent.yaml"]).exits(2).says("cannot read absent.yaml");
}

#[test]
fn a_broken_ini_file_is_named() {
    let home = Home::new();
    home.write(&path(VERIFY), SOUND);
    home.write(INI, "[mapping \"comment-added\"]\n( = verify\n");
    home.g2p(&["lint"]).exits(2).says("gerrit_to_platform.ini:2: ");
}

#[test]
fn one_unreadable_file_does_not_stop_the_others() {
    let home = Home::new();
    home.write(&path(MERGE), vec![b'#'; 9 << 20]);
    home.write(&path(VERIFY), SOUND);
    home.g2p(&["lint"]).exits(1).says("larger than the limit").says("gerrit-verify.yaml: answers patchset-created");
}
