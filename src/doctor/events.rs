//! The sources of `[events]`: whether this node can reach them, and what each node's worker says.

use super::Listener;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::site::Site;
use crate::sources::{amqp, ssh};
use crate::store::Store;
use crate::worker::source_health;

pub async fn check(settings: &Settings, paths: &Paths, site: Option<&Site>, out: &mut dyn Listener) {
    // What is down has been reported with the queue.
    let store = Store::open_existing(paths).ok().flatten();
    for source in source_health::read(paths, store.as_ref()).unwrap_or_default() {
        match (source.up, &source.problem) {
            (true, _) => out.on("events").ok(source.to_string()),
            (false, None) => out
                .on("events")
                .warn(format!("{source}, but another node reads it"), "run `g2p worker` there, unless it is retired"),
            (false, Some(_)) => {}
        }
    }
    let Some(events) = &settings.events else { return };
    if settings.gerrit.url.is_none() && site.and_then(Site::web_url).is_none() {
        out.on("events").fail(
            "Gerrit's address is unknown, so nothing is caught up on and the broker's events wait",
            "set `url` under [gerrit]",
        );
    }
    if let Some(address) = &events.ssh {
        match ssh::Stream::open(address).await {
            Ok(_) => out.on("events").ok(format!("{address} may read stream-events")),
            Err(problem) => out.on("events").trouble(format!("ssh {address}"), problem),
        }
    }
    if let Some(broker) = &events.amqp {
        match amqp::probe(broker).await {
            Ok(()) => {
                out.on("events").ok(format!("signed in to the broker, which has the exchange {}", broker.exchange))
            }
            Err(problem) => out.on("events").trouble(format!("amqp {broker}"), problem),
        }
    }
}
