//! The argument lists that real servers sent: what the programs make of each, and that the relay sends the same.

use serde_json::Value;

use crate::support::home::{Ran, program};
use crate::support::hook_call::HookCall;
use crate::support::recorded::{self, RecordedCall};
use crate::support::site::{ACCOUNT, REMOTE, Site};

/// The start of the action's description, `PROJECT CHANGE[/PATCHSET] BRANCH`, and what the call asks for.
/// There is no patch set where the arguments do not tell it.
#[rustfmt::skip]
const MEANINGS: [(&str, &str, &str); 46] = [
    ("push of a new change",          "tools/widget 1/1 master",           "verify"),
    ("web reply `recheck`",           "tools/widget 1/1 master",           "verify"),
    ("web reply with a vote",         "tools/widget 1/1 master",           "verify"),
    ("message that removes a vote",   "tools/widget 1/1 master",           "verify"),
    ("new patch set",                 "tools/widget 1/2 master",           "verify"),
    ("abandon",                       "tools/widget 1 master",             ""),
    ("web reply on an abandoned",     "tools/widget 1/2 master",           "verify"),
    ("web reply on an old patch set", "tools/widget 1/1 master",           "verify"),
    ("inline comment alone",          "tools/widget 1/2 master",           ""),
    ("web reply that quotes",         "tools/widget 1/2 master",           ""),
    ("command with non-ASCII",        "tools/widget 1/2 master",           "gha-run perf nic=é 日本"),
    // The comments replace the message, so the keyword never arrives.
    ("message `recheck` with two",    "tools/widget 1/2 master",           ""),
    ("tagged CI vote",                "tools/widget 1/2 master",           ""),
    ("commit message edit",           "tools/widget 1/3 master",           "verify"),
    ("vote on an old patch set",      "tools/widget 1/2 master",           ""),
    ("rebase",                        "tools/widget 1/4 master",           "verify"),
    ("published edit",                "tools/widget 1/5 master",           "verify"),
    ("push that publishes a draft",   "tools/widget 1/6 master",           "verify"),
    ("push that publishes a draft",   "tools/widget 1/6 master",           ""),
    ("push with a vote",              "tools/widget 1/7 master",           "verify"),
    ("push with a vote",              "tools/widget 1 master",             ""),
    ("cherry-pick",                   "tools/widget 2/1 stable/1",         "verify"),
    ("push of a private change",      "tools/widget 3/1 master",           "verify"),
    ("push of work in progress",      "tools/widget 4/1 master",           "verify"),
    ("mark as ready",                 "tools/widget 4/2 master",           "verify"),
    ("direct push",                   "tools/widget 4/3 master",           "verify"),
    ("direct push",                   "tools/widget 4 master",             "merge"),
    ("submit that makes a merge",     "tools/widget 1 master",             "merge"),
    ("web reply `remerge`",           "tools/widget 1/7 master",           "merge"),
    ("submit of a topic",             "rebased 5 master",                  "merge"),
    ("submit of a topic",             "rebased 6 master",                  "merge"),
    ("submit of a topic",             "tools/widget 7 master",             "merge"),
    ("change for refs/meta/config",   "rebased 8/1 refs/meta/config",      "verify"),
    ("submit to refs/meta/config",    "rebased 8 refs/meta/config",        "merge"),
    ("project with a space",          "my project/c++ größe 9/1 master",   "verify"),
    ("web reply by an account",       "my project/c++ größe 9/1 master",   "verify"),
    // Gerrit 3.14.6
    ("push of a new change",          "tools/widget 1/1 master",           "verify"),
    ("web reply `recheck`",           "tools/widget 1/1 master",           "verify"),
    ("web reply with a vote",         "tools/widget 1/1 master",           "verify"),
    ("message that removes a vote",   "tools/widget 1/1 master",           "verify"),
    ("new patch set",                 "tools/widget 1/2 master",           "verify"),
    ("abandon",                       "tools/widget 1 master",             ""),
    ("submit, fast-forward",          "tools/widget 1 master",             "merge"),
    // A site under /r, with other settings
    ("push, site under /r",           "tools/widget 1/1 master",           "verify"),
    ("non-ASCII message",             "tools/widget 1/1 master",           "gha-run perf nic=? ??"),
    ("web reply with publishPatch",   "tools/widget 1/1 master",           ""),
];

