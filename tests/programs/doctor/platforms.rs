//! Credentials that lack a right, and GitLab's root file.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rsa::pkcs1::{EncodeRsaPrivateKey, EncodeRsaPublicKey, LineEnding};

use super::*;
use crate::support::github::App;
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO};
use crate::support::world::{Repo, Role};

const VARIABLES: &str = include_str!("../../../examples/gitlab/variables.gitlab-ci.yml");
const INPUTS: &str = include_str!("../../../examples/gitlab/inputs.gitlab-ci.yml");
const VARIABLES_ROLE: &str = "ci_pipeline_variables_minimum_override_role";

/// `name` is a pattern for the end of the file's path.
fn add_file(site: &Site, name: &str, text: &str) {
    answer(site, &format!("/repository/files/.*{name}$"), 200, json!({"content": STANDARD.encode(text)}));
}

fn on_gitlab(site: &Site, pass_as: &str, root_file: &str) {
    site.replicate(GITLAB_REMOTE);
    site.configure(&format!("[gitlab.com]\npass_as = {pass_as}"));
    site.world.repo(GITLAB_REPO, ["gerrit-verify.yml", "gerrit-comment-handler.yml"]);
    add_file(site, "ordinary.yml", "job: {script: make}");
    add_file(site, "gitlab-ci.yml", root_file);
}

#[track_caller]
fn finds_in_project(verdict: &str, words: &str, edit: impl FnOnce(&mut Repo)) {
    finds(verdict, words, |site| {
        on_gitlab(site, "variables", VARIABLES);
        site.world.edit_repo(GITLAB_REPO, edit);
    });
}

#[test]
fn rights_on_gitlab() {
    finds_in_project("FAIL", "forbids pipeline variables; set `pass_as = inputs`", |repo| {
        repo.facts = json!({VARIABLES_ROLE: "no_one_allowed"});
    });
    finds_in_project("FAIL", "may not run pipelines", |repo| repo.role = Role::Reporter);
    finds_in_project("FAIL", "the branch `trunk` is protected", |repo| {
        (repo.role, repo.protected_branches) = (Role::Developer, vec!["trunk"]);
    });
    finds_in_project("skip", "shows only a Maintainer whether", |repo| {
        (repo.role, repo.protected_branches, repo.developers_can_merge) = (Role::Developer, vec!["trunk"], true);
    });
    finds_in_project("ok", "has 2 Gerrit workflows", |repo| repo.protected_branches = vec!["trunk"]);
    finds("FAIL", "lacks the `api` scope", |site| {
        on_gitlab(site, "variables", VARIABLES);
        answer(site, "tokens/self", 200, json!({"scopes": ["read_api"]}));
    });
}

#[test]
fn the_root_file_must_include_each_workflow_and_agree_with_pass_as() {
    const SOUND: &str = "includes each workflow, and agrees";
    for (verdict, words, pass_as, root_file) in [
        ("ok", SOUND, "variables", VARIABLES),
        ("ok", SOUND, "inputs", INPUTS),
        ("FAIL", "by an input, but we send variables", "variables", INPUTS),
        ("FAIL", "by a variable, but `pass_as = inputs`", "inputs", VARIABLES),
        (
            "FAIL",
            "not include .gitlab/workflows/gerrit-verify.yml",
            "variables",
            &VARIABLES.replace("s/gerrit-verify", "s/x"),
        ),
        ("FAIL", "does not declare GERRIT_COMMENT;", "inputs", &INPUTS.replace("GERRIT_COMMENT: {default: ''}", "")),
        (
            "FAIL",
            "do not always send: TARGET_REPO",
            "inputs",
            &INPUTS.replace("TARGET_REPO: {default: ''}", "TARGET_REPO:"),
        ),
        ("skip", "through files that were not read", "variables", "include: {project: acme/ci, file: all.yml}"),
        ("skip", "cannot be read as YAML", "variables", "include: ["),
    ] {
        finds(verdict, words, |site| on_gitlab(site, pass_as, root_file));
    }
    finds("ok", SOUND, |site| {
        on_gitlab(site, "variables", "include: /ci/all.yml");
        add_file(site, "all.yml", VARIABLES);
    });
    finds_in_project("FAIL", "ci/main.yml is missing on `trunk`", |repo| {
        repo.facts = json!({"ci_config_path": "ci/main.yml"})
    });
    finds_in_project("skip", "is outside the project", |repo| repo.facts = json!({"ci_config_path": "a.yml@acme/ci"}));
}

#[test]
fn an_app_must_write_actions_and_for_findings_read_checks() {
    let site = installed();
    let key = <rsa::PrivateKey as rsa::Generate>::generate();
    let file = site.home.write("app.pem", key.to_pkcs1_pem(LineEnding::LF).unwrap());
    fs::set_permissions(file, fs::Permissions::from_mode(0o600)).unwrap();
    let public_key = key.to_public_key().to_pkcs1_der().unwrap().into_vec();
    let app = App { public_key, token_minutes: 60, owners: vec!["acme"], ..App::default() };
    site.world.state().app = Some(app);
    site.configure("[github.com]\ntoken =\napp_id = 77\nprivate_key_file = ~/app.pem\n[report]\nfindings = true");
    doctor(&site, &[]).says("has 1 Gerrit workflows").never_says("annotations");

    site.world.state().app.as_mut().unwrap().is_read_only = true;
    doctor(&site, &[]).says("FAIL mirror").says("the App lacks `actions: write`");

    let token = &site.world.state().app.as_ref().unwrap().issued[0].0.clone();
    answer(&site, "access_tokens", 201, json!({"token": token, "permissions": {"actions": "write"}}));
    doctor(&site, &[]).says("warn findings").says("the App may not read annotations");
}

#[test]
fn a_fine_grained_token_cannot_read_findings() {
    let site = installed();
    answer(&site, "/github/user", 200, "{}");
    for (findings, warns) in [("true", true), ("false", false)] {
        site.configure(&format!("[github.com]\ntoken = github_pat_1\n[report]\nfindings = {findings}"));
        assert_eq!(doctor(&site, &[]).stdout.contains("is fine-grained"), warns);
    }
}
