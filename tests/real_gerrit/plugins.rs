//! Tests of what the real plugins do, which would prove nothing with the relay in their place.

use std::collections::BTreeSet;

use crate::harness::{Options, RealSite, patiently};

/// Every remote points at the stand-in, which refuses the requests of git but remembers them.
#[test]
#[ignore = "is about the replication plugin itself; set GERRIT_PLUGINS or GERRIT_WAR"]
fn our_mirrors_are_those_that_the_plugin_pushes_to() {
    let remotes = [
        "url = @URL@/a/${name}.git\nurl = @URL@/b/x-${name}\nremoteNameStyle = dash",
        "URL = \"@URL@/c/${name}.git\" ; quoted\nremoteNameStyle = underscore\nprojects = tools/*",
        "url = @URL@/d/${name}.git\nremoteNameStyle = basenameOnly\nprojects = ^(?!tools/).*",
        "url = @URL@/${name}.git\nprojects = web/lib.js\nprojects = tools/widget",
        "url = @URL@/e/fixed.git\nprojects = plain",
        "url = short:${name}.git\nremoteNameStyle = dash\nprojects = ^web/lib\\\\.js",
        "url = @URL@/g/${name}.git\nfetch = refs/*:refs/*\nremoteNameStyle = dash",
    ];
    let remote = |(index, body)| format!("[remote \"r{index}\"]\n{body}\nreplicationDelay = 0\n");
    let remotes: String = remotes.iter().enumerate().map(remote).collect();
    let remotes = Some(format!("{remotes}[url \"@URL@/f/\"]\ninsteadOf = short:\n"));
    let real = RealSite::start(Options { remotes, ..Options::default() });
    let site = &real.site;
    let mut ours = BTreeSet::new();
    for project in ["tools/widget", "web/lib.js", "plain"] {
        let change = real.project(project).push("").number;
        let plan = site.g2p(&["dispatch", &change.to_string(), "--dry-run"]).stdout;
        ours.extend(
            plan.lines().filter_map(|line| Some(line.strip_prefix("mirror 127.0.0.1/")?.split(' ').next()?.to_owned())),
        );
    }
    let pushed = || -> BTreeSet<String> {
        let paths = site.world.seen("/info/refs$").into_iter().map(|seen| seen.request.path);
        let repos = paths.map(|path| path[1..].trim_end_matches("/info/refs").trim_end_matches(".git").to_owned());
        repos.filter(|repo| !repo.contains("All-") && !repo.contains("marker-")).collect()
    };
    assert_eq!(ours.len(), 13, "{ours:?}");
    assert_eq!(patiently("the plugin pushes", || Some(pushed()).filter(|pushed| pushed.is_superset(&ours))), ours);
}
