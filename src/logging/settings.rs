//! `[logging]`, and the `G2P_LOG_` variables that override it. A wrong value falls back to the default.

use std::path::PathBuf;

use crate::config::ini::{Entry, Ini};
use crate::config::{paths, value};
use crate::problem::Problem;

/// Python's levels, by their numbers there.
pub type Severity = u8;
pub const DEBUG: Severity = 10;
pub const INFO: Severity = 20;
pub const WARNING: Severity = 30;
pub const ERROR: Severity = 40;
const NAMES: [(&str, Severity); 9] = [
    ("DEBUG", DEBUG),
    ("INFO", INFO),
    ("WARNING", WARNING),
    ("ERROR", ERROR),
    ("CRITICAL", 50),
    ("WARN", WARNING),
    ("FATAL", 50),
    ("TRACE", DEBUG),
    ("NOTSET", WARNING),
];

pub fn name(severity: Severity) -> &'static str {
    NAMES.iter().find(|(_, known)| *known == severity).map_or("ERROR", |(name, _)| name)
}

#[derive(Debug)]
pub struct LogSettings {
    level: Severity,
    /// By logger name.
    overrides: Vec<(String, Severity)>,
    pub json: bool,
    pub file: Option<PathBuf>,
    pub overwrite: bool,
    pub correlation_id_env: Option<String>,
    pub shows_request_bodies: bool,
    /// The values that were not understood.
    pub complaints: Vec<Problem>,
}

impl LogSettings {
    pub fn read(ini: &Ini) -> Self {
        let from_env =
            |key: &str| std::env::var(format!("G2P_LOG_{}", key.to_uppercase())).ok().filter(|text| !text.is_empty());
        let get = |key: &str| {
            from_env(key).or_else(|| ini.get("logging", key).map(Entry::word)).filter(|text| !text.is_empty())
        };
        let mut complaints = Vec::new();
        let mut choose = |key: &str, text: Option<String>, choices: &[(&str, Severity)]| {
            let text = text?;
            let origin =
                ini.get("logging", key).filter(|_| from_env(key).is_none()).map(|entry| entry.place.to_string());
            let origin = origin.unwrap_or_else(|| format!("G2P_LOG_{}", key.to_uppercase()));
            let chosen = value::one_of(choices)(text.trim());
            chosen
                .map_err(|hint| complaints.push(Problem::usage(format!("{origin}: `{key}` cannot be `{text}`"), hint)))
                .ok()
        };
        let overrides = get("level_overrides").unwrap_or_default();
        let overrides =
            overrides.split([',', '\n']).filter_map(|pair| pair.split_once('=')).filter_map(|(logger, level)| {
                Some((logger.trim().replace("::", "."), choose("level_overrides", Some(level.to_owned()), &NAMES)?))
            });
        Self {
            overrides: overrides.collect(),
            level: choose("level", get("level"), &NAMES).unwrap_or(WARNING),
            json: choose("format", get("format"), &[("text", 0), ("json", 1)]) == Some(1),
            overwrite: choose("file_mode", get("file_mode"), &[("append", 0), ("overwrite", 1)]) == Some(1),
            file: from_env("file")
                .map(|file| paths::absolute(file.as_ref()))
                .or_else(|| value::path(ini.get("logging", "file"))),
            correlation_id_env: get("correlation_id_env"),
            shows_request_bodies: get("redact_request_bodies").is_some_and(|word| value::boolean(&word) == Ok(false)),
            complaints,
        }
    }

    /// The most specific override wins.
    pub fn threshold(&self, logger: &str) -> Severity {
        let covers =
            |name: &str| logger.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        let overrides = self.overrides.iter().filter(|(name, _)| covers(name));
        overrides.max_by_key(|(name, _)| name.len()).map_or(self.level, |(_, level)| *level)
    }

    pub fn lowest(&self) -> Severity {
        self.overrides.iter().map(|(_, level)| *level).fold(self.level, Severity::min)
    }
}
