//! Faults inside a workflow, each beside the sound forms that resemble it.

use super::{HANDLER, Linted, MERGE, REQUIRED, SOUND, VERIFY, job, lint, lint_with, path, workflow};
use crate::support::home::Home;

const UNDECLARED: &str = "sent but not declared, so GitHub refuses the run:";
const BRANCH_CHECKOUT: &str = "this checks out the branch, not the change";
const CHECKOUT: &str = "- uses: actions/checkout@v4";
const FETCH: &str = "- {uses: lfit/checkout-gerrit-change-action@v1, with: {gerrit-refspec: x}}";

fn grouped(name: &str, group: &str) -> Linted {
    lint(name, workflow(&format!("concurrency:\n  group: {group}")))
}

fn named(name: &str, run_name: &str) -> Linted {
    lint_with(name, workflow(&format!("run-name: {run_name}")).replacen("run-name", "name", 1), &["--run-names"])
}

#[test]
fn the_trigger_is_found_in_every_form_of_on() {
    let with_on = |on| lint(VERIFY, format!("run-name: ${{{{ inputs.GERRIT_REFSPEC }}}}\n{on}"));
    for on in ["on: push", "on: [push, pull_request]", "'on':\n  push:"] {
        with_on(on).errs(2, "there is no `workflow_dispatch` trigger");
    }
    for on in ["on: workflow_dispatch", "on: [push, workflow_dispatch]", "\"on\": {workflow_dispatch: }"] {
        with_on(on).errs(2, &format!("{UNDECLARED} GERRIT_BRANCH, GERRIT_CHANGE_ID, "));
    }
}

#[test]
fn every_input_that_is_sent_must_be_declared() {
    lint(VERIFY, SOUND).is_clean();
    lint(VERIFY, SOUND.replace("GERRIT_PROJECT", "gerrit_project")).ran.says(":4: sent but not declared");
    lint(MERGE, SOUND.replace("GERRIT_PROJECT", "#")).errs(4, &format!("{UNDECLARED} GERRIT_PROJECT ["));
    lint(HANDLER, SOUND).errs(4, &format!("{UNDECLARED} GERRIT_COMMENT ["));
    lint(REQUIRED, SOUND).errs(4, &format!("{UNDECLARED} TARGET_REPO ["));
}

#[test]
fn a_required_input_must_be_sent_or_have_a_default() {
    let with_input = |input| lint(VERIFY, format!("{SOUND}      {input}"));
    with_input("OS: {required: True}").errs(14, "the input `OS` is required but never sent on patchset-created");
    with_input("OS: {required: true, default: ''}").errs(14, "the input `OS` is required");
    with_input("TARGET_REPO: *input").errs(14, "the input `TARGET_REPO`").says("only `required` files get it");
    with_input("GERRIT_COMMENT: *input").errs(14, "the input `GERRIT_COMMENT`").says("only `comment-handler` files");
    with_input("OS: {required: true, default: linux}").is_clean();
}

#[test]
fn the_twenty_sixth_input_is_too_many() {
    let with_inputs = |total| lint(VERIFY, (9..total).fold(SOUND.to_owned(), |text, n| format!("{text}      I{n}:\n")));
    with_inputs(25).is_clean();
    with_inputs(26).errs(30, "there are 26 inputs, and GitHub allows 25");
}

