//! What holds across machines, and when one of them or the database fails.

use nix::sys::signal::Signal;

use crate::support::eventually;
use crate::support::home::{INI, STATE};
use crate::support::postgres::{PASSWORD, Postgres, sql};
use crate::support::server::Answer;
use crate::support::site::{Site, run, signal, suspend};
use crate::support::webhook::{LISTEN, Listener};
use crate::{primaries, start_worker, voting};

/// Stops a worker at a moment when it is in no transaction.
fn freeze(node: &Site, worker: i32) {
    let open = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'g2p' AND state != 'idle'";
    eventually("it is frozen between transactions", || {
        signal(worker, Signal::SIGCONT);
        suspend(worker);
        (sql(node.database.as_ref().unwrap(), open) == "0").then_some(())
    });
}

#[test]
fn a_node_that_cannot_write_its_inbox_still_tells_the_others() {
    let server = Postgres::start("", &[]);
    let [a, b] = primaries(&server, "");
    b.created(b.change()).by_gerrit();
    b.world.await_runs(1);
    a.home.write(&format!("{STATE}/inbox/in the way"), "");
    let change = a.change();
    run(&mut a.created(change).gerrit_command()).exits(0).says("through the shared store");
    a.world.await_runs(2);
    a.world.finish("", "success");
    b.await_vote(change, 1);
}

#[test]
fn cancelling_cooldowns_and_every_command_work_across_nodes() {
    let server = Postgres::start("", &[]);
    let [a, b] = primaries(&server, "");
    let change = a.change();
    a.created(change).by_gerrit();
    a.world.await_runs(1);
    b.upload(change).by_gerrit();
    a.await_log("ended: cancelled");
    for node in [&a, &b] {
        node.comment(change, "gha-run perf").by_gerrit();
    }
    a.world.await_review("in cooldown");
    a.world.await_runs(3);
    a.world.finish("", "failure");
    a.await_vote(change, -1);

    let c = a.node();
    c.configure(&voting(""));
    c.g2p(&["log", "101"]).says("patchset-created 101/1").says("patchset-created 101/2");
    c.g2p(&["checks", "101"]).says("vote: Verified-1");
    c.g2p(&["dispatch", "101", "--dry-run"]).exits(0).says("would start");
    c.g2p(&["catch-up", "--since", "1h"]).exits(0).says("0 missing");
    c.g2p(&["doctor"]).says("PostgreSQL at 127.0.0.1").says("is alive").never_says(PASSWORD);
    c.g2p(&["rerun", "101"]).exits(0);
    c.world.await_runs(4);
    c.world.finish("", "success");
    c.await_vote(change, 1);
    assert_eq!((c.world.runs().len(), c.status()["nodes"].as_array().unwrap().len()), (4, 3));
    assert!([a, b, c].iter().all(|node| !node.home.path(STATE).join("state.db").exists()));
}

#[test]
fn pacing_and_the_order_of_merges_hold_across_nodes() {
    let server = Postgres::start("", &[]);
    let nodes: [Site; 3] = primaries(&server, "starts_per_hour = 5");
    nodes[0].world.state().round_trip = std::time::Duration::from_millis(100);
    for node in nodes.iter().cycle().take(9) {
        node.merge(node.change()).by_gerrit();
        node.g2p(&["log"]).exits(0);
    }
    nodes[0].await_log("holding back until");
    let order: Vec<_> = nodes[0].world.runs().iter().map(|run| run.input("CHANGE_NUMBER").to_owned()).collect();
    assert_eq!(order, ["101", "102", "103", "104", "105"]);
}

#[test]
fn a_dead_workers_job_is_taken_over_and_its_node_is_missed() {
    let server = Postgres::start("", &[]);
    let [a, b] = primaries(&server, "timeout = 1h");
    a.world.misbehave("dispatches", 1, Answer::Hang, true);
    let change = a.change();
    a.created(change).by_gerrit();
    a.world.await_runs(1);
    a.kill_workers();
    start_worker(&b);
    b.world.finish("", "success");
    b.await_vote(change, 1);
    assert_eq!(b.world.runs().len(), 1);
    b.g2p(&["status"]).exits(1).says("has been silent since");

    signal(start_worker(&a), Signal::SIGTERM);
    eventually("a worker that was stopped is not missed", || {
        let status = b.status();
        (status["healthy"] == true && status["nodes"].as_array()?.len() == 1).then_some(())
    });
}

#[test]
fn a_worker_that_wakes_with_an_old_vote_leaves_the_right_one() {
    let server = Postgres::start("", &[]);
    let [a, b] = primaries(&server, "");
    let change = a.change();
    a.world.misbehave("POST /gerrit.*/review", 1, Answer::Reset, true);
    a.created(change).by_gerrit();
    a.await_log("had arrived after all");
    a.world.misbehave("POST /gerrit.*/review", 1, Answer::Hang, false);
    a.world.finish("", "success");
    a.world.await_requests("POST /gerrit.*/review", 2);
    let frozen = start_worker(&a);
    freeze(&a, frozen);

    b.comment(change, "recheck").by_gerrit();
    b.world.await_runs(2);
    b.world.finish("", "failure");
    b.await_vote(change, -1);
    b.settle();
    // Its request gets through at last.
    b.world.edit_change(change, |change| change.votes.extend([(1, 1)]));
    signal(frozen, Signal::SIGCONT);
    b.await_vote(change, -1);
    eventually("it is back", || (b.status()["healthy"] == true).then_some(()));
    assert_eq!(b.world.runs().len(), 2);
}

