//! Kills, refusals and limits.

use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use crate::harness::RealSite;
use crate::harness::pulls::{BOTH, Platform};
use crate::support::home::{Ran, STATE, program};
use crate::support::imports::MEMBER;
use crate::support::server::Answer;

#[test]
fn a_kill_before_the_comment_and_a_lost_reply_to_it_double_nothing() {
    let real = RealSite::shared();
    for platform in BOTH {
        let (hub, world) = (real.hub("import/kill", platform, ""), &real.site.world);
        hub.commit("one", "Add one");
        let pull = hub.open(MEMBER);
        let comment = format!("POST .*/{}/(comments|notes)", pull.number);
        world.misbehave(&comment, 1, Answer::Hang, false);
        let mut command = real.site.command(program("g2p"));
        let mut first = command.args(["import", &pull.url()]).stdout(Stdio::null()).spawn().unwrap();
        world.await_requests(&comment, 1);
        first.kill().unwrap();
        first.wait().unwrap();
        assert_eq!((hub.states(), pull.comment()), (vec!["NEW 1".to_owned()], String::new()));

        world.misbehave(&comment, 1, Answer::Reset, true);
        pull.import(&[]).exits(1).says("no reply");
        pull.import(&[]).exits(0).never_says("done: push").never_says("write our comment");
        assert_eq!(hub.states(), ["NEW 1"]);
        pull.assert_comment("in review");
    }
}

#[test]
fn gerrits_refusals_are_explained_on_the_pull_request() {
    let real = RealSite::shared();
    let hub = real.hub("import/refused", Platform::GitHub, "");
    let admin = real.rest("admin");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    admin.put(&hub.project.path("config"), json!({"use_signed_off_by": "TRUE", "max_object_size_limit": "2k"}));
    pull.import(&[]).exits(1).says("refused:");
    pull.assert_comment("git commit --amend --signoff");

    let signed = "Add one\n\nSigned-off-by: Visitor <visitor@example.org>";
    hub.git(&["commit", "--amend", "--message", signed]);
    let small = hub.git(&["rev-parse", "HEAD"]);
    hub.project.commit("dev", &[("big", &"x".repeat(3000))]);
    pull.push();
    pull.import(&[]).exits(1);
    pull.assert_comment("A file is larger than Gerrit allows.");

    hub.git(&["checkout", &small]);
    pull.push();
    let block = |git_ref: &str, permission: &str| json!({git_ref: {"permissions": {permission: {"rules": {"global:Registered-Users": {"action": "BLOCK"}}}}}});
    for (git_ref, permission, cure) in
        [("refs/heads/*", "forgeAuthor", "Forge Author"), ("refs/for/refs/heads/*", "push", "Push on refs/for/")]
    {
        admin.post(&hub.project.path("access"), json!({"add": block(git_ref, permission)}));
        pull.import(&[]).exits(1).says(cure);
        pull.assert_comment("Nothing is wrong on your side");
        admin.post(&hub.project.path("access"), json!({"remove": block(git_ref, permission)}));
    }
    pull.import(&[]).exits(0);
    assert!(!pull.comment().contains("not in Gerrit"));

    hub.configure("import = true");
    admin.post(&hub.project.path("access"), json!({"add": block("refs/for/*", "push")}));
    real.site.g2p(&["doctor", &hub.project.name]).exits(1).says("may not upload changes");
}

#[test]
fn what_cannot_be_imported_is_refused_clearly() {
    let real = RealSite::shared();
    let hub = real.hub("import/limits", Platform::GitHub, "import_message = pull_request");
    let empty = hub.open(MEMBER);
    empty.import(&[]).exits(1).says("changes nothing");

    hub.commit("one", "Add one");
    let pull = hub.open_with(MEMBER, |pull| pull.body = "x".repeat(300_000));
    pull.import(&[]).exits(1).says("256 KiB");
    hub.project.branch("master%submit");
    for branch in ["gone", "master%submit"] {
        pull.edit(|pull| (pull.body, pull.base_branch) = (String::new(), branch.into()));
        pull.import(&[]).exits(1).says(&format!("no branch `{branch}`"));
    }

    pull.edit(|pull| pull.base_branch = "master".into());
    hub.git(&["checkout", "--orphan", "other"]);
    hub.commit("two", "Begin anew");
    pull.push();
    pull.import(&[]).exits(1).says("shares no history");

    hub.project.check_out("master");
    let mut noise = vec![0; 101 << 20];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    real.site.home.write(&format!("clones/{}/noise", hub.project.repo), noise);
    hub.git(&["config", "core.compression", "0"]);
    hub.git(&["config", "core.bigFileThreshold", "1m"]);
    hub.commit("three", "Add noise");
    pull.push();
    pull.import(&[]).exits(1).says("100 MiB");
    pull.assert_comment("100 MiB");
    assert!(hub.states().is_empty());
    let used = Ran::of(real.site.command("du").arg("-sm").arg(real.site.home.path(STATE).join("imports"))).stdout;
    assert!(used.split('\t').next().unwrap().parse::<u32>().unwrap() < 10, "{used}");
}

#[test]
fn git_gets_no_secret_in_an_argument_or_a_file_and_none_of_the_users_settings() {
    let real = RealSite::shared();
    let (hub, home) = (real.hub("import/secrets", Platform::GitHub, ""), &real.site.home);
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    let script = |path: &str, text: String| {
        std::fs::set_permissions(home.write(path, text), std::fs::Permissions::from_mode(0o755)).unwrap();
    };
    let (path, calls) = (std::env::var("PATH").unwrap(), home.path("git-calls"));
    script("spy/git", format!("#!/bin/sh\necho \"$*\" >>{}\nPATH='{path}' exec git \"$@\"\n", calls.display()));
    script("spy/xdg/hooks/pre-push", "#!/bin/sh\nexit 1\n".into());
    home.write("spy/xdg/.gitconfig", format!("[core]\nhooksPath = {}\n", home.path("spy/xdg/hooks").display()));
    let mut command = real.site.command(program("g2p"));
    command.env("PATH", format!("{}:{path}", home.path("spy").display())).env("HOME", home.path("spy/xdg"));
    Ran::of(command.args(["import", &pull.url()])).exits(0);

    assert!(home.read("git-calls").contains("refs/for/master"));
    for secret in ["gerrit-password".to_owned(), STANDARD.encode("ci:gerrit-password")] {
        Ran::of(real.site.command("grep").args(["-r", &secret]).arg(&calls).arg(home.path(STATE))).exits(1);
    }
}
