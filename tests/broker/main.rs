//! The worker as a reader of a real RabbitMQ. `.ci/broker` installs the broker and runs this.

#[path = "../support/mod.rs"]
mod support;

use std::process::{Child, Stdio};

use nix::sys::signal::Signal;
use serde_json::Value;
use support::broker::{Broker, PASSWORD};
use support::eventually;
use support::home::{STATE, program};
use support::site::{Site, run, signal, suspend};

/// One broker serves them all, since it takes a while to start.
#[test]
fn with_a_real_broker() {
    let mut broker = Broker::start();
    let listening = broker.listens_on();
    let is_loopback =
        |address: &String| ["0100007F:", "00000000000000000000000001000000:"].iter().any(|it| address.starts_with(it));
    assert!(listening.len() >= 4 && listening.iter().all(is_loopback), "{listening:?}");

    each_event_counts_once_and_a_bad_one_stops_nothing(&broker);
    nothing_is_acknowledged_before_the_store_has_it(&broker);
    a_second_node_takes_over_from_a_frozen_one(&broker);
    doctor_tells_what_is_wrong_without_the_password(&broker);
    a_restart_of_the_broker_loses_nothing(&mut broker);
}

fn configure(site: &Site, url: &str, queue: &str, extra: &str) {
    let events = format!("[events]\namqp_url = {url}\namqp_queue = {queue}\n{extra}");
    site.configure(&format!(
        "[gerrit]\nurl = @URL@/gerrit\n[chatops]\ncooldown = 0\n[logging]\nlevel = debug\n{events}"
    ));
}

/// It has an ini file and a replication.config, and nothing else of Gerrit's.
fn site(broker: &Broker, queue: &str) -> Site {
    let site = Site::with(&["gerrit-verify.yaml"]);
    configure(&site, &broker.url(), queue, "");
    site
}

struct Worker(Child);

impl Worker {
    fn start(site: &Site, broker: &Broker) -> Self {
        let mut worker = site.command(program("g2p"));
        let worker = Self(
            worker.arg("worker").env("SSL_CERT_FILE", broker.certificate()).stderr(Stdio::null()).spawn().unwrap(),
        );
        site.await_source(true);
        worker
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn uploads(site: &Site, count: usize) -> Vec<Value> {
    (0..count).map(|_| site.event_json("patchset-created", site.change())).collect()
}

#[track_caller]
fn await_exactly(site: &Site, runs: usize) {
    site.world.await_runs(runs);
    site.settle();
    assert_eq!(site.world.runs().len(), runs);
}

#[track_caller]
fn await_queue(broker: &Broker, queue: &str, messages_and_readers: (u32, u32)) {
    let what = format!("the queue has {messages_and_readers:?}");
    eventually(&what, || (broker.messages_and_readers(queue) == messages_and_readers).then_some(()));
}

fn each_event_counts_once_and_a_bad_one_stops_nothing(broker: &Broker) {
    let site = site(broker, "once");
    configure(&site, &format!("amqps://ci:{PASSWORD}@127.0.0.1:{}", broker.tls_port), "once", "");
    let worker = Worker::start(&site, broker);
    let upload = uploads(&site, 1).remove(0).to_string();
    broker.publish(["not JSON", &"x".repeat(2_000_000), r#"{"type":"ref-updated"}"#, &upload, &upload]).unwrap();
    await_exactly(&site, 1);

    let mut recheck = site.comment_json(101, "recheck");
    broker.publish([&recheck, &recheck]).unwrap();
    await_exactly(&site, 2);
    recheck["eventCreatedOn"] = (recheck["eventCreatedOn"].as_i64().unwrap() + 1).into();
    broker.publish([&recheck]).unwrap();
    await_exactly(&site, 3);
    site.g2p(&["status"]).exits(1).says("inbox.rejected").says("amqp queue once on 127.0.0.1").never_says(PASSWORD);

    drop(worker);
    await_queue(broker, "once", (0, 0));
    for file in std::fs::read_dir(site.home.path(STATE)).unwrap().map(|file| file.unwrap().path()) {
        let holds_password =
            file.is_file() && String::from_utf8_lossy(&std::fs::read(&file).unwrap()).contains(PASSWORD);
        assert!(!holds_password, "{file:?}");
    }
}

fn nothing_is_acknowledged_before_the_store_has_it(broker: &Broker) {
    let site = site(broker, "killed");
    let worker = Worker::start(&site, broker);
    let store = site.store();
    store.execute_batch("BEGIN IMMEDIATE").unwrap();
    broker.publish(uploads(&site, 5)).unwrap();
    await_queue(broker, "killed", (0, 1));
    drop(worker);
    store.execute_batch("COMMIT").unwrap();
    await_queue(broker, "killed", (5, 0));
    site.g2p(&["status"]).exits(1).says("no worker reads it");

    let _worker = Worker::start(&site, broker);
    await_exactly(&site, 5);
}

fn a_second_node_takes_over_from_a_frozen_one(broker: &Broker) {
    let (first, second) = (site(broker, "shared"), site(broker, "shared"));
    configure(&first, &format!("{}?heartbeat=2", broker.url()), "shared", "");
    let (frozen, _other) = (Worker::start(&first, broker), Worker::start(&second, broker));
    suspend(frozen.0.id() as i32);
    broker.publish(uploads(&second, 3)).unwrap();
    await_exactly(&second, 3);
}

fn doctor_tells_what_is_wrong_without_the_password(broker: &Broker) {
    let site = site(broker, "doctor");
    let doctor = |url: &str, extra: &str, words: &str| {
        configure(&site, url, "doctor", extra);
        run(site.command(program("g2p")).arg("doctor")).says(words).never_says(PASSWORD);
    };
    doctor(&broker.url(), "", "has the exchange gerrit.publish");
    doctor(&broker.url(), "amqp_exchange = other", "correct `amqp_exchange`");
    doctor(&broker.url().replace("ci:", "nobody:"), "", "correct the user, password");
    doctor(&format!("amqps://ci:{PASSWORD}@127.0.0.1:{}", broker.tls_port), "", "trust its authority");
}

fn a_restart_of_the_broker_loses_nothing(broker: &mut Broker) {
    let site = site(broker, "restart");
    let worker = Worker::start(&site, broker);
    suspend(worker.0.id() as i32);
    broker.publish(uploads(&site, 3)).unwrap();
    broker.kill();
    signal(worker.0.id() as i32, Signal::SIGCONT);
    site.await_source(false);
    site.g2p(&["status"]).exits(1).says("amqp queue restart").never_says(PASSWORD);

    broker.resume();
    broker.publish(uploads(&site, 2)).unwrap();
    site.await_source(true);
    await_exactly(&site, 5);
    site.g2p(&["status"]).exits(0);
    drop(worker);
    await_queue(broker, "restart", (0, 0));
}
