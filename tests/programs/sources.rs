//! Gerrit's event JSON, by way of `g2p ingest`.

use std::fs::File;

use serde_json::json;

use crate::support::home::{Ran, STATE};
use crate::support::site::{ACCOUNT, Site, run};
use crate::support::world::World;

fn ingest<T: ToString>(site: &Site, lines: impl IntoIterator<Item = T>) -> Ran {
    let lines: Vec<_> = lines.into_iter().map(|line| line.to_string()).collect();
    let file = File::open(site.home.write("events", lines.join("\n"))).unwrap();
    run(site.capped_g2p().arg("ingest").stdin(file))
}

fn runs(site: &Site) -> usize {
    site.settle();
    site.world.runs().len()
}

#[test]
fn an_event_counts_once_by_whatever_ways_and_two_rechecks_stay_two() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[chatops]\ncooldown = 0");
    let change = site.change();
    let mut upload = site.event_json("patchset-created", change);
    ingest(&site, [&upload, &json!({"type": "other"})]).exits(0).says("1 queued, 1 ignored, 0 set aside");
    upload["eventCreatedOn"] = 1.into();
    ingest(&site, [&upload]).exits(0);
    site.created(change).by_gerrit();
    assert_eq!(runs(&site), 1);

    let mut recheck = site.comment_json(change, "recheck");
    site.comment(change, "recheck").by_gerrit();
    ingest(&site, [&recheck, &recheck]).exits(0);
    assert_eq!(runs(&site), 2);
    recheck["eventCreatedOn"] = (recheck["eventCreatedOn"].as_i64().unwrap() + 1).into();
    ingest(&site, [&recheck]).exits(0);
    site.comment(change, "recheck").by_gerrit();
    assert_eq!(runs(&site), 3);
}

#[test]
fn a_bad_or_oversized_line_is_set_aside_and_the_rest_go_on() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let good = site.event_json("patchset-created", site.change());
    let mut bad = good.clone();
    bad["change"]["branch"] = "a\nb".into();
    ingest(&site, ["{".into(), bad.to_string(), "x".repeat(3_000_000), good.to_string()])
        .exits(1)
        .says("event 1: it is no JSON")
        .says("without control characters")
        .says("passes the limit of 1000000 bytes")
        .says("1 queued, 0 ignored, 3 set aside");
    assert_eq!(runs(&site), 1);
    assert_eq!(site.home.read(&format!("{STATE}/inbox.rejected")).lines().count(), 3);
    site.g2p(&["status"]).exits(1).says("inbox.rejected");
    site.g2p(&["ingest", "missing"]).exits(2).says("missing");
}

#[test]
fn a_wrong_file_is_refused_in_bounded_memory_and_time() {
    let site = Site::with(&[]);
    let ran = ingest(&site, ["x\n".repeat(200_000)]);
    assert!(ran.exits(1).says("0 queued, 0 ignored, 200000 set aside").text().lines().count() < 200);
    ingest(&site, ["[".repeat(900_000)]).exits(1).says("recursion limit");
    ingest(&site, [format!("{{\n{}}}", " \"a\": 1,\n".repeat(200_000))]).exits(1).says("limit of 1000000 bytes");
    ingest(&site, [format!("{:#}", json!([{"type": "other"}]))]).exits(1).says("it is a list").says("1 set aside");
}

#[test]
fn events_that_powershell_saved_from_jq_are_read() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let [first, second] = [(); 2].map(|()| site.event_json("patchset-created", site.change()));
    let saved = format!("\u{FEFF}{first:#}\n{second:#}\n").replace('\n', "\r\n");
    site.home.write("events", saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    site.g2p(&["ingest", "events"]).exits(0).says("2 queued, 0 ignored, 0 set aside");
    assert_eq!(runs(&site), 2);
}

#[test]
fn the_password_never_follows_an_events_link() {
    let (site, elsewhere) = (Site::with(&["gerrit-verify.yaml"]), World::new());
    site.configure(ACCOUNT);
    let mut upload = site.event_json("patchset-created", site.change());
    upload["change"]["url"] = format!("{}/gerrit/c/tools/widget/+/101", elsewhere.url()).into();
    ingest(&site, [&upload]).exits(0);
    site.await_log("set `url` under [gerrit]");

    site.configure(&format!("{ACCOUNT}[gerrit]\nurl = @URL@/gerrit"));
    assert_eq!(site.world.await_runs(1)[0].input("CHANGE_URL"), site.link(101));
    assert!(elsewhere.seen("/").is_empty() && !site.world.seen("/").is_empty());
}

#[test]
fn a_change_that_was_private_is_verified_once_it_is_published() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let (withheld, known) = (site.change(), site.change());
    ingest(&site, [site.event_json("patchset-created", known)]).exits(0);
    assert_eq!(runs(&site), 1);
    ingest(&site, [withheld, known].map(|change| site.event_json("private-state-changed", change))).exits(0);
    assert_eq!(runs(&site), 2);
}
