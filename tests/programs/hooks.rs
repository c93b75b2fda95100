//! The hooks from a shell: arguments, inputs and the choice of workflows.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::support::home::{STATE, program};
use crate::support::server::Answer;
use crate::support::site::{REMOTE, REPO, Site, run};
use crate::support::world::commit;

#[test]
fn a_patch_set_sends_the_nine_inputs() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let change = site.change();
    site.world.edit_change(change, |change| change.branch = "stable/2.1".into());
    site.upload(change).in_shell().exits(0).says("started gerrit-verify.yaml").says("/actions/runs/1");

    let [run] = &site.world.runs()[..] else { panic!() };
    assert_eq!(run.git_ref, "refs/heads/stable/2.1");
    let inputs: Vec<_> = run.inputs.iter().map(|(name, value)| format!("{name}={value}")).collect();
    assert_eq!(
        inputs,
        [
            "GERRIT_BRANCH=stable/2.1",
            "GERRIT_CHANGE_ID=I0000000000000000000000000000000000000065",
            "GERRIT_CHANGE_NUMBER=101",
            &format!("GERRIT_CHANGE_URL={}", site.link(change)),
            "GERRIT_EVENT_TYPE=patchset-created",
            "GERRIT_PATCHSET_NUMBER=2",
            &format!("GERRIT_PATCHSET_REVISION={}", commit(change, 2)),
            "GERRIT_PROJECT=tools/widget",
            "GERRIT_REFSPEC=refs/changes/01/101/2",
        ]
    );
}

#[test]
fn odd_values_and_unknown_flags_change_nothing() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let mut call = site.comment(site.change(), "recheck").set("topic", "--dry-run").set("later-flag", "-x");
    call.flags.retain(|(name, _)| !name.starts_with("author"));
    let mut command = call.command();
    command.args(["--project", "1", "--help", "-1", "--owner"]).arg(OsStr::from_bytes(b"J\xF6rg"));
    run(&mut command).exits(0);
    assert_eq!(site.world.runs()[0].input("PROJECT"), "tools/widget");
}

#[test]
fn bad_arguments_name_the_value_and_the_next_step() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let call = || site.created(site.change());
    call().set("patchset", "two").in_shell().exits(2).says("`--patchset` cannot be `two`").says("whole number");
    call().set("commit", "").in_shell().exits(2).says("`--commit` is missing");
    call().set("change-url", "").in_shell().exits(2).says("set `url` under [gerrit]");
    run(site.command(program("change-merged")).arg("--help")).exits(0).says("--newrev").says("Examples:");
    assert!(site.world.runs().is_empty());
}

#[test]
fn an_empty_link_is_made_from_the_configured_address() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[gerrit]\nurl = @URL@/gerrit/");
    let change = site.change();
    site.created(change).set("change-url", "").in_shell().exits(0);
    site.created(change).set("change-url", "").set("change", "tools%2Fwidget~101").in_shell().exits(0);
    let runs = site.world.runs();
    assert_eq!(runs.iter().map(|run| run.input("CHANGE_URL")).collect::<Vec<_>>(), [&site.link(change); 2]);
    assert_eq!(runs[1].input("CHANGE_ID"), "tools%2Fwidget~101");
}

#[test]
fn a_merge_names_its_branch_and_its_real_patch_set_or_else_the_first() {
    let site = Site::with(&["gerrit-verify.yaml", "gerrit-merge.yaml"]);
    let change = site.change();
    site.upload(change);
    site.merge(change).in_shell().exits(0);
    site.world.fail("GET /gerrit", 503);
    site.merge(change).in_shell().exits(0);
    site.merge(site.change()).in_shell().exits(0).says("taking the newest patch set that is known");
    let facts: Vec<_> = site
        .world
        .runs()
        .iter()
        .map(|run| format!("{} {} {}", run.file, run.input("REFSPEC"), run.input("PATCHSET_NUMBER")))
        .collect();
    assert_eq!(facts, [2, 2, 1].map(|patchset| format!("gerrit-merge.yaml refs/heads/main {patchset}")));
}

