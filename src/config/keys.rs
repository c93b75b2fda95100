//! The name of every setting, and what to say about names that are none.

use super::ini::Ini;
use crate::problem::Problem;
use crate::text::{excerpt, nearest};

const HOST: &[&str] = &[
    "token",
    "token_file",
    "app_id",
    "private_key_file",
    "api_url",
    "platform",
    "required_repo",
    "pass_as",
    "concurrency",
    "timeout",
    "starts_per_minute",
    "starts_per_hour",
];
const SECTIONS: [(&str, &[&str]); 7] = [
    ("mapping", &[]),
    ("gerrit", &["visibility_check", "url", "username", "password", "password_file"]),
    ("chatops", &["cooldown", "allow_users", "allow_groups"]),
    ("dispatch", &["replication_wait", "give_up_after", "cancel_outdated"]),
    ("report", &["vote", "poll_interval", "deadline", "templates"]),
    ("project", &["enabled", "branches", "skip_kinds", "skip_subject", "skip_wip", "skip_if_only"]),
    (
        "logging",
        &["level", "format", "file", "file_mode", "level_overrides", "correlation_id_env", "redact_request_bodies"],
    ),
];
/// The Python package's manual spells the section one way and its code the other.
pub const MAPPINGS: [&str; 2] = ["comment-added", "content-added"];

/// Case does not matter, nor `-` for `_`.
pub fn same(written: &str, key: &str) -> bool {
    let fold = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
    written.bytes().map(fold).eq(key.bytes().map(fold))
}

fn has(keys: &[&str], written: &str) -> bool {
    keys.iter().any(|key| same(written, key))
}

fn section_of(key: &str) -> Option<&'static str> {
    SECTIONS.iter().find(|(_, keys)| has(keys, key)).map(|(name, _)| *name)
}

pub fn is_known(key: &str) -> bool {
    has(HOST, key) || section_of(key).is_some()
}

/// Taken as typed, with no `%` processing.
pub fn is_literal(key: &str) -> bool {
    has(&["password", "skip_subject"], key)
}

/// Any section that is not one of ours describes a mirror host.
pub fn is_host(section: &str) -> bool {
    section != "default" && SECTIONS.iter().all(|(name, _)| *name != section)
}

/// Sections and keys that have no effect, each with the nearest one that does.
pub fn unknown(ini: &Ini) -> Vec<Problem> {
    let mut found = Vec::new();
    for section in ini.sections.iter().filter(|section| section.name != "default") {
        let name = excerpt(&section.name, 60);
        if name == "mapping" {
            if !section.argument.as_deref().is_some_and(|hook| has(&MAPPINGS, hook)) {
                let message =
                    format!("unknown section [mapping \"{}\"]", section.argument.as_deref().unwrap_or_default());
                found.push(section.place.problem(message, "did you mean [mapping \"comment-added\"]?"));
            }
            continue;
        }
        let own = SECTIONS.iter().find(|(known, _)| *known == name).map(|(_, keys)| *keys);
        if own.is_none() && !name.contains('.') && !section.entries.iter().any(|entry| has(HOST, &entry.key)) {
            let meant = nearest(&name, SECTIONS.map(|(known, _)| known)).unwrap_or_default();
            found.push(section.place.problem(format!("unknown section [{name}]"), format!("did you mean [{meant}]?")));
            continue;
        }
        let keys = own.unwrap_or(HOST);
        for entry in section.entries.iter().filter(|entry| !has(keys, &entry.key)) {
            let hint = match section_of(&entry.key) {
                Some(home) => format!("it belongs in [{home}]"),
                None => format!("did you mean `{}`?", nearest(&entry.key, keys.iter().copied()).unwrap_or_default()),
            };
            found.push(entry.place.problem(format!("unknown setting `{}` in [{name}]", excerpt(&entry.key, 60)), hint));
        }
    }
    found
}
