//! What real Gerrit servers sent, each with the action that caused it.

use serde::Deserialize;
use serde_json::Value;

use super::hook_call::HookCall;

/// A call that the hooks plugin made.
#[derive(Deserialize)]
pub struct RecordedCall {
    pub what: String,
    pub gerrit_version: String,
    #[serde(flatten)]
    pub call: HookCall,
}

/// A line of `gerrit stream-events` on 3.13.5, during the same actions.
#[derive(Deserialize)]
pub struct RecordedEvent {
    pub what: String,
    pub event: Value,
}

pub fn calls() -> Vec<RecordedCall> {
    serde_json::from_str(include_str!("../fixtures/recorded/hook-arguments.json")).unwrap()
}

pub fn events() -> Vec<RecordedEvent> {
    let lines = include_str!("../fixtures/recorded/stream-events.jsonl").lines();
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}
