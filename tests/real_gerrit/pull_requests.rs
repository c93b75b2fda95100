//! A project's ordinary `on: pull_request` workflow, really executed on each patch set.

use crate::harness::{Change, RealSite, act, patiently};
use crate::support::pulls::Pull;

const FILE: &str = ".github/workflows/ci.yml";
const WORKFLOW: &str = "\
on: pull_request
jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - run: sh sum.sh
";

/// The one that is open for the change's current patch set.
fn await_pull(real: &RealSite, change: &Change) -> Pull {
    let commit = change.commit();
    patiently("a pull request is opened", || {
        real.site.world.pulls().into_iter().find(|pull| pull.head == commit && !pull.is_closed)
    })
}

#[test]
fn an_unchanged_workflow_votes_an_edit_to_it_is_tested_and_a_conflict_is_told() {
    let real = RealSite::shared();
    real.configure("[project \"pulls/*\"]\nrun_as = pull_request\ntrusted_uploaders = dev\nexpect = build\n");
    let project = real.project("pulls/ci");
    project.land(&[(FILE, WORKFLOW), ("sum.sh", "true")]);
    project.commit("dev", &[("sum.sh", "echo checking 5; test $((2 + 2)) = 5")]);
    let change = project.upload("dev", "master");
    let output = act::execute_pull(&real, &await_pull(&real, &change));
    assert!(output.contains("checking 5"), "{output}");
    change.await_vote(-1);
    change.await_message("`build`: failed");

    let edited = format!("{WORKFLOW}      - run: echo the new step ran\n");
    change.amend(&[("sum.sh", "test $((2 + 2)) = 4"), (FILE, &edited)], "");
    let output = act::execute_pull(&real, &await_pull(&real, &change));
    assert!(output.contains("the new step ran"), "{output}");
    change.await_vote(1);

    project.land(&[("sum.sh", "echo another sum")]);
    let mirror = real.site.world.state().repos[&project.repo].clone();
    patiently("that is replicated", || mirror.git(&["show", "master:sum.sh"]).filter(|it| it.contains("another")));
    change.reply("rev", "recheck");
    change.await_message("conflict with the branch master");
    patiently("all is tidied up", || real.site.world.is_tidy().then_some(()));
    assert_eq!((change.vote(), change.runs().len()), (0, 0));
    assert_eq!(mirror.refs_starting_with("refs/heads/"), ["refs/heads/master"]);
}