#[test]
fn a_group_must_tell_changes_and_workflows_apart() {
    let by_id = "${{ github.workflow }}-${{ github.event.inputs.GERRIT_CHANGE_ID || github.run_id }}";
    let by_id_and_branch = format!("{by_id}-${{{{ inputs.GERRIT_BRANCH }}}}");
    grouped(VERIFY, by_id).warns(17, "cherry-picks share a Change-Id");
    grouped(MERGE, by_id).warns(17, "cherry-picks share a Change-Id");
    grouped(VERIFY, &by_id_and_branch).is_clean();
    grouped(REQUIRED, &by_id_and_branch).warns(17, "cherry-picks share a Change-Id");
    grouped(VERIFY, "gerrit-${{ inputs.GERRIT_CHANGE_NUMBER }}")
        .warns(17, "this concurrency group does not name the workflow, so workflows cancel each other");
    grouped(VERIFY, "verify-${{ github.ref }}")
        .warns(17, "this concurrency group does not name the change, so changes cancel each other");
    lint(VERIFY, workflow("jobs:\n  a:\n    concurrency: lab")).warns(18, "this concurrency group does not name the c");
    for sound in ["tox-${{ inputs.GERRIT_REFSPEC }}", "${{ github.run_id }}", "${{ vars.GROUP }}", "lab\n  queue: max"]
    {
        grouped(VERIFY, sound).is_clean();
    }
    grouped(MERGE, "deploy-${{ github.ref }}").is_clean();
}

#[test]
fn a_copied_workflow_shares_its_group() {
    let home = Home::new();
    let group = "concurrency: ${{ github.workflow }}-${{ inputs.GERRIT_CHANGE_NUMBER }}";
    for (file, name) in [("a", "Verify"), ("b", "Docs"), ("c", "verify")] {
        home.write(&path(&format!("gerrit-verify-{file}.yml")), workflow(&format!("{group}\nname: {name}")));
    }
    home.g2p(&["lint"])
        .says("gerrit-verify-c.yml:16: .github/workflows/gerrit-verify-a.yml has the same concurrency group")
        .says("0 errors, 1 warning\n");
}

#[test]
fn a_comment_must_not_be_pasted_into_a_script() {
    for (line, steps) in [
        (19, "- run: echo ${{ inputs.GERRIT_COMMENT }}"),
        (22, "- run: |\n    a ${{ github.sha }}\n\n    b '${{github.event.inputs.gerrit_comment}}'"),
        (21, "- run: >-\n    a\n    ${{ format('-{0}', inputs['GERRIT_COMMENT']) }}"),
        (19, "- run: echo '${{ toJSON(inputs) }}'"),
        (20, "- env: {C: '${{ inputs.GERRIT_COMMENT }}'}\n  run: echo ${{ env.C }}"),
        (20, "- uses: actions/github-script@v7\n  with: {script: 'f(`${{ inputs.GERRIT_COMMENT }}`)'}"),
    ] {
        lint(HANDLER, job(steps)).errs(line, "GERRIT_COMMENT is pasted into the script, so whoever can comment");
    }
    for sound in [
        "- env: {C: '${{ inputs.GERRIT_COMMENT }}'}\n  run: echo \"$C\"",
        "- run: echo ${{ contains(inputs.GERRIT_COMMENT, 'a') }} ${{ inputs.GERRIT_BRANCH == 'main' && 'a' || 'b' }}",
        "- run: echo ${{ inputs.GERRIT_CHANGE_NUMBER }} ${{ inputs.GERRIT_REFSPEC }} ${{ inputs.GERRIT_CHANGE_URL }}",
    ] {
        lint(HANDLER, job(sound)).is_clean();
    }
}

#[test]
fn text_that_is_never_sent_does_no_harm() {
    let pasted = job("- run: echo ${{ inputs.GERRIT_COMMENT }}");
    lint(VERIFY, &pasted).is_clean();
    lint(MERGE, &pasted).is_clean();
    let by_hand = "on: {workflow_dispatch: {inputs: {GERRIT_BRANCH: {}}}}\n\
        jobs: {a: {steps: [run: '${{ inputs.GERRIT_BRANCH }}']}}";
    lint("release.yaml", by_hand).is_clean();
    lint("build.yaml", by_hand.replace("dispatch", "call")).warns(2, "GERRIT_BRANCH is pasted");
}