#[test]
fn file_names_choose_on_every_page_and_in_the_required_repository() {
    let site = Site::with(&[]);
    let named = [
        "gerrit-off-verify.yaml",
        "VERIFY-Gerrit.yml",
        "verify.yaml",
        "gerrit-required-verify.yaml",
        "gerrit-verify/x.yml",
    ];
    site.world.repo(
        REPO,
        named
            .map(String::from)
            .into_iter()
            .chain((0..230).map(|n| format!("{n}.yaml")))
            .chain(["gerrit-verify.yaml".into()]),
    );
    site.world.edit_repo(REPO, |repo| repo.workflows[0].disabled = Some("disabled_manually"));
    site.world.repo("acme/.github", ["gerrit-required-verify.yaml", "gerrit-verify.yaml"]);
    site.created(site.change()).in_shell().exits(0).says("its state is `disabled_manually`").says("and 212 more");

    let expected = [
        "acme/.github:gerrit-required-verify.yaml",
        "acme/tools-widget:VERIFY-Gerrit.yml",
        "acme/tools-widget:gerrit-verify.yaml",
    ];
    assert_eq!(site.world.started(), expected);
    for run in site.world.runs() {
        let expected = if run.repo == REPO { ("refs/heads/main", None) } else { ("refs/heads/trunk", Some(REPO)) };
        assert_eq!((run.git_ref.as_str(), run.inputs.get("TARGET_REPO").map(String::as_str)), expected);
    }
}

#[test]
fn each_refusal_names_workflow_cause_and_cure_and_stops_no_other() {
    let site = Site::with(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml", "gerrit-c-verify.yaml"]);
    site.world.edit_repo(REPO, |repo| {
        repo.workflows[0].refusal = Some("Required input 'X' not provided");
        repo.workflows[1].refusal = Some("Workflow does not have 'workflow_dispatch' trigger\u{1b}[2J");
    });
    let ran = site.created(site.change()).in_shell();
    ran.exits(1).never_says("\u{1b}");
    ran.says("gerrit-a-verify.yaml in github.com/acme/tools-widget: GitHub answered 422: Required input 'X' not provided; give that input a default");
    ran.says("to the change's target branch");
    assert_eq!(site.world.started(), [format!("{REPO}:gerrit-c-verify.yaml")]);
}

#[test]
fn a_missing_mirror_is_a_warning_and_a_missing_required_repository_is_normal() {
    let site = Site::with(&[]);
    site.created(site.change_in("absent"))
        .in_shell()
        .exits(0)
        .says("either it does not exist, or the credential has no access")
        .never_says(".github");
}

#[test]
fn a_renamed_repository_is_followed() {
    let site = Site::with(&[]);
    site.world.repo("acme/new", ["gerrit-verify.yaml"]);
    site.world.edit_repo(REPO, |repo| repo.moved_to = Some("acme/new"));
    site.created(site.change()).in_shell().exits(0);
    assert_eq!(site.world.started(), ["acme/new:gerrit-verify.yaml"]);
}

#[test]
fn a_host_without_a_token_is_an_error_only_if_no_mirror_is_left() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let tokenless = "[remote \"x\"]\nurl = https://gitlab.example/g/${name}\n";
    site.replicate(&format!("{REMOTE}{tokenless}"));
    site.created(site.change()).in_shell().exits(0).says("there is no token for gitlab.example");
    site.replicate(tokenless);
    site.created(site.change()).in_shell().exits(2).says("set `token` under [gitlab.example]");
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn a_request_that_hangs_times_out() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[github.com]\ntimeout = 200ms");
    site.world.misbehave("GET /github", usize::MAX, Answer::Hang, false);
    site.created(site.change()).in_shell().exits(1).says("timed out").says("left in the queue");
}

#[test]
fn a_comment_without_a_trigger_touches_neither_network_nor_store() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let change = site.change();
    for text in ["Looks good", "> recheck", "```\ngha-run perf\n```", "prechecked", "gha-run"] {
        site.comment(change, text).in_shell().exits(0);
        site.comment(change, text).by_gerrit();
    }
    site.comment(change, "").set("comment", "").by_gerrit();
    assert!(site.world.seen("").is_empty() && !site.home.path(STATE).exists());
}

