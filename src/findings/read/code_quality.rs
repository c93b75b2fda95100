//! GitLab's code-quality report, a subset of Code Climate's format.

use serde::Deserialize;

use super::line_number::LineNumber;
use crate::domain::finding::{Finding, Level};
use crate::findings::Collection;

#[derive(Deserialize)]
pub struct Issue {
    description: String,
    check_name: Option<String>,
    severity: Option<String>,
    location: Location,
}

#[derive(Deserialize)]
struct Location {
    path: String,
    lines: Option<Span<LineNumber>>,
    positions: Option<Span<Position>>,
}

#[derive(Deserialize)]
struct Span<T> {
    begin: Option<T>,
    end: Option<T>,
}

#[derive(Deserialize)]
struct Position {
    #[serde(default)]
    line: LineNumber,
}

pub fn read(issues: Vec<Issue>, found: &mut Collection) {
    for Issue { description, check_name, severity, location } in issues {
        let (begin, end) = match (location.lines, location.positions) {
            (Some(lines), _) => (lines.begin, lines.end),
            (None, Some(positions)) => (positions.begin.map(|at| at.line), positions.end.map(|at| at.line)),
            (None, None) => (None, None),
        };
        let level = match severity.unwrap_or_default().trim().to_lowercase().as_str() {
            "blocker" | "critical" => Level::Error,
            "info" => Level::Notice,
            _ => Level::Warning,
        };
        // Ruff, for one, begins the description with the check's name.
        let rest = check_name.as_ref().and_then(|name| description.trim_start().strip_prefix(name)?.strip_prefix(": "));
        let message = rest.unwrap_or(&description).to_owned();
        found.add(Finding {
            path: location.path,
            line: begin.unwrap_or_default().0,
            end_line: end.unwrap_or_default().0,
            level,
            title: check_name,
            message,
        });
    }
}