#[test]
fn the_project_is_no_repository() {
    let checkout = |repository| {
        format!("{CHECKOUT}\n  with:\n    ref: ${{{{ inputs.GERRIT_REFSPEC }}}}\n    repository: {repository}")
    };
    for (line, steps) in [
        (22, &*checkout("${{ inputs.GERRIT_PROJECT }}")),
        (22, &checkout("acme/${{ inputs.GERRIT_PROJECT }}")),
        (22, &(checkout("${{ env.P }}") + "\n  env: {P: '${{ inputs.GERRIT_PROJECT }}'}")),
        (19, "- env: {GH_REPO: '${{ inputs.GERRIT_PROJECT }}'}"),
        (19, "- run: git clone https://github.com/${{ inputs.GERRIT_PROJECT }}"),
        (19, "- run: gh release list --repo \"${{ inputs.GERRIT_PROJECT }}\""),
    ] {
        lint(REQUIRED, job(steps)).warns(line, "GERRIT_PROJECT is the project's name in Gerrit").says("TARGET_REPO");
    }
    for sound in [
        &*checkout("${{ inputs.TARGET_REPO || inputs.GERRIT_PROJECT }}"),
        &checkout("acme/${{ inputs.GERRIT_PROJECT }}"),
        "- {uses: acme/push-image@v1, with: {repository: '${{ inputs.GERRIT_PROJECT }}'}}",
        "- run: git clone https://gerrit.example/${{ inputs.GERRIT_PROJECT }} && ls -R ${{ inputs.GERRIT_PROJECT }}",
    ] {
        lint(VERIFY, job(sound)).is_clean();
    }
}

#[test]
fn reviewed_code_may_be_checked_out_on_purpose() {
    let beside = |steps: &str| lint(VERIFY, format!("{}  b:\n    steps: [{steps}]", job(FETCH)));
    beside("{uses: actions/checkout@v4, with: {sparse-checkout: ci}}").is_clean();
    beside("{uses: actions/checkout@v4, with: {ref: main}}").is_clean();
    let with_secret = |name| format!("uses: actions/checkout@v4, env: {{K: '${{{{ secrets.{name} }}}}'}}");
    beside(&with_secret("KEY")).is_clean();
    beside(&with_secret("GITHUB_TOKEN")).warns(21, BRANCH_CHECKOUT);
    // Where nothing fetches the change, the branch is all that is tested.
    lint(VERIFY, job(&format!("- {{{}}}", with_secret("KEY")))).errs(19, BRANCH_CHECKOUT);
    lint(VERIFY, job(&format!("{CHECKOUT}\n  with: {{sparse-checkout: docs}}"))).errs(19, BRANCH_CHECKOUT);
}

#[test]
fn a_cancelled_run_must_not_vote() {
    let voting =
        |condition: &str, step: &str| lint(VERIFY, format!("{}    if: {condition}", job(&format!("- {{{step}}}"))));
    let review = "uses: lfreleng-actions/gerrit-review-action@v1";
    voting("always()", review).warns(20, "with `always()` a cancelled run still votes").says("!cancelled()");
    voting("${{ Always() }}", "run: ssh g gerrit review --verified $V").warns(20, "with `always()`");
    voting("true", &format!("{review}, if: always()")).warns(19, "with `always()`");
    voting("${{ !cancelled() }}", review).is_clean();
    voting("always() && !cancelled()", review).is_clean();
    voting("always()", &format!("{review}, if: env.RESULT != 'cancelled'")).is_clean();
    voting("always()", &format!("{review}, with: {{comment-only: true}}")).is_clean();
    voting("always()", &format!("{review}, with: {{vote-type: clear}}")).is_clean();
    voting("always()", "run: make clean").is_clean();
}

#[test]
fn a_branch_name_in_a_script_is_a_lesser_risk() {
    lint(VERIFY, job("- run: b=${{ inputs.GERRIT_BRANCH }}")).warns(19, "GERRIT_BRANCH is pasted into the script");
    lint(MERGE, job("- run: r=${{ inputs.GERRIT_REFSPEC }}")).warns(19, "GERRIT_REFSPEC is pasted into the script");
}