#[test]
fn keywords_start_each_workflow_once_and_a_command_overrides_them() {
    let site = Site::with(&["gerrit-verify-merge.yaml", "gerrit-comment-handler.yaml"]);
    let change = site.change();
    site.comment(change, "Recheck and remerge").in_shell().exits(0);
    site.comment(change, "recheck\n  GHA-run perf a=\"b c\" xANDy  \ngha-run other").in_shell().exits(0);
    let runs: Vec<_> = site.world.runs().iter().map(|run| format!("{} {}", run.file, run.input("COMMENT"))).collect();
    assert_eq!(runs, ["gerrit-verify-merge.yaml ", "gerrit-comment-handler.yaml GHA-run perf a=\"b c\" xANDy"]);
}

#[test]
fn racing_commands_share_one_cooldown_per_change_and_name() {
    let site = Site::with(&["gerrit-comment-handler.yaml"]);
    let change = site.change();
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| site.comment(change, "gha-run perf").in_shell().exits(0).code);
        }
    });
    assert_eq!(site.world.runs().len(), 1);
    site.comment(change, "gha-run PERF x=1").dry_run().says("`perf` is in cooldown for another");
    site.comment(change, "gha-run docs").in_shell();
    site.comment(site.change(), "gha-run perf").in_shell();
    site.pass_time(std::time::Duration::from_mins(5));
    site.comment(change, "gha-run perf").in_shell();
    assert_eq!(site.world.runs().len(), 4);
}

#[test]
fn the_cooldown_is_spent_only_by_a_started_run() {
    let site = Site::with(&[]);
    let call = site.comment(site.change(), "gha-run perf");
    call.in_shell().exits(0).says("has no workflow for `comment-handler`");
    site.world.repo(REPO, ["gerrit-comment-handler.yaml"]);
    call.dry_run().exits(0).says("would start gerrit-comment-handler.yaml").says("GERRIT_COMMENT=gha-run perf");
    site.world.misbehave("POST", 1, Answer::With(crate::support::world::refusal(422, "No")), false);
    call.in_shell().exits(1);
    call.in_shell().exits(0);
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn only_a_404_from_gerrit_keeps_a_change_back() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let private = || {
        let change = site.change();
        site.world.edit_change(change, |change| change.is_private = true);
        site.created(change)
    };
    private().dry_run().exits(0).says("the change is private").never_says("would start");
    site.configure("[gerrit]\nvisibility_check = false");
    private().dry_run().says("would start");
    site.configure("");
    site.world.fail("GET /gerrit", 500);
    private().dry_run().says("going on without the checks").says("would start");
    assert!(site.world.seen("POST").is_empty() && !site.home.path(STATE).exists());
}

#[test]
fn dispatch_gets_the_rest_from_gerrit() {
    let site =
        Site::with(&["gerrit-verify.yaml", "gerrit-sonar.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"]);
    let change = site.change();
    site.upload(change);
    site.g2p(&["dispatch", "101"]).exits(2).says("Gerrit's address is unknown");
    let plan = site.g2p(&["dispatch", &format!("{}/1", site.link(change)), "--dry-run", "--json"]).exits(0).json();
    assert_eq!((&plan["workflows"][0]["state"], &plan["patchset"]), (&"planned".into(), &1.into()));

    site.g2p(&["dispatch", &site.link(change)]).exits(0);
    site.g2p(&["dispatch", "101", "--filter", "Sonar"]).exits(0);
    site.g2p(&["dispatch", "101", "--comment", "gha-run perf"]).exits(0);
    site.g2p(&["dispatch", "101", "--event", "change-merged"]).exits(2).says("change 101 is not merged");
    site.g2p(&["dispatch", "101", "--patchset", "7"]).exits(2).says("has no patch set 7");
    site.g2p(&["dispatch", "999"]).exits(1).says("Gerrit shows no change 999");
    let runs: Vec<_> = site.world.runs().iter().map(|run| format!("{} {}", run.file, run.input("REFSPEC"))).collect();
    assert_eq!(
        runs,
        ["verify", "sonar", "comment-handler"].map(|name| format!("gerrit-{name}.yaml refs/changes/01/101/2"))
    );
}
