//! The example workflows, and `g2p new`, which writes them.

use std::fs;

use saphyr_parser::{Event, Parser};

use crate::support::home::{Home, Ran};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples");

fn example(name: &str) -> String {
    fs::read_to_string(format!("{EXAMPLES}/workflows/{name}")).unwrap()
}

/// Runs the comment handler's first script as GitHub would, and gives its outputs on one line.
fn parse_comment(comment: &str) -> (Ran, String) {
    let workflow = example("gerrit-comment-handler.yaml");
    let mut texts = Parser::new_from_str(&workflow).filter_map(|event| match event.unwrap().0 {
        Event::Scalar(text, ..) => Some(text),
        _ => None,
    });
    texts.find(|text| text == "run").unwrap();
    let script = texts.next().unwrap();
    assert!(!script.contains("${{"), "{script}");

    let home = Home::new();
    let (script, outputs) = (home.write("script", &*script), home.write("outputs", ""));
    let ran = Ran::of(home.command("bash").arg("-e").arg(script).env("COMMENT", comment).env("GITHUB_OUTPUT", outputs));
    assert!(!home.path("ran").exists(), "{comment}");
    (ran, home.read("outputs").replace('\n', ";"))
}

#[test]
fn the_examples_have_no_findings() {
    let (github, gitlab) = (format!("{EXAMPLES}/workflows"), format!("{EXAMPLES}/gitlab/workflows"));
    Home::new()
        .g2p(&["lint", "--required", "--run-names", &github, &gitlab])
        .exits(0)
        .says("10 files, 0 errors, 0 warnings");
}

#[test]
fn the_handler_reads_both_forms_of_parameters() {
    for (comment, expected) in [
        ("gha-run perftest nic=intel-e810cq drv=avf", "workflow=perftest;nic=intel-e810cq;drv=avf;tags=;"),
        (
            "gha-run perftest mrrANDnic_intel-e810cqANDdrv_avfAND4c",
            "workflow=perftest;nic=intel-e810cq;drv=avf;tags=mrr 4c;",
        ),
        ("GHA-Run\u{a0}Docs", "workflow=docs;nic=;drv=;tags=;"),
    ] {
        let (ran, outputs) = parse_comment(comment);
        ran.exits(0);
        assert_eq!(outputs, expected);
    }
}

#[test]
fn the_handler_runs_nothing_that_a_comment_says() {
    for text in ["$(touch ran)", "`touch ran`", "\"; touch ran; \"", "'; touch ran; '", "a[$(>ran)]", "*", "-x"] {
        for (start, refusal) in [("", "Unknown workflow"), ("docs ", "Bad parameter"), ("docs nic=", "Bad parameter")] {
            let (ran, outputs) = parse_comment(&format!("gha-run {start}{text}"));
            ran.exits(1).says(&format!("::error::{refusal}: "));
            assert_eq!(outputs, "");
        }
    }
}

#[test]
fn new_writes_each_example() {
    let home = Home::new();
    for (kind, name) in [
        ("verify", "gerrit-verify.yaml"),
        ("verify-minimal", "gerrit-verify-minimal.yaml"),
        ("merge", "gerrit-merge.yaml"),
        ("comment-handler", "gerrit-comment-handler.yaml"),
        ("required", "gerrit-required-verify.yaml"),
    ] {
        let path = format!(".github/workflows/{name}");
        home.g2p(&["new", kind]).exits(0).says(&format!("wrote {path}"));
        assert_eq!(home.read(&path), example(name));
    }
    home.g2p(&["lint"]).exits(1).says("has `required` in its name").says("5 files, 1 error, 0 warnings");
}

#[test]
fn new_never_overwrites() {
    let home = Home::new();
    home.write("ci/gerrit-verify.yaml", "mine");
    home.write("ci/gerrit-merge.yml", "mine");
    std::os::unix::fs::symlink("elsewhere", home.path("ci/gerrit-comment-handler.yaml")).unwrap();
    for (kind, taken) in
        [("verify", "verify.yaml"), ("merge", "merge.yml"), ("comment-handler", "comment-handler.yaml")]
    {
        home.g2p(&["new", kind, "--dir", "ci"]).exits(1).says(&format!("ci/gerrit-{taken} exists already"));
    }
    assert_eq!(home.read("ci/gerrit-verify.yaml"), "mine");
    assert_eq!(fs::read_dir(home.path("ci")).unwrap().count(), 3);
    home.g2p(&["new", "merge", "--dir", "ci/gerrit-merge.yml"]).exits(1).says("cannot write ci/gerrit-merge.yml/");
}
