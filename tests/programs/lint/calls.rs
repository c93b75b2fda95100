//! Faults in the repository's own actions and reusable workflows.

use serde_json::json;

use super::yaml::lint_capped_in;
use super::{HANDLER, Linted, MERGE, VERIFY, job, path, workflow};
use crate::support::home::Home;

const COMMENT: &str = "${{ inputs.GERRIT_COMMENT }}";
const PASTE: &str = "- run: echo ${{ inputs.text }}";
const GROUP: &str = "concurrency: ${{ github.workflow }}-${{ inputs.GERRIT_CHANGE_NUMBER }}";

/// A repository, of which everything is checked.
struct Project(Home);

impl Project {
    fn new() -> Self {
        Self(Home::new())
    }

    /// The steps begin on line 5.
    fn action(&self, name: &str, steps: &str) -> &Self {
        let steps = steps.replace('\n', "\n    ");
        let text = format!("inputs: {{text: {{}}}}\nruns:\n  using: composite\n  steps:\n    {steps}\n");
        self.0.write(&format!("{name}/action.yml"), text);
        self
    }

    /// `rest` begins on line 2.
    fn reusable(&self, name: &str, rest: &str) -> &Self {
        self.0.write(&path(name), format!("on: {{workflow_call: {{inputs: {{GERRIT_BRANCH: {{}}}}}}}}\n{rest}\n"));
        self
    }

    fn lint(&self, name: &str, content: &str) -> Linted {
        lint_capped_in(&self.0, name, content)
    }
}

fn step(uses: &str, text: &str) -> String {
    format!("- {{uses: {uses}, with: {{text: \"{text}\"}}}}")
}

/// One line.
fn calling(file: &str, text: &str) -> String {
    format!("jobs: {{a: {{uses: ./{}, with: {{text: \"{text}\"}}}}}}", path(file))
}

fn pasted_in(place: &str) -> String {
    format!("in {place}: GERRIT_COMMENT is pasted into the script")
}

#[test]
fn a_comment_is_followed_through_workflows_and_actions() {
    let project = Project::new();
    project
        .reusable("outer.yml", &calling("inner.yml", "said ${{ inputs.TEXT }}"))
        .reusable("inner.yml", "env: {T: '${{ inputs.text }}'}\njobs: {a: {steps: [uses: ./route]}}")
        .action("route", &step("./ci/say/", "${{ env.T }}"))
        .action("ci/say", PASTE);
    project.lint(HANDLER, &workflow(&calling("outer.yml", "${{ inputs.GERRIT_CHANGE_NUMBER }}"))).is_clean();
    project.lint(HANDLER, &workflow(&calling("outer.yml", COMMENT))).errs(16, &pasted_in("ci/say/action.yml:5"));
    let report = project.0.g2p(&["lint", "--json", &path(HANDLER)]).exits(1).json();
    assert_eq!(report["files"][0]["findings"][0]["inside"], json!({"path": "ci/say/action.yml", "line": 5}));
}

#[test]
fn an_action_s_inputs_are_its_own_but_the_event_is_the_run_s() {
    let lint = |steps: &str, text| Project::new().action("a", steps).lint(HANDLER, &job(&step("./a", text)));
    lint(&format!("- run: echo {COMMENT}"), COMMENT).is_clean();
    lint("- {run: echo \"$T\", env: {T: '${{ inputs.text }}'}}", COMMENT).is_clean();
    lint("- run: echo ${{ toJSON(inputs) }}", "plain").is_clean();
    lint("- run: echo ${{ toJSON(inputs) }}", COMMENT).errs(19, &pasted_in("a/action.yml:5"));
    lint("- run: echo ${{ github.event.inputs.GERRIT_COMMENT }}", "").errs(19, &pasted_in("a/action.yml:5"));
}

#[test]
fn a_default_counts_unless_it_is_replaced() {
    let project = Project::new();
    let inputs = "inputs: {text: {default: '${{ github.event.inputs.GERRIT_COMMENT }}'}}";
    project.0.write("action.yaml", format!("{inputs}\nruns:\n  steps:\n  {PASTE}"));
    project.lint(HANDLER, &job("- uses: ./")).errs(19, &pasted_in("action.yaml:4"));
    project.lint(HANDLER, &job(&step("./", "plain"))).is_clean();
}

#[test]
fn only_this_repository_is_followed_by_its_full_name() {
    let project = Project::new();
    project.action("say", PASTE).0.write(".git/config", "[remote \"origin\"]\nurl = ssh://gerrit.example/tools/widget");
    let lint = |uses| project.lint(HANDLER, &job(&step(uses, COMMENT)));
    lint("acme/tools-widget/say@v1").errs(19, &pasted_in("say/action.yml:5"));
    for elsewhere in ["acme/gadget/say@v1", "./absent", "./say/../say"] {
        lint(elsewhere).is_clean();
    }
}