#[test]
fn a_transaction_that_is_left_open_holds_the_others_up_only_for_a_while() {
    let server = Postgres::start("", &[]);
    let [a, b] = primaries(&server, "");
    let (database, frozen) = (a.database.clone().unwrap(), start_worker(&a));
    let change = a.change();
    a.created(change).by_gerrit();
    let holding = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND granted";
    eventually("it is frozen with the project's lock", || {
        signal(frozen, Signal::SIGCONT);
        std::thread::sleep(std::time::Duration::from_millis(fastrand::u64(1..20)));
        suspend(frozen);
        if a.world.runs().len() < 20 {
            a.created(a.change()).by_gerrit();
        }
        (sql(&database, holding) == "1").then_some(())
    });
    let later = b.change();
    b.created(later).by_gerrit();
    eventually("the later change starts", || {
        b.world.runs().into_iter().find(|run| run.input("CHANGE_NUMBER") == later.to_string())
    });
}

#[test]
fn an_outage_of_the_database_troubles_no_hook_and_loses_nothing() {
    let server = Postgres::start("", &[]);
    let [running, fresh] = primaries(&server, "[gerrit]\nurl = @URL@/gerrit");
    start_worker(&running);
    server.down();
    for node in [&running, &fresh].repeat(3) {
        assert_eq!(node.created(node.change()).by_gerrit().text(), "");
    }
    fresh.g2p(&["status"]).exits(1).says("events wait in each machine's inbox").never_says(PASSWORD);
    fresh.g2p(&["dispatch", "101"]).exits(1).says("cannot use the store");
    assert!(running.world.runs().is_empty());
    server.up();
    running.world.await_runs(6);
    running.settle();
    assert_eq!(running.world.runs().len(), 6);
}

#[test]
fn a_node_never_falls_back_to_a_store_of_its_own() {
    let server = Postgres::start("", &[]);
    let [node] = primaries(&server, "");
    start_worker(&node);
    let whole = node.home.read(INI);
    for (broken, words) in [("", "is empty"), (whole.split("[store]").next().unwrap(), "has no `url`")] {
        node.kill_workers();
        node.home.write(INI, broken);
        node.created(node.change()).by_gerrit();
        node.g2p(&["status"]).exits(1).says(words);
    }
    node.home.write(INI, whole);
    node.world.await_runs(2);
    assert!(!node.home.path(STATE).join("state.db").exists());
}

#[test]
fn nodes_that_start_together_make_the_tables_once() {
    let server = Postgres::start("", &[]);
    for _ in 0..3 {
        let nodes: [Site; 6] = primaries(&server, "");
        std::thread::scope(|scope| {
            for node in &nodes {
                scope.spawn(|| node.g2p(&["status"]).exits(0).code);
            }
        });
    }
    let [node] = primaries(&server, "");
    node.status();
    sql(node.database.as_ref().unwrap(), "UPDATE g2p.format SET version = 99");
    node.g2p(&["status"]).exits(1).says("from a later release");
}

#[test]
fn a_job_that_is_run_again_during_an_outage_of_the_database_changes_the_vote_afterwards() {
    let server = Postgres::start("", &[]);
    let [node] = primaries(&server, LISTEN);
    let change = node.change();
    node.created(change).by_gerrit();
    node.world.await_runs(1);
    node.world.finish("", "success");
    node.await_vote(change, 1);
    let listener = Listener::of(&node);
    assert_eq!(listener.get("/healthz").status, 200);

    server.down();
    let run = {
        let run = &mut node.world.state().runs[0];
        run.run_again();
        run.conclusion = Some("failure");
        run.clone()
    };
    listener.tell(&run);
    eventually("monitoring sees the outage", || (listener.get("/healthz").status == 503).then_some(()));
    server.up();
    node.await_vote(change, -1);
}

#[test]
fn a_node_with_poorer_settings_leaves_the_work_to_the_others_and_is_named() {
    let server = Postgres::start("", &[]);
    let [sound, poor] = primaries(&server, "");
    let (_, whole) = (start_worker(&sound), poor.home.read(INI));
    start_worker(&poor);
    for (count, spoilt) in [(1, whole.replace("vote = Verified", "")), (2, String::new())] {
        poor.home.write(INI, spoilt);
        let change = poor.change();
        poor.created(change).by_gerrit();
        poor.world.await_runs(count);
        poor.world.finish("", "failure");
        poor.await_vote(change, -1);
        sound.g2p(&["status"]).exits(1).says("until then it takes no jobs");
    }
}

#[test]
fn what_a_node_without_the_label_did_alone_is_voted_on_when_another_is_back() {
    let server = Postgres::start("", &[]);
    let [sound, poor] = primaries(&server, "");
    let change = sound.change();
    sound.created(change).by_gerrit();
    sound.world.await_runs(1);
    sound.world.finish("", "success");
    sound.await_vote(change, 1);
    sound.settle();
    signal(start_worker(&sound), Signal::SIGTERM);

    poor.home.write(INI, poor.home.read(INI).replace("vote = Verified", ""));
    poor.comment(change, "recheck").by_gerrit();
    poor.world.await_runs(2);
    poor.world.finish("", "failure");
    poor.await_log("ended: failed");
    start_worker(&sound);
    sound.await_vote(change, -1);
}
