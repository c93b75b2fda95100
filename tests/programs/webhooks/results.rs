//! What a platform's webhook does to the vote. Polling is too slow here to bring anything.

use std::time::Duration;

use crate::reports::reporting;
use crate::support::eventually;
use crate::support::server::{Answer, Response};
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO, Site};
use crate::support::webhook::{LISTEN, Listener, github_event};
use crate::support::world::Run;
use crate::votes::{VOTE, summary};

const LOOKS: &str = "GET .*/(runs|pipelines)/1$";

/// Change 101 with its one run going.
struct Watched {
    site: Site,
    listener: Listener,
}

impl Watched {
    fn on_github() -> Self {
        Self::start(reporting(&["gerrit-verify.yaml"], &format!("{VOTE}poll_interval = 1h\n{LISTEN}")))
    }

    fn on_gitlab() -> Self {
        let site = reporting(&[], &format!("{VOTE}poll_interval = 1h\n{LISTEN}"));
        site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
        site.replicate(GITLAB_REMOTE);
        Self::start(site)
    }

    fn start(site: Site) -> Self {
        site.created(site.change()).by_gerrit();
        site.world.await_review("CI for");
        Self { listener: Listener::of(&site), site }
    }

    fn run(&self) -> Run {
        self.site.world.runs().remove(0)
    }

    fn change_run(&self, edit: impl FnOnce(&mut Run)) {
        edit(&mut self.site.world.state().runs[0]);
        self.listener.tell(&self.run());
    }

    fn end(&self, conclusion: &'static str) {
        self.change_run(|run| run.conclusion = Some(conclusion));
    }

    /// Has the first run pass in a new round.
    fn pass_again(&self) {
        self.change_run(Run::run_again);
        self.end("success");
    }

    fn await_following(&self, count: u32) {
        eventually("the looks are done", || (self.site.status()["queue"]["following"] == count).then_some(()));
        self.site.settle();
    }

    /// The next look at the run is answered with this.
    fn answer_once(&self, run: &Run) {
        let event: serde_json::Value = serde_json::from_str(&github_event(run)).unwrap();
        self.site.world.misbehave(LOOKS, 1, Answer::With(Response::new(200, &event["workflow_run"])), false);
    }
}

#[test]
fn a_run_that_is_run_again_loses_its_vote_and_earns_a_new_one() {
    for (watched, failure) in [(Watched::on_github(), "failure"), (Watched::on_gitlab(), "failed")] {
        let site = &watched.site;
        site.world.state().runs[0].failed_jobs = vec!["flaky".into()];
        watched.end(failure);
        assert!(summary(site, 1).contains("flaky"));
        watched.change_run(Run::run_again);
        site.await_vote(101, 0);
        watched.end("success");
        let told = summary(site, 2);
        assert!(told.contains(": passed") && !told.contains("flaky"), "{told}");

        // The webhooks of a round's start may be lost, and its result may be the same.
        for (conclusion, count) in [(failure, 3), (failure, 4)] {
            site.world.state().runs[0].run_again();
            watched.end(conclusion);
            assert!(summary(site, count).contains(": failed"));
        }
        assert_eq!(site.world.votes(), [-1, 0, 1, -1]);
    }
}

#[test]
fn a_body_is_not_believed_and_a_repeated_webhook_changes_nothing() {
    let watched = Watched::on_github();
    let (site, running) = (&watched.site, watched.run());
    watched.listener.tell(&Run { conclusion: Some("success"), ..running.clone() });
    site.world.await_requests(LOOKS, 1);
    // The API may lag behind the webhook, so it is soon asked again.
    site.world.finish("verify", "failure");
    summary(site, 1);
    for told in [watched.run(), running.clone(), Run { conclusion: Some("success"), reruns: 1, ..running }] {
        let looks = site.world.seen(LOOKS).len();
        watched.listener.tell(&told);
        site.world.await_requests(LOOKS, looks + 1);
        watched.await_following(0);
    }
    site.world.fail(LOOKS, 403);
    watched.listener.tell(&watched.run());
    site.await_log("keeping the earlier result");
    assert_eq!((site.world.votes(), site.world.messages().iter().filter(|it| !it.is_empty()).count()), (vec![-1], 2));
}

#[test]
fn an_answer_that_was_asked_for_before_a_hint_does_not_count() {
    let watched = Watched::on_github();
    watched.site.world.state().round_trip = Duration::from_secs(4);
    watched.end("success");
    // The answer, a pass, is on its way back.
    watched.site.world.await_requests(LOOKS, 1);
    watched.site.world.state().round_trip = Duration::ZERO;
    watched.site.world.state().runs[0].run_again();
    watched.end("failure");
    summary(&watched.site, 1);
    assert_eq!(watched.site.world.votes(), [-1]);
}

#[test]
fn an_answer_about_the_round_before_brings_no_plus_back() {
    let watched = Watched::on_github();
    watched.end("success");
    summary(&watched.site, 1);
    let passed = watched.run();
    watched.change_run(Run::run_again);
    watched.site.await_vote(101, 0);
    watched.answer_once(&passed);
    watched.end("failure");
    summary(&watched.site, 2);
    assert_eq!(watched.site.world.votes(), [1, 0, -1]);
}

#[test]
fn a_run_that_we_cancelled_cannot_be_brought_back() {
    let watched = Watched::on_github();
    let site = &watched.site;
    site.comment(101, "recheck").by_gerrit();
    site.world.await_runs(2);
    site.await_log("cancelled gerrit-verify.yaml");
    site.world.state().runs[1].conclusion = Some("failure");
    watched.listener.tell(&site.world.runs()[1]);
    site.await_vote(101, -1);
    watched.pass_again();
    site.settle();
    assert_eq!(site.world.votes(), [-1]);
}

#[test]
fn only_the_latest_run_of_an_open_changes_current_patch_set_is_followed_again() {
    let replacements: [fn(&Site); 4] = [
        |site| drop(site.comment(101, "recheck").by_gerrit()),
        |site| drop(site.upload(101).by_gerrit()),
        |site| drop(site.abandon(101).by_gerrit()),
        |site| {
            site.world.edit_change(101, |change| change.branch = "stable".into());
            site.comment(101, "recheck").by_gerrit();
        },
    ];
    for replace in replacements {
        let watched = Watched::on_github();
        let site = &watched.site;
        watched.end("failure");
        summary(site, 1);
        replace(site);
        site.settle();
        let looks = site.world.seen(LOOKS).len();
        watched.pass_again();
        watched.await_following(site.world.runs().len() as u32 - 1);
        assert_eq!(site.world.seen(LOOKS).len(), looks);
        assert!(!site.world.votes().contains(&1));
    }
}