#[test]
fn a_fault_in_a_called_file_is_said_once() {
    let project = Project::new();
    project.reusable("build.yml", "jobs: {a: {steps: [run: 'make ${{ inputs.GERRIT_BRANCH }}']}}");
    let call = "{uses: ./.github/workflows/build.yml, with: {GERRIT_BRANCH: '${{ inputs.GERRIT_BRANCH }}'}}";
    let caller = workflow(&format!("jobs:\n  a: {call}\n  b: {call}"));
    project.0.write(&path(MERGE), &caller);
    project.lint(VERIFY, &caller).ran.says("warning: .github/workflows/build.yml:2: ").says(" 1 warning\n");
    project.0.g2p(&["lint", &path(VERIFY), &path(MERGE)]).says("verify.yaml:17: in ").says(" 1 warning\n");
}

#[test]
fn a_called_workflow_must_not_ask_for_the_caller_s_group() {
    let caller = workflow(&format!("{GROUP}\n{}", calling("build.yml", "${{ inputs.GERRIT_CHANGE_NUMBER }}")));
    let lint = |rest: &str| Project::new().reusable("build.yml", rest).lint(VERIFY, &caller);
    let held = "in .github/workflows/build.yml:2: the run already holds this concurrency group";
    lint("concurrency: ${{ github.workflow }}-${{ inputs.text }}").errs(17, held);
    lint("jobs: {a: {concurrency: {group: \"${{ format('{0}-{1}', github.workflow, inputs.text) }}\"}}}")
        .errs(17, held);
    lint("concurrency: build-${{ github.workflow }}-${{ inputs.text }}").is_clean();
    lint("concurrency: build-${{ github.ref }}")
        .warns(17, "in .github/workflows/build.yml:2: this concurrency group does not name the change");
    Project::new().lint(VERIFY, &workflow(&format!("{GROUP}\njobs:\n  a:\n    {GROUP}"))).errs(19, "the run already");
}

#[test]
fn checkouts_and_votes_are_followed_too() {
    let project = Project::new();
    project
        .reusable("build.yml", "jobs: {a: {steps: [{uses: actions/checkout@v4, with: {ref: '${{ inputs.text }}'}}]}}")
        .action("vote", "- {uses: lfit/gerrit-review-action@v1, with: {comment-only: '${{ inputs.text }}'}}");
    project.lint(VERIFY, &workflow(&calling("build.yml", "${{ inputs.GERRIT_REFSPEC }}"))).is_clean();
    project
        .lint(VERIFY, &workflow(&calling("build.yml", "main")))
        .errs(16, "in .github/workflows/build.yml:2: this checks out the branch");
    project.lint(VERIFY, &(job(&step("./vote", "false")) + "    if: always()")).warns(20, "with `always()`");
    project.lint(VERIFY, &(job(&step("./vote", "true")) + "    if: always()")).is_clean();
}

#[test]
fn a_called_workflow_must_not_be_named_like_a_started_one() {
    let name = "gerrit-verify-build.yml";
    Project::new()
        .reusable(name, "")
        .lint(VERIFY, &workflow(&calling(name, "")))
        .errs(16, &format!("in {}:1: by its name g2p starts this file too", path(name)));
}

#[test]
fn a_called_file_that_cannot_be_checked_is_named() {
    for caller in [VERIFY, "release.yml"] {
        Project::new()
            .action("a", "- a: b: c")
            .lint(caller, &job("- uses: ./a").replace("on:\n", "on:\n  push:\n"))
            .warns(20, "a/action.yml is not checked: line 5: not valid YAML");
    }
}

#[test]
fn a_comment_silences_in_the_action_or_at_the_call() {
    let (call, ignore) = (step("./a", COMMENT), " # g2p-lint: ignore comment-in-script");
    let lint = |there: &str, here: &str| {
        Project::new().action("a", &format!("{PASTE}{there}")).lint(HANDLER, &job(&format!("{call}{here}")))
    };
    lint(ignore, "").is_clean();
    lint("", ignore).is_clean();
    lint(" # g2p-lint: ignore comment", ignore).warns(19, "in a/action.yml:5: no finding is named `comment`");
}

#[test]
fn cycles_end_and_long_chains_are_followed() {
    let project = Project::new();
    // Each call doubles the text.
    let next = |n| step(&format!("./{n}"), "${{ inputs.text }} ${{ inputs.text }}");
    for n in 0..200 {
        project.action(&n.to_string(), &next(n + 1));
    }
    project.action("200", &format!("{PASTE}\n{}\n{}", next(0), next(200)));
    project.lint(HANDLER, &job(&step("./0", COMMENT))).errs(19, &pasted_in("200/action.yml:5"));
}

#[test]
fn calls_that_multiply_stop_at_the_limit() {
    let project = Project::new();
    for n in 0..40 {
        project.action(&n.to_string(), &format!("- uses: ./{}\n", n + 1).repeat(10));
    }
    let linted = project.lint(VERIFY, &job("- uses: ./0"));
    linted.warns(19, "in ").says("is not checked: the calls before it reach the limit of 8 MiB [not-followed]");
}