fn plan(site: &Site, call: &HookCall) -> Value {
    let mut hook = site.command(program(&call.hook));
    hook.args(["--dry-run", "--json", "--workflows", "workflows"]).args(&call.argv);
    Ran::of(&mut hook).exits(0).json()
}

#[test]
fn each_real_argument_list_is_understood() {
    let site = Site::with(&[]);
    site.configure(ACCOUNT);
    let odd = "[remote \"odd\"]\nurl = git@github.com:acme/odd.git\nprojects = my project/c++ größe\n";
    site.replicate(&format!("{REMOTE}projects = tools/*\nprojects = rebased\n{odd}"));
    for name in ["verify", "merge", "comment-handler"] {
        site.home.write(&format!("workflows/gerrit-{name}.yaml"), "on: workflow_dispatch");
    }
    let calls = recorded::calls();
    assert_eq!(calls.len(), MEANINGS.len());
    for (RecordedCall { what, call, .. }, (action, place, request)) in calls.iter().zip(MEANINGS) {
        assert!(what.starts_with(action), "{what:?} is not {action:?}");
        let plan = plan(&site, call);
        let text = |field: &str| plan[field].as_str().unwrap_or_default();
        let tells_patchset = call.flag("patchset").or(call.flag("comment")).is_some_and(|text| !text.is_empty());
        let patchset = if tells_patchset { format!("/{}", plan["patchset"]) } else { String::new() };
        assert_eq!(format!("{} {}{patchset} {}", text("project"), plan["change"], text("branch")), place, "{what}");
        assert_eq!(text("event"), call.hook, "{what}");

        // No platform has such a branch, so there is no run to compare.
        if text("branch").starts_with("refs/") {
            continue;
        }
        let runs = plan["workflows"].as_array().unwrap();
        assert_eq!(runs.len(), usize::from(!request.is_empty()), "{what}: {plan:#}");
        for run in runs {
            let (name, command) =
                if request.starts_with("gha-") { ("comment-handler", Some(request)) } else { (request, None) };
            assert_eq!(run["file"], format!("gerrit-{name}.yaml"), "{what}");
            assert_eq!(run["inputs"]["GERRIT_COMMENT"].as_str(), command, "{what}");
            for (input, flag) in
                [("CHANGE_ID", "change"), ("CHANGE_URL", "change-url"), ("PATCHSET_REVISION", "commit")]
            {
                assert_eq!(run["inputs"][format!("GERRIT_{input}")].as_str(), call.flag(flag), "{what}");
            }
        }
    }
}

#[test]
fn the_relay_turns_the_recorded_events_into_the_recorded_calls() {
    let mut relayed = Vec::new();
    for recorded in recorded::events() {
        // The one account without an address.
        let Some(call) = HookCall::for_event(&recorded.event, |_| 1_000_004) else { continue };
        // No hooks of these names were there to record.
        if !["change-restored", "change-deleted"].contains(&call.hook.as_str()) {
            let call = if recorded.what.ends_with("LANG=C") { call.in_ascii() } else { call };
            relayed.push((recorded.what, call));
        }
    }
    let sent: Vec<_> = recorded::calls().into_iter().filter(|it| it.gerrit_version == "3.13.5").collect();
    assert_eq!((relayed.len(), sent.len()), (39, 39));
    for (relayed, sent) in relayed.into_iter().zip(sent) {
        assert_eq!(relayed, (sent.what, sent.call));
    }
}
