//! Whether each node's sources of `[events]` are up.

use std::time::Duration;

use serde::Serialize;

use crate::config::events::EventSettings;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::problem::Problem;
use crate::store::{SourceReport, Store, Stored};
use crate::time::{DAY, Time};
use crate::{clock, wake};

pub(super) const SSH: &str = "ssh";
pub(super) const AMQP: &str = "amqp";
pub(super) const REPORT_EVERY: Duration = Duration::from_secs(15);
const SILENT_AFTER: Duration = Duration::from_mins(1);
/// By then a silent node counts as retired.
const FORGOTTEN_AFTER: Duration = DAY;

#[derive(Serialize)]
pub struct SourceHealth {
    pub node: String,
    pub source: String,
    pub address: String,
    pub up: bool,
    /// When it came up or went down, if that is known.
    pub since: Option<String>,
    /// `None` if it is up, or if its node has gone and another reads the same address.
    pub problem: Option<Problem>,
}

impl std::fmt::Display for SourceHealth {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let since = self.since.as_ref().map(|since| format!(" since {since}")).unwrap_or_default();
        write!(f, "{} {} is {}{since} on {}", self.source, self.address, if self.up { "up" } else { "down" }, self.node)
    }
}

pub fn read(paths: &Paths, store: Option<&Store>) -> Stored<Vec<SourceHealth>> {
    let settings = Ini::read(&paths.ini()).and_then(|ini| EventSettings::read(&ini)).ok().flatten();
    let own = settings.iter().flat_map(|EventSettings { ssh, amqp }| {
        [ssh.as_ref().map(|ssh| (SSH, ssh.to_string())), amqp.as_ref().map(|amqp| (AMQP, amqp.to_string()))]
    });
    let reports = store.map(Store::source_reports).transpose()?.unwrap_or_default();
    Ok(judge(&paths.node(), own.flatten().collect(), wake::is_listening(paths), &reports, clock::now()))
}

/// This node has the sources that its settings name, and other nodes those that they have reported.
fn judge(
    node: &str,
    own: Vec<(&str, String)>,
    has_worker: bool,
    reports: &[SourceReport],
    now: Time,
) -> Vec<SourceHealth> {
    let is_live =
        |report: &&SourceReport| now.since(report.reported) < SILENT_AFTER && (has_worker || report.node != node);
    let reported = |report: &SourceReport| SourceHealth {
        node: report.node.clone(),
        source: report.source.clone(),
        address: report.address.clone(),
        up: report.problem.is_none(),
        since: Some(report.since.to_string()),
        problem: report.problem.clone(),
    };
    let unread = |node: &str, source: &str, address: &str, is_made_up_for: bool| SourceHealth {
        node: node.into(),
        source: source.into(),
        address: address.into(),
        up: false,
        since: None,
        problem: (!is_made_up_for)
            .then(|| Problem::failed("no worker reads it", "run `g2p worker` there as a service")),
    };
    let live = || reports.iter().filter(is_live);
    let is_read = |address: &str| live().any(|report| report.address == address && report.problem.is_none());
    let own = own.iter().map(|(source, address)| {
        let report = live().find(|report| report.node == node && report.source == *source);
        report.map_or_else(|| unread(node, source, address, is_read(address)), reported)
    });
    let others = reports.iter().filter(|report| report.node != node && now.since(report.reported) < FORGOTTEN_AFTER);
    let others = others.map(|report| match is_live(&report) {
        true => reported(report),
        false => unread(&report.node, &report.source, &report.address, is_read(&report.address)),
    });
    own.chain(others).collect()
}

pub fn problems(sources: &[SourceHealth]) -> Vec<Problem> {
    let complain = |source: &SourceHealth| {
        source.problem.as_ref().map(|cause| Problem::failed(format!("{source}: {}", cause.message), &cause.hint))
    };
    sources.iter().filter_map(complain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{HOUR, SECOND};

    #[test]
    fn another_node_counts_while_it_complains_or_is_missed() {
        let now = Time(0) + 9 * DAY;
        let report = |node: &str, address: &str, age, is_up: bool| SourceReport {
            node: node.into(),
            source: SSH.into(),
            address: address.into(),
            problem: (!is_up).then(|| Problem::failed("refused", "")),
            since: now,
            reported: now - age,
        };
        let reports = [
            report("here", "a", SECOND, true),
            report("refused", "a", SECOND, false),
            report("replaced", "a", HOUR, true),
            report("missed", "b", HOUR, true),
            report("retired", "c", 2 * DAY, true),
        ];
        let sources = judge("here", vec![(SSH, "a".into())], true, &reports, now);
        let seen: Vec<_> = sources.iter().map(|it| (it.node.as_str(), it.up, it.problem.is_some())).collect();
        assert_eq!(
            seen,
            [("here", true, false), ("refused", false, true), ("replaced", false, false), ("missed", false, true)]
        );
    }
}
