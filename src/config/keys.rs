//! The name of every setting, and what to say about names that are none.

use super::ini::{Entry, Ini};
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
const SECTIONS: [(&str, &[&str]); 10] = [
    ("mapping", &[]),
    ("gerrit", &["visibility_check", "url", "username", "password", "password_file"]),
    ("chatops", &["cooldown", "allow_users", "allow_groups", "keywords", "merge_open_changes"]),
    ("dispatch", &["replication_wait", "give_up_after", "cancel_outdated"]),
    ("report", &["vote", "poll_interval", "deadline", "templates", "findings"]),
    (
        "project",
        &[
            "enabled",
            "branches",
            "skip_kinds",
            "skip_subject",
            "skip_wip",
            "skip_if_only",
            "trusted_uploaders",
            "run_as",
            "pull_request_repo",
            "expect",
            "quiet_period",
            "import",
            "import_as",
            "import_message",
            "import_trusted",
            "import_reviewers",
            "import_trailers",
        ],
    ),
    ("store", &["url", "url_file"]),
    (
        "events",
        &[
            "ssh",
            "ssh_key_file",
            "ssh_known_hosts_file",
            "amqp_url",
            "amqp_url_file",
            "amqp_exchange",
            "amqp_queue",
            "amqp_routing_key",
        ],
    ),
    ("webhooks", &["listen", "secret", "secret_file"]),
    (
        "logging",
        &["level", "format", "file", "file_mode", "level_overrides", "correlation_id_env", "redact_request_bodies"],
    ),
];
const FREE_TEXT: &[&str] = &[
    "password",
    "skip_subject",
    "token_file",
    "password_file",
    "private_key_file",
    "templates",
    "file",
    "url_file",
    "ssh_key_file",
    "ssh_known_hosts_file",
    "amqp_url_file",
    "secret",
    "secret_file",
];
/// The Python package's manual spells the section one way and its code the other.
pub const MAPPINGS: [&str; 2] = ["comment-added", "content-added"];

/// More than anyone reads, and each takes a search for the nearest name.
const MAX_REPORTED: usize = 100;

/// Case does not matter, nor `-` for `_`.
pub fn folded(key: &str) -> String {
    key.to_lowercase().replace('-', "_")
}

/// `key` is one of ours.
pub fn same(written: &str, key: &str) -> bool {
    written.len() == key.len() && folded(written) == folded(key)
}

/// The keys of a section, other than a mapping's.
pub fn of(section: &str) -> &'static [&'static str] {
    SECTIONS.iter().find(|(name, _)| *name == section).map_or(HOST, |(_, keys)| keys)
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
    has(&["password", "secret", "skip_subject", "amqp_url"], key)
}

/// Any section that is not one of ours describes a mirror host.
pub fn is_host(section: &str) -> bool {
    section != "default" && SECTIONS.iter().all(|(name, _)| *name != section)
}

/// Sections and keys that have no effect, each with the nearest one that does.
pub fn unknown(ini: &Ini) -> Vec<Problem> {
    let mut found = Vec::new();
    for section in ini.sections.iter().filter(|section| section.name != "default") {
        if found.len() >= MAX_REPORTED {
            break;
        }
        let name = excerpt(&section.name, 60);
        if name == "mapping" {
            if !section.argument.as_deref().is_some_and(|hook| has(&MAPPINGS, hook)) {
                let message =
                    format!("unknown section [mapping \"{}\"]", section.argument.as_deref().unwrap_or_default());
                found.push(section.place.problem(message, "did you mean [mapping \"comment-added\"]?"));
            }
            continue;
        }
        if is_host(&name) && !name.contains('.') && !section.entries.iter().any(|entry| has(HOST, &entry.key)) {
            let meant = nearest(&name, SECTIONS.map(|(known, _)| known)).unwrap_or_default();
            found.push(section.place.problem(format!("unknown section [{name}]"), format!("did you mean [{meant}]?")));
            continue;
        }
        let keys = of(&name);
        for entry in section.entries.iter().filter(|entry| !has(keys, &entry.key)).take(MAX_REPORTED - found.len()) {
            let hint = match section_of(&entry.key) {
                Some(home) => format!("it belongs in [{home}]"),
                None => format!("did you mean `{}`?", nearest(&entry.key, keys.iter().copied()).unwrap_or_default()),
            };
            found.push(entry.place.problem(format!("unknown setting `{}` in [{name}]", excerpt(&entry.key, 60)), hint));
        }
    }
    found
}

/// The first line that seems meant to keep people out by one of `guards`, and does not: its key is misspelt, or it is
/// in another section than `home`. Ignoring it would let everyone in.
pub fn broken_guard(ini: &Ini, home: &str, guards: &[&str], stem: &str) -> Option<Problem> {
    for section in &ini.sections {
        for entry in section.entries.iter().filter(|entry| !entry.word().is_empty()) {
            let key = folded(&entry.key);
            let is_near = |guard: &&str| key.len() < 40 && strsim::damerau_levenshtein(&key, guard) <= 2;
            // A keyword may be any word, and so only the very name counts there.
            let is_meant = match section.name.as_str() {
                "mapping" => has(guards, &key),
                // [project] sections inherit nothing from it.
                "default" => (home == "project" || !has(guards, &key)) && guards.iter().any(is_near),
                _ => key.starts_with(stem) || guards.iter().any(is_near),
            };
            if is_meant && !(section.name == home && has(guards, &key)) {
                let meant = nearest(&key, guards.iter().copied()).unwrap_or(guards[0]);
                let message =
                    format!("`{}` in [{}] keeps nobody out", excerpt(&entry.key, 60), excerpt(&section.name, 60));
                let home = if home == "project" { "project \"*\"" } else { home };
                return Some(entry.place.problem(message, format!("write `{meant}` in [{home}], or remove the line")));
            }
        }
    }
    None
}

/// Values that can be read in two ways, each with the way that was taken.
pub fn ambiguous(ini: &Ini) -> impl Iterator<Item = Problem> {
    let doubt = |entry: &Entry| {
        let key = excerpt(&entry.key, 60);
        if has(FREE_TEXT, &key) && entry.may_end_in_comment() {
            let message = format!("a `#` or `;` with no blank after it is taken as part of `{key}`");
            return Some(
                entry.place.problem(message, "add the blank if it starts a comment, else put the value in quotes"),
            );
        }
        let message = format!("`{key}` is not in UTF-8, and is read as Windows-1252");
        ini.is_guessed(entry).then(|| entry.place.problem(message, "save the file as UTF-8"))
    };
    ini.sections.iter().flat_map(|section| &section.entries).filter_map(doubt).take(MAX_REPORTED)
}
