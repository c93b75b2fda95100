//! What the checks say about one file.

use std::collections::HashSet;

use serde::Serialize;

use super::Name;
use super::concurrency::Group;
use super::file_name::Filter;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The workflow will not start, will test the wrong code, or lets a commenter run commands.
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Finding {
    /// Counted from 1. What concerns the whole file, or its name, is on line 1.
    pub line: usize,
    pub severity: Severity,
    pub name: Name,
    /// Where the fault is, if that is in a file which `line` calls.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inside: Option<Inside>,
    pub message: String,
    /// The next step.
    pub hint: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Inside {
    /// From the top of the repository.
    pub path: String,
    pub line: usize,
}

impl Finding {
    pub fn new(
        name: Name,
        severity: Severity,
        line: usize,
        message: impl Into<String>,
        hint: impl Into<String>,
    ) -> Self {
        Self { line, severity, name, inside: None, message: message.into(), hint: hint.into() }
    }

    pub fn error(name: Name, line: usize, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(name, Severity::Error, line, message, hint)
    }

    pub fn warning(name: Name, line: usize, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(name, Severity::Warning, line, message, hint)
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// The filters that start the file.
    pub answers: Vec<Filter>,
    /// By line.
    pub findings: Vec<Finding>,
    #[serde(skip)]
    pub(super) group: Option<Group>,
}

impl Report {
    pub fn new(answers: Vec<Filter>, mut findings: Vec<Finding>) -> Self {
        findings.sort();
        // An alias repeats the faults of its anchor.
        findings.dedup();
        // So does a second call of the same file.
        let mut seen = HashSet::new();
        findings.retain(|it| it.inside.as_ref().is_none_or(|inside| seen.insert((it.name, inside.clone()))));
        Self { answers, findings, group: None }
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.findings.iter().filter(|finding| finding.severity == severity).count()
    }
}