#[test]
fn verify_must_check_out_the_change() {
    let checkout_with = |settings| job(&format!("{CHECKOUT}\n  with:\n    {settings}"));
    lint(VERIFY, job(CHECKOUT)).errs(19, BRANCH_CHECKOUT);
    lint(VERIFY, checkout_with("ref: ${{ inputs.GERRIT_BRANCH }}")).errs(19, BRANCH_CHECKOUT);
    lint(REQUIRED, checkout_with("repository: ${{ inputs.TARGET_REPO }}")).errs(19, BRANCH_CHECKOUT);
    lint(VERIFY, job(&format!("{FETCH}\n{CHECKOUT}"))).warns(20, BRANCH_CHECKOUT);
    lint(VERIFY, job(FETCH) + "  b:\n    steps:\n    " + CHECKOUT).warns(22, BRANCH_CHECKOUT);
    for sound in [
        checkout_with("ref: ${{ inputs.GERRIT_REFSPEC }}"),
        checkout_with("ref: ${{ needs.info.outputs.sha }}"),
        checkout_with("repository: acme/scripts"),
        job(&format!("{CHECKOUT}\n- run: git fetch origin $GERRIT_REFSPEC && git checkout FETCH_HEAD")),
        job(&format!("{CHECKOUT}\n  if: env.ACT == 'true'")),
        job(&format!("{FETCH}\n{CHECKOUT}\n  with: {{path: base}}")),
        job(FETCH) + "  vote:\n    steps: [uses: actions/checkout@v4, uses: ./.github/actions/vote]",
    ] {
        lint(VERIFY, sound).is_clean();
    }
    lint(MERGE, job(CHECKOUT)).is_clean();
    lint(REQUIRED, job(CHECKOUT)).is_clean();
}

#[test]
fn merge_must_not_vote() {
    let review = "- name: Report\n  uses: lfreleng-actions/gerrit-review-action@v1";
    lint(MERGE, job(review)).warns(20, "this votes in a merge workflow").says("comment-only: true");
    lint(MERGE, job("- run: ssh g gerrit review --verified +1 1,1")).warns(19, "this votes in a merge workflow");
    lint(MERGE, job(&format!("{review}\n  with: {{comment-only: 'true'}}"))).is_clean();
    lint(MERGE, job("- run: ssh g gerrit review --message done 1,1")).is_clean();
    lint(VERIFY, job(review)).is_clean();
}

#[test]
fn the_run_name_must_identify_the_run() {
    let numbers =
        |between| ["${{ inputs.GERRIT_CHANGE_NUMBER }}", "${{ inputs.GERRIT_PATCHSET_NUMBER }}"].join(between);
    lint_with(VERIFY, SOUND.replace("run-name", "name"), &["--run-names"]).warns(1, "there is no `run-name`");
    named(VERIFY, &numbers("-")).warns(16, "`run-name` does not name the patch set");
    named(MERGE, "${{ inputs.GERRIT_REFSPEC }}").warns(16, "`run-name` does not name the patch set");
    named(HANDLER, &numbers("/")).warns(16, "`run-name` does not hold the command");
    named(VERIFY, &numbers(",")).is_clean();
    named(MERGE, "Merge ${{ github.event.inputs.GERRIT_PATCHSET_REVISION }}").is_clean();
}

#[test]
fn printing_the_refspec_is_no_fetch_and_a_fetch_by_a_variable_is_one() {
    let lint = |text: String| {
        let home = crate::support::home::Home::new();
        home.write(&super::path(VERIFY), text);
        home.g2p(&["lint"])
    };
    let checkout = "- uses: actions/checkout@v4\n";
    lint(job(&format!("{checkout}- run: echo testing ${{{{ inputs.GERRIT_REFSPEC }}}}"))).says("branch-checkout");
    let fetch = job(&format!("{checkout}- run: git fetch origin \"$R\" && git checkout FETCH_HEAD"));
    lint(fetch + "env:\n  R: ${{ inputs.GERRIT_REFSPEC }}\n").never_says("branch-checkout");
}
