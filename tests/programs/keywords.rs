//! Comments as people and other bots really write them.

use std::time::Duration;

use crate::reports::reporting;
use crate::support::eventually;
use crate::support::site::Site;

#[test]
fn with_line_start_talk_of_a_keyword_starts_nothing() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[chatops]\nkeywords = line_start");
    let change = site.change();
    for (text, starts) in [
        ("recheck", true),
        ("The mirror was down.\n\n  Recheck, please", true),
        ("please do not recheck", false),
        ("I ran a recheck yesterday", false),
    ] {
        assert_eq!(site.comment(change, text).dry_run().text().contains("would start"), starts, "{text}");
    }
}

#[test]
fn a_pasted_command_line_of_another_tool_gets_no_answer() {
    let site = reporting(&["gerrit-comment-handler.yaml"], "");
    site.comment(site.change(), "gha-workflow-linter lint --verbose .").in_shell().exits(0);
    assert!(site.world.seen("").is_empty());
}

#[test]
fn a_repeated_keyword_replaces_the_live_run_three_times_in_a_cooldown() {
    let site = reporting(&["gerrit-verify.yaml"], "");
    let change = site.change();
    for _ in 0..6 {
        site.comment(change, "recheck").in_shell().exits(0);
    }
    let ends = || site.world.runs().iter().map(|run| run.conclusion).collect::<Vec<_>>();
    eventually("the last alone runs", || (ends() == [Some("cancelled"), Some("cancelled"), None]).then_some(()));
    site.settle();
    assert_eq!(site.world.messages().iter().filter(|message| message.contains("three times")).count(), 1);

    site.pass_time(Duration::from_mins(5));
    site.comment(change, "recheck").in_shell().says("started gerrit-verify.yaml");
}

#[test]
fn one_persons_stack_does_not_delay_anothers_change() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[github.com]\nconcurrency = 2");
    site.world.state().round_trip = Duration::from_millis(200);
    for _ in 0..30 {
        site.created(site.change()).by_gerrit();
    }
    let other = site.change();
    site.world.edit_change(other, |change| change.owner = "other");
    site.created(other).by_gerrit();
    let started_before = site.world.runs().len();
    let place = eventually("the other change starts", || {
        site.world.runs().iter().position(|run| run.input("CHANGE_NUMBER") == other.to_string())
    });
    assert!(place < started_before + 10, "it came at {place}, and {started_before} had started before it");
}
