//! The whole way, with nothing pretended in the job: `act` executes the shipped workflows on the patch set.

use crate::harness::{Project, RealSite, WORKFLOWS, act};

const MAKEFILE: &str = "test:\n\tsh sum.sh\nperftest:\n\t@echo measured $$NIC with $$DRV on $$(cat model)\n";

fn project_with_a_build<'a>(real: &'a RealSite, name: &str) -> Project<'a> {
    let project = real.project(name);
    let workflows = WORKFLOWS.map(|(file, text)| (format!(".github/workflows/{file}"), text));
    let mut files = vec![("Makefile", MAKEFILE), ("sum.sh", "true"), ("model", "the branch")];
    files.extend(workflows.iter().map(|(path, text)| (path.as_str(), *text)));
    project.land(&files);
    project
}

#[test]
fn a_patch_set_that_breaks_the_build_gets_minus_one_and_its_fix_plus_one() {
    let real = RealSite::shared();
    let project = project_with_a_build(&real, "jobs/build");
    project.commit("dev", &[("sum.sh", "echo checking 5; test $((2 + 2)) = 5")]);
    let change = project.upload("dev", "master");
    let output = act::execute(&real, &change.await_run(1));
    assert!(output.contains("checking 5"), "{output}");
    change.await_vote(-1);
    change.await_message("`build`");

    change.amend(&[("sum.sh", "echo checking 4; test $((2 + 2)) = 4")], "");
    let output = act::execute(&real, &change.await_run(2));
    assert!(output.contains("checking 4"), "{output}");
    change.await_vote(1);
}

#[test]
fn a_command_reaches_the_build_with_its_parameters_and_is_answered_without_a_vote() {
    let real = RealSite::shared();
    let project = project_with_a_build(&real, "jobs/perftest");
    project.commit("dev", &[("model", "the patch set")]);
    let change = project.upload("dev", "master");
    act::execute(&real, &change.await_run(1));
    change.await_vote(1);

    change.reply("rev", "gha-run perftest nic=intel-e810cq drv=avf");
    let output = act::execute(&real, &change.await_run(2));
    assert!(output.contains("measured intel-e810cq with avf on the patch set"), "{output}");
    change.await_message("`gerrit-comment-handler.yaml`: passed");

    // The handler knows no such name, so this run fails.
    change.reply("rev", "gha-run soak");
    act::execute(&real, &change.await_run(3));
    change.await_message("`parse`");
    real.settle();
    assert_eq!(change.vote(), 1);
}
