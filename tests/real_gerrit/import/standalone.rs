//! As a step of a workflow: no site, no store, and a new machine each time.

use serde_json::json;

use crate::harness::RealSite;
use crate::harness::pulls::{BOTH, Hub, Platform};
use crate::support::home::{Home, Ran, STATE, program};
use crate::support::imports::MEMBER;
use crate::support::site::run;
use crate::support::world::TOKEN;

fn step(hub: &Hub, link: &str) -> Ran {
    let (runner, api) = (Home::new(), hub.project.real.site.world.url());
    // As if the workflow had checked the pull request out.
    runner.write(".gitreview", "[gerrit]\nhost=127.0.0.1\nscheme=http\nport=1\nproject=other\n");
    let mut command = runner.command(program("g2p"));
    command.envs([("GERRIT_USERNAME", "ci"), ("GERRIT_PASSWORD", "gerrit-password"), ("https_proxy", &api)]);
    match hub.platform {
        Platform::GitHub => command.env("GITHUB_TOKEN", TOKEN).env("GITHUB_API_URL", format!("{api}/github")),
        Platform::GitLab => command.env("GITLAB_TOKEN", TOKEN).env("CI_API_V4_URL", format!("{api}/gitlab/api/v4")),
    };
    let ran = run(command.args(["import", link]));
    assert!(!runner.path(STATE).join("state.db").exists());
    ran
}

#[test]
fn a_workflow_imports_and_a_scheduled_one_closes_and_reopens() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub = real.hub("import/alone", platform, "");
        let (name, port) = (&hub.project.name, real.server.url.rsplit(':').next().unwrap());
        let gitreview = format!("[gerrit]\r\nhost=127.0.0.1\r\nscheme=http\r\nport={port}\r\nproject={name}.git\r\n");
        real.site.world.state().pulls.imports.gitreview = Some(gitreview);
        hub.commit("one", "Add one");
        let pull = hub.open(MEMBER);
        step(&hub, &pull.url()).exits(0).says("done: push a new change");
        step(&hub, &pull.url()).exits(0).never_says("done: push");

        let url = pull.url();
        let repository = &url[..url.find(&hub.project.repo).unwrap() + hub.project.repo.len()];
        for (action, is_closed) in [("abandon", true), ("restore", false)] {
            hub.changes()[0].post("admin", action, json!({}));
            step(&hub, repository).exits(0);
            assert_eq!(pull.now().is_closed, is_closed);
        }
        assert_eq!(hub.states(), ["NEW 1"]);
    }
}
