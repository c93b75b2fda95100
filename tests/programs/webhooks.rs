//! The listener: who may post, its limits, and monitoring.

mod results;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use crate::support::eventually;
use crate::support::home::STATE;
use crate::support::site::Site;
use crate::support::webhook::{LISTEN, Listener, SECRET, Service, signature};
use crate::support::world::{TOKEN, commit};

const ANONYMOUS: &str = "Host: g2p";

fn serving(settings: &str) -> (Site, Service) {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure(settings);
    let service = Service::start(&site);
    (site, service)
}

#[test]
fn the_secret_is_checked_before_the_body_is_read_as_json() {
    let (site, _service) = serving(LISTEN);
    let listener = Listener::of(&site);
    let basic = |password: &str| format!("Authorization: Basic {}", STANDARD.encode(format!("gerrit:{password}")));
    let (right, token) = (signature(SECRET, "{"), format!("X-Gitlab-Token: {SECRET}"));
    for (target, header) in [
        ("/github", ANONYMOUS),
        ("/github", &signature("wrong", "{")),
        ("/github", &signature(SECRET, "{}")),
        ("/github", &right[..right.len() - 1]),
        ("/github", &right[..right.len() - 2]),
        ("/github", "X-Hub-Signature-256: sha256="),
        ("/github", &token),
        ("/gitlab", ANONYMOUS),
        ("/gitlab", "X-Gitlab-Token: "),
        ("/gitlab", &token[..token.len() - 1]),
        ("/gitlab", &format!("{token}x")),
        ("/gerrit", ANONYMOUS),
        ("/gerrit?token=", ANONYMOUS),
        ("/gerrit?token=wrong", &basic("wrong")),
    ] {
        assert_eq!(listener.post(target, header, "{").status, 401, "{target} {header}");
    }
    assert!(site.status()["healthy"] == true, "nothing was set aside");
    assert!(listener.post("/gerrit", ANONYMOUS, "{").text.contains("www-authenticate: Basic"));
    for (target, header) in [
        ("/github", &*right),
        ("/gitlab", &token),
        ("/gerrit", &basic(SECRET)),
        (&format!("/gerrit?token={SECRET}"), ANONYMOUS),
        (&format!("/gerrit?a=b&token={}", SECRET.replace('+', "%2B")), ANONYMOUS),
    ] {
        assert_eq!(listener.post(target, header, "{").status, 400, "{target}");
    }

    for body in [r#"{"zen": "ping"}"#, r#"{"workflow_run": {"id": 18446744073709551615}}"#, "payload=%7B%7D"] {
        assert_eq!(listener.post("/github", &signature(SECRET, body), body).status, 200, "{body}");
    }
    assert_eq!(listener.post("/gitlab", &token, r#"{"object_kind": "note", "object_attributes": {}}"#).status, 200);
    assert_eq!([listener.get("/github").status, listener.get("/").status], [405, 404]);
    for file in site.home.path(STATE).read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|it| it.is_file()) {
        assert!(!String::from_utf8_lossy(&std::fs::read(&file).unwrap()).contains(SECRET), "{}", file.display());
    }
}

#[test]
fn an_event_that_gerrit_posts_twice_starts_one_run() {
    let (site, _service) = serving(&format!("{LISTEN}\n[gerrit]\nurl = @URL@/gerrit"));
    let (listener, number) = (Listener::of(&site), site.change());
    let (person, triplet) = (json!({"username": "dev"}), site.world.state().changes[&number].triplet());
    let event = json!({
        "type": "patchset-created",
        "eventCreatedOn": chrono::Utc::now().timestamp(),
        "uploader": person,
        "change": {"project": "tools/widget", "branch": "main", "id": triplet.rsplit('~').next(), "number": number,
                   "url": site.link(number), "owner": person},
        "patchSet": {"number": 1, "revision": commit(number, 1), "kind": "REWORK", "uploader": person},
    });
    for _ in 0..2 {
        assert_eq!(listener.post(&format!("/gerrit?token={SECRET}"), ANONYMOUS, &event.to_string()).status, 202);
        site.world.await_runs(1);
        site.settle();
    }
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn size_time_and_connections_are_limited() {
    let (site, _service) = serving(LISTEN);
    let listener = Listener::of(&site);
    let body = " ".repeat(2 * 1024 * 1024 - 2) + "{}";
    assert_eq!(listener.post("/github", &signature(SECRET, &body), &body).status, 200);
    let body = body + " ";
    assert_eq!(listener.post("/github", &signature(SECRET, &body), &body).status, 413);
    let chunked = format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n", body.len());
    assert_eq!(listener.send(&format!("POST /github HTTP/1.1\r\n{chunked}")).status, 413);
    assert_eq!(listener.post("/github", &format!("Host: {}", "x".repeat(17_000)), "").status, 431);

    let deep = "{\"a\":".repeat(400_000);
    assert_eq!(listener.post("/github", &signature(SECRET, &deep), &deep).status, 400);
    let crumbs =
        format!("Transfer-Encoding: chunked\r\n\r\n{}1\r\n{{\r\n1\r\n}}\r\n0\r\n\r\n", "1\r\n \r\n".repeat(10_000));
    let signed = signature(SECRET, &(" ".repeat(10_000) + "{}"));
    assert_eq!(listener.send(&format!("POST /github HTTP/1.1\r\n{signed}\r\n{crumbs}")).status, 200);

    let mut idle: Vec<TcpStream> = (0..64).map(|_| listener.connect()).collect();
    idle[0].write_all(b"POST /github HTTP/1.1\r\nContent-Length: 9\r\n\r\n{").unwrap();
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);
    // Its turn comes only when an idle one has been thrown out.
    assert_eq!(listener.get("/healthz").status, 200);
    let is_closed = |stream: &mut TcpStream| stream.set_nonblocking(true).is_ok() && stream.read(&mut [0]).is_ok();
    assert!(idle.iter_mut().any(is_closed));
    eventually("all are thrown out", || idle.iter_mut().all(is_closed).then_some(()));
}

#[test]
fn metrics_are_those_of_status() {
    let (site, _service) = serving(LISTEN);
    let listener = Listener::of(&site);
    site.created(site.change()).by_gerrit();
    site.settle();
    let printed = site.g2p(&["status", "--prometheus"]).stdout;
    assert!(printed.contains("g2p_healthy 1\n") && printed.contains("g2p_worker_running 1\n"), "{printed}");
    let served = listener.get("/metrics");
    assert!(served.status == 200 && served.text.ends_with(&printed) && !served.text.contains(TOKEN), "{}", served.text);
    assert_eq!(listener.get("/healthz").status, 200);

    site.store().execute_batch("ALTER TABLE quotas RENAME TO elsewhere").unwrap();
    eventually("the broken store shows", || (listener.get("/healthz").status == 503).then_some(()));
}

#[test]
fn a_port_that_is_taken_is_shown_and_tried_again() {
    let rival = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = rival.local_addr().unwrap();
    let (site, _service) = serving(&format!("{LISTEN}listen = {address}"));
    let complaint = format!("cannot listen for webhooks on {address}");
    eventually("status tells", || site.g2p(&["status"]).stdout.contains(&complaint).then_some(()));
    site.g2p(&["status"]).exits(1);
    site.g2p(&["doctor"]).says(&complaint).never_says(SECRET);
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);

    drop(rival);
    assert_eq!(Listener::of(&site).get("/healthz").status, 200);
    site.g2p(&["status"]).exits(0).says(&format!("webhooks: listening on {address}"));
    site.g2p(&["doctor"]).says(&format!("the worker listens on {address}"));
}

