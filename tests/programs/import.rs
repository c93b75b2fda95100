//! What `g2p import` says before it reaches git. tests/real_gerrit/import.rs has the rest.

use crate::support::home::Ran;
use crate::support::site::{ACCOUNT, Site, run};
use crate::support::world::TOKEN;

const LINK: &str = "https://github.example/acme/widget/pull/7";

fn alone(site: &Site, variables: &[(&str, &str)], args: &[&str]) -> Ran {
    let mut command = site.capped_g2p();
    command.env("XDG_CONFIG_HOME", site.home.path("empty")).envs(variables.iter().copied());
    run(command.arg("import").args(args))
}

#[test]
fn without_a_site_each_thing_that_is_missing_is_named() {
    let site = Site::with(&[]);
    let api = format!("{}/github", site.world.url());
    let mut variables = Vec::new();
    for (words, next) in [
        ("set GERRIT_USERNAME and GERRIT_PASSWORD", vec![("GERRIT_USERNAME", "ci"), ("GERRIT_PASSWORD", "password")]),
        ("nothing says that GITHUB_TOKEN is meant for github.example", vec![("GITHUB_API_URL", &api)]),
        ("there is no token for github.example", vec![("GITHUB_TOKEN", TOKEN)]),
        ("nor this folder has a .gitreview", vec![("GITHUB_SERVER_URL", "https://other.example")]),
        ("the link is not to https://other.example/", Vec::new()),
    ] {
        alone(&site, &variables, &[LINK]).exits(2).says(words);
        variables.extend(next);
    }
    variables.pop();
    alone(&site, &variables, &[LINK, "--gitreview", "/dev/zero"]).exits(2).says("limit of 64 KiB");
    site.home.write(".gitreview", "[gerrit]\nhost=review.example.org/r\nproject=widget\n");
    alone(&site, &variables, &[LINK]).exits(2).says(".gitreview:2: `host` cannot be `review.example.org/r`");
    alone(&site, &variables, &["widget", "7"]).exits(2).says("give the pull request's link");
    alone(&site, &variables, &["https://github.example/acme"]).exits(2).says("give a link such as");
}

#[test]
fn on_a_site_a_missing_account_worker_or_pull_request_is_named() {
    let site = Site::with(&[]);
    let importing = "[gerrit]\nurl = @URL@/gerrit\n[project \"tools/widget\"]\nimport = true\n";
    site.configure(importing);
    site.g2p(&["import", "tools/widget", "7"]).exits(1).says("importing needs an account in Gerrit");
    site.g2p(&["doctor"]).exits(1).says("importing needs an account in Gerrit");

    site.kill_workers();
    site.configure(&format!("{ACCOUNT}{importing}"));
    site.g2p(&["import", "tools/widget", "7", "--dry-run"]).exits(1).says("#7").says("check the number");
    site.configure("[project \"*\"]\nimport_as = rebase");
    site.g2p(&["import", "tools/widget", "7"]).exits(2).says("write squash or commits");
}

#[test]
fn status_is_unhealthy_while_nothing_looks_for_pull_requests() {
    let site = Site::with(&[]);
    site.configure(&format!("{ACCOUNT}[gerrit]\nurl = @URL@/gerrit\n[project \"tools/widget\"]\nimport = true\n"));
    site.g2p(&["status"]).exits(1).says("`import` is on, but no worker looks for pull requests");
    site.g2p(&["worker", "--drain"]).exits(0);
    assert_eq!(site.world.seen("/pulls$").len(), 1);
    site.g2p(&["status"]).exits(0).says("imports: 1 mirrors, last listed at");

    site.world.fail("/pulls$", 403);
    site.g2p(&["worker", "--drain"]);
    site.g2p(&["status"]).exits(1).says("importing from github.com/acme/tools-widget: GitHub answered 403");
}
