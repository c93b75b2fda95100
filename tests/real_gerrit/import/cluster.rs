//! Several machines on one PostgreSQL.

use std::time::Duration;

use crate::harness::RealSite;
use crate::harness::pulls::Platform;
use crate::support::home::INI;
use crate::support::imports::MEMBER;
use crate::support::postgres::Postgres;

#[test]
fn workers_and_commands_on_three_machines_import_and_comment_once() {
    let (real, server) = (RealSite::shared(), Postgres::start("", &[]));
    let hub = real.hub("import/cluster", Platform::GitHub, "import = true");
    let ini = format!("{}\n[store]\nurl = {}\n", real.site.home.read(INI), server.url());
    hub.configure("enabled = false");
    let nodes = [(); 3].map(|()| real.site.node());
    for node in &nodes {
        node.home.write(INI, &ini);
        node.replicate(&real.site.home.read("site/etc/replication.config"));
    }
    hub.commit("one", "Add one");
    let (pull, strangers) = (hub.open(MEMBER), hub.open("visitor"));
    // Long enough for all to have read that there is no comment yet, if nothing kept them apart.
    real.site.world.state().round_trip = Duration::from_millis(100);
    let project = hub.project.name.as_str();
    std::thread::scope(|scope| {
        for node in &nodes {
            scope.spawn(move || {
                node.g2p(&["wake"]).exits(0);
                node.g2p(&["import", project]).exits(0);
            });
        }
    });
    assert_eq!(hub.states(), ["NEW 1"]);
    pull.assert_comment("in review");
    strangers.assert_comment("waits for a maintainer");

    // The others take over from any one machine.
    nodes[0].kill_workers();
    pull.edit(|pull| pull.is_closed = true);
    hub.await_states(&["ABANDONED 1"]);
    nodes[1].g2p(&["log"]).says("push a new change");
}
