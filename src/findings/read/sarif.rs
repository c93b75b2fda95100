//! The part of SARIF 2.1 that says what is wrong and where.

use std::collections::HashMap;

use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::line_number::LineNumber;
use crate::domain::finding::{Finding, Level};
use crate::findings::Collection;
use crate::findings::paths::MAX_PATH_BYTES;
use crate::findings::wording::MAX_RAW_BYTES;

/// Bases may refer to each other in a circle.
const MAX_BASES: usize = 8;

#[derive(Deserialize)]
pub struct Log {
    #[serde(rename = "version")]
    _version: Version,
    runs: Vec<Run>,
}

#[derive(Deserialize)]
enum Version {
    #[serde(rename = "2.1.0")]
    Current,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Run {
    tool: Tool,
    results: Option<Vec<Outcome>>,
    artifacts: Vec<Artifact>,
    original_uri_base_ids: HashMap<String, Address>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Tool {
    driver: Component,
    extensions: Vec<Component>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Component {
    rules: Vec<Rule>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Rule {
    id: String,
    default_configuration: Configuration,
    message_strings: HashMap<String, Message>,
}

#[derive(Default, Deserialize)]
struct Configuration {
    level: Option<String>,
}

/// SARIF's `result`.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Outcome {
    rule_id: Option<String>,
    rule_index: Option<i64>,
    kind: Option<String>,
    level: Option<String>,
    baseline_state: Option<String>,
    suppressions: Option<Vec<Suppression>>,
    message: Message,
    locations: Option<Vec<Location>>,
}

#[derive(Deserialize)]
struct Suppression {
    status: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Message {
    text: Option<String>,
    id: Option<String>,
    arguments: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Location {
    physical_location: Option<PhysicalLocation>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct PhysicalLocation {
    artifact_location: Address,
    region: Option<Region>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Region {
    start_line: LineNumber,
    end_line: LineNumber,
}

#[derive(Deserialize)]
struct Artifact {
    location: Option<Address>,
}

/// SARIF's `artifactLocation`.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Address {
    uri: Option<String>,
    uri_base_id: Option<String>,
    index: Option<i64>,
}

pub fn read(log: Log, found: &mut Collection) {
    for run in &log.runs {
        let components = run.tool.extensions.iter().chain([&run.tool.driver]);
        let rules: HashMap<&str, &Rule> = components.flat_map(|it| &it.rules).map(|it| (it.id.as_str(), it)).collect();
        for outcome in run.results.iter().flatten().filter(|outcome| outcome.is_open()) {
            if found.has_overflowed() {
                return;
            }
            let rule = match &outcome.rule_id {
                Some(id) => rules.get(id.as_str()).copied(),
                None => at(&run.tool.driver.rules, outcome.rule_index),
            };
            if let Some(finding) = finding(run, outcome, rule) {
                found.add(finding);
            }
        }
    }
}

/// An index of -1 means none.
fn at<T>(list: &[T], index: Option<i64>) -> Option<&T> {
    list.get(usize::try_from(index?).ok()?)
}

impl Outcome {
    /// Not a check that passed, a fault since mended, or one that somebody has waived.
    fn is_open(&self) -> bool {
        let is_waived = |suppression: &Suppression| matches!(suppression.status.as_deref(), None | Some("accepted"));
        !matches!(self.kind.as_deref(), Some("pass" | "notApplicable"))
            && self.baseline_state.as_deref() != Some("absent")
            && !self.suppressions.iter().flatten().any(is_waived)
    }
}

fn finding(run: &Run, outcome: &Outcome, rule: Option<&Rule>) -> Option<Finding> {
    let place = outcome.locations.iter().flatten().find_map(|location| location.physical_location.as_ref())?;
    let region = place.region.unwrap_or_default();
    let default_level = match outcome.kind.as_deref() {
        None | Some("fail") => rule.and_then(|rule| rule.default_configuration.level.as_deref()),
        Some(_) => Some("none"),
    };
    let level = match head(outcome.level.as_deref().or(default_level).unwrap_or_default()).trim() {
        word if word.eq_ignore_ascii_case("error") => Level::Error,
        word if word.eq_ignore_ascii_case("note") || word.eq_ignore_ascii_case("none") => Level::Notice,
        _ => Level::Warning,
    };
    let of_rule = || rule?.message_strings.get(outcome.message.id.as_ref()?)?.text.as_deref();
    let template = outcome.message.text.as_deref().or_else(of_rule).unwrap_or_default();
    let rule_id = outcome.rule_id.as_ref().or(rule.map(|rule| &rule.id));
    Some(Finding {
        path: path(run, &place.artifact_location)?,
        line: region.start_line.0,
        end_line: region.end_line.0,
        level,
        title: rule_id.map(|id| head(id).to_owned()),
        message: fill(head(template), &outcome.message.arguments),
    })
}

/// A rule's text is copied for every result that refers to it. A little more is kept than is shown, to mark the cut.
fn head(text: &str) -> &str {
    &text[..text.ceil_char_boundary(MAX_RAW_BYTES + 1)]
}

/// Replaces `{0}`, `{1}` and so on. Without arguments, tools do not double their braces.
fn fill(template: &str, arguments: &[String]) -> String {
    if arguments.is_empty() {
        return template.to_owned();
    }
    let (mut text, mut rest) = (String::new(), template);
    while let Some(brace) = rest.find(['{', '}']).filter(|_| text.len() <= MAX_RAW_BYTES) {
        text.push_str(&rest[..brace]);
        let (mark, after) = rest[brace..].split_at(1);
        let (digits, tail) = after.split_at(after.bytes().take_while(u8::is_ascii_digit).count());
        let argument = digits.parse().ok().and_then(|index: usize| arguments.get(index));
        match (mark, argument, tail.strip_prefix('}')) {
            ("{", Some(argument), Some(tail)) => {
                text.push_str(head(argument));
                rest = tail;
            }
            _ => {
                text.push_str(mark);
                rest = after.strip_prefix(mark).unwrap_or(after);
            }
        }
    }
    text + rest
}

fn path(run: &Run, address: &Address) -> Option<String> {
    let mut address =
        if address.uri.is_some() { address } else { at(&run.artifacts, address.index)?.location.as_ref()? };
    let is_short = |uri: &&str| uri.len() <= MAX_PATH_BYTES;
    let is_absolute = |uri: &str| uri.starts_with('/') || uri.contains(":/");
    let mut uri = address.uri.as_deref().filter(is_short)?.to_owned();
    for _ in 0..MAX_BASES {
        let Some(name) = address.uri_base_id.as_deref().filter(is_short).filter(|_| !is_absolute(&uri)) else { break };
        let Some(base) = run.original_uri_base_ids.get(name) else { break };
        let Some(folder) = base.uri.as_deref().filter(is_short) else { break };
        // A path from SRCROOT, REPO_ROOT or the like is what Gerrit wants already.
        if is_absolute(folder) && name.to_lowercase().contains("root") {
            break;
        }
        uri = format!("{}/{uri}", folder.trim_end_matches('/'));
        address = base;
    }
    Some(percent_decode_str(uri.strip_prefix("file:").unwrap_or(&uri)).decode_utf8_lossy().into_owned())
}