#[test]
fn without_a_secret_nothing_listens_and_events_still_go_through() {
    let (site, _service) = serving("[webhooks]\nlisten = 127.0.0.1:0");
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);
    eventually("the worker declines", || site.status()["webhooks"]["problem"].is_object().then_some(()));
    site.g2p(&["status"]).exits(1).says("no webhooks are taken without a secret");
    site.g2p(&["doctor"]).says("no webhooks are taken without a secret");

    let file = site.home.write("webhook-secret", "first-secret\n");
    site.configure(&format!("[webhooks]\nlisten = 127.0.0.1:0\nsecret_file = {}", file.display()));
    site.created(site.change()).by_gerrit();
    let listener = Listener::of(&site);
    let status = |token: &str| listener.post("/gitlab", &format!("X-Gitlab-Token: {token}"), "{}").status;
    assert_eq!(status("first-secret"), 200);
    site.home.write("webhook-secret", "second-secret\n");
    assert_eq!([status("first-secret"), status("second-secret")], [401, 200]);
    site.home.write("webhook-secret", "");
    assert_eq!(status(""), 503);
}

#[test]
fn a_wrong_secret_shows_in_the_status_without_making_it_unhealthy() {
    let site = Site::with(&[]);
    site.configure(LISTEN);
    let _worker = Service::start(&site);
    assert_eq!(Listener::of(&site).post("/github", &signature("another", "{}"), "{}").status, 401);
    site.g2p(&["status"]).exits(0).says("one with a wrong secret came at");
    site.g2p(&["doctor"]).says("a webhook was refused");
}
