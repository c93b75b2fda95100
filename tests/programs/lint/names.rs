//! Faults of a file's name and place.

use super::{REQUIRED, SOUND, lint, lint_with, path, workflow};
use crate::support::home::{Home, INI};

#[test]
fn required_never_starts_from_a_project() {
    lint_with(REQUIRED, workflow(""), &[])
        .errs(1, "`gerrit-required-verify.yaml` has `required` in its name, so Gerrit never starts")
        .says("answers no Gerrit event")
        .says("--required");
    lint_with(REQUIRED, "on: workflow_call", &[]).is_clean();
}

#[test]
fn the_required_repository_is_known_by_folder_remote_or_setting() {
    let home = Home::new();
    home.write(INI, "[github.com]\nrequired_repo = acme/org-ci\n");
    home.write("clone/.git/config", "[remote \"origin\"]\n\turl = git@github.com:acme/.github.git\n");
    home.write("widgets/.git/config", "[remote \"origin\"]\n\turl = git@github.com:acme/acme.github.io\n");
    for (repository, code) in [(".github", 0), ("org-ci", 0), ("clone", 0), ("widgets", 1)] {
        let file = format!("{repository}/{}", path(REQUIRED));
        home.write(&file, workflow(""));
        home.g2p(&["lint", &file]).exits(code);
    }
}

#[test]
fn two_filters_in_one_name_are_suspect() {
    let named = |name| lint_with(name, SOUND, &["--filter=docs", "--filter=stage", "--filter=stage-release"]);
    named("gerrit-emergency-verify.yaml")
        .warns(1, "`gerrit-emergency-verify.yaml` matches the filters `verify` and `merge`")
        .says("`merge` counts even inside a longer word")
        .says("answers patchset-created, change-merged");
    named("gerrit-stage-release.yml").warns(1, "`gerrit-stage-release.yml` matches the filters `stage` and `stage-r");
    named("gerrit-verify-staged.yml").warns(1, "`gerrit-verify-staged.yml` matches the filters `verify` and `stage`");
    named("gerrit-verify-docs.yaml").is_clean();
}

#[test]
fn a_keyword_for_everything_is_no_accident() {
    let handler = format!("{SOUND}      GERRIT_COMMENT: *input");
    lint_with("gerrit-comment-handler.yaml", handler, &["--filter="]).is_clean();
}

#[test]
fn a_gerrit_workflow_needs_gerrit_in_its_name() {
    lint("verify.yaml", SOUND)
        .errs(4, "`verify.yaml` looks like a Gerrit workflow but has no `gerrit` in its name")
        .says("to gerrit-verify.yaml");
    lint("build.yaml", SOUND).warns(4, "`build.yaml` looks like").says("to gerrit-verify-build.yaml");
    lint("vpp-verify-docs.yml", format!("{SOUND}  workflow_call:")).is_clean();
    lint("verify.yaml", "on: {workflow_dispatch: {inputs: {GERRIT_BRANCH: {}}}}").is_clean();
}

#[test]
fn a_gerrit_workflow_needs_a_filter_and_an_extension() {
    lint("gerrit-build.yaml", SOUND).warns(4, "`gerrit-build.yaml` takes Gerrit's inputs but has no filter");
    lint("gerrit-verify.yaml.txt", SOUND).errs(1, "`gerrit-verify.yaml.txt` is no workflow file");
}

#[test]
fn a_file_with_another_trigger_does_start() {
    for name in ["gerrit-scan.yaml", "scan.yaml", "verify.yaml"] {
        for trigger in ["schedule: [cron: '5 4 * * 0']", "push:"] {
            lint(name, format!("{SOUND}  {trigger}")).is_clean().says("answers no Gerrit event");
        }
    }
}

#[test]
fn a_library_may_name_its_files_as_it_likes() {
    lint("gerrit-maven-verify.yaml", "on: workflow_call").is_clean().says("answers no Gerrit event");
}

#[test]
fn gitlab_files_are_checked_by_name_only() {
    let home = Home::new();
    for name in ["gerrit-verify.yml", "gerrit-required-verify.yml", "merge.yml", "shared.yml"] {
        home.write(&format!(".gitlab/workflows/{name}"), "{ not even YAML");
    }
    home.g2p(&["lint"])
        .exits(1)
        .says("error: .gitlab/workflows/gerrit-required-verify.yml:1: `gerrit-required-verify.yml` has `required`")
        .says("warning: .gitlab/workflows/merge.yml:1: `merge.yml` looks like a Gerrit workflow")
        .says("4 files, 1 error, 1 warning");
}
