//! Reports: compiler-style lines, SARIF, and GitLab's code-quality JSON.

mod code_quality;
mod line_number;
mod lines;
mod sarif;

use serde::de::DeserializeOwned;

use super::Collection;
use crate::domain::finding::Finding;
use crate::problem::Problem;
use crate::secret::scrub;
use crate::text::{decode, excerpt};

pub const MAX_REPORT_BYTES: usize = 16 << 20;
const MAX_FINDINGS: usize = 100_000;
/// A parsed object or list takes far more memory than its two brackets.
const MAX_JSON_BRACKETS: usize = 1_000_000;
const SHORTEN: &str = "have the tool check only the changed files, or filter its output";
const FORMATS: &str = "give compiler-style lines, SARIF 2.1 or GitLab's code-quality JSON";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// What compilers and linters print, such as `FILE:LINE: warning: TEXT`
    Lines,
    /// SARIF 2.1
    Sarif,
    /// GitLab's code-quality JSON
    CodeQuality,
}

/// The findings of a report in any encoding. Without `format`, its first characters tell. `name` is for errors.
pub fn report(bytes: &[u8], name: &str, format: Option<Format>) -> Result<Vec<Finding>, Problem> {
    let too_large = |limit: String| Problem::usage(format!("{name} passes the limit of {limit}"), SHORTEN);
    if bytes.len() > MAX_REPORT_BYTES {
        return Err(too_large(format!("{} MiB", MAX_REPORT_BYTES >> 20)));
    }
    if is_archive(bytes) {
        return Err(Problem::usage(format!("{name} is compressed"), "unpack it first"));
    }
    let text = decode(bytes);
    let mut found = Collection::new(MAX_FINDINGS, MAX_REPORT_BYTES);
    match format.map_or_else(|| detect(&text, name), Ok)? {
        Format::Lines => lines::read(&text, &mut found),
        Format::Sarif => sarif::read(json(&text, name, "SARIF 2.1")?, &mut found),
        Format::CodeQuality => code_quality::read(json(&text, name, "a code-quality report")?, &mut found),
    }
    if found.has_overflowed() {
        return Err(too_large(format!("{MAX_FINDINGS} findings, or {} MiB of their text", MAX_REPORT_BYTES >> 20)));
    }
    let findings = found.into_findings();
    if findings.is_empty() && format.is_none() {
        refuse_buried_json(&text, name)?;
    }
    Ok(findings)
}

/// A report behind a banner, as `npm run` prints one, must not pass for a log without findings.
fn refuse_buried_json(text: &str, name: &str) -> Result<(), Problem> {
    let Some(index) = text.lines().position(|line| json_format(line).is_some()) else { return Ok(()) };
    let is_report = ["\"physicalLocation\"", "\"fingerprint\""].iter().any(|key| text.contains(key));
    if is_report && json_format(text).is_none() {
        let message = format!("{name}:{}: a JSON report begins here, after other text", index + 1);
        return Err(Problem::usage(
            message,
            "have the tool write its report to a file of its own, or give `--format lines`",
        ));
    }
    Ok(())
}

/// Zip or gzip.
pub fn is_archive(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x1F\x8B")
}

fn detect(text: &str, name: &str) -> Result<Format, Problem> {
    if text.trim_start().starts_with("<?xml") {
        return Err(Problem::usage(format!("{name} is XML"), FORMATS));
    }
    Ok(json_format(text).unwrap_or(Format::Lines))
}

/// Logs begin with brackets too: `[INFO]`, `[ 10%]`, `{standard input}`.
fn json_format(text: &str) -> Option<Format> {
    let start: String = text.chars().filter(|letter| !letter.is_whitespace()).take(3).collect();
    match start.as_bytes() {
        [b'{'] | [b'{', b'"' | b'}', ..] => Some(Format::Sarif),
        [b'['] | [b'[', b']'] | [b'[', b'{', ..] => Some(Format::CodeQuality),
        _ => None,
    }
}

fn json<T: DeserializeOwned>(text: &str, name: &str, expected: &str) -> Result<T, Problem> {
    if text.bytes().filter(|byte| matches!(byte, b'{' | b'[')).count() > MAX_JSON_BRACKETS {
        let message = format!("{name} passes the limit of {MAX_JSON_BRACKETS} objects and lists");
        return Err(Problem::usage(message, SHORTEN));
    }
    serde_json::from_str(text).map_err(|error| {
        let hint = if error.is_eof() {
            "it ends too early: check that the tool finished writing it".to_owned()
        } else {
            format!("{FORMATS}; `--format lines` reads a log that only begins like JSON")
        };
        let why = excerpt(&scrub(&error.to_string()), 200);
        Problem::usage(format!("{name}:{}: this is not {expected}: {why}", error.line().max(1)), hint)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::findings::{comment_text, select};

    const SAMPLES: [&str; 3] = [
        include_str!("../../../fuzz/seeds/findings/build.log"),
        include_str!("../../../fuzz/seeds/findings/scan.sarif"),
        include_str!("../../../fuzz/seeds/findings/quality.json"),
    ];

    #[test]
    fn a_damaged_report_is_read_or_refused_by_line() {
        let pieces = [":", "{", "}", "[", "\"", "\n", "\\", "é", "\x1b", "9999999999", "-1", "null", " --> ", "../"];
        let mut random = fastrand::Rng::with_seed(7);
        let (mut posted, mut refused) = (0, 0);
        for _ in 0..600 {
            let mut text = random.choice(SAMPLES).unwrap().to_owned();
            for _ in 0..random.usize(1..4) {
                let start = text.floor_char_boundary(random.usize(..text.len()));
                let end = text.floor_char_boundary(start + random.usize(..6));
                text.replace_range(start..end, random.choice(pieces).unwrap());
            }
            match report(text.as_bytes(), "file", None) {
                Ok(all) => {
                    for finding in select(all, &["src/main.c".into()]).kept {
                        assert!(finding.path == "src/main.c" && finding.line != Some(0), "{finding:?}");
                        assert!(!comment_text(&finding).contains('\x1b'), "{finding:?}");
                        posted += 1;
                    }
                }
                Err(problem) => {
                    let line: usize = problem.message.split(':').nth(1).unwrap().parse().unwrap();
                    assert!(line <= text.lines().count() + 1, "{problem}");
                    refused += 1;
                }
            }
        }
        assert!(posted > 100 && refused > 100, "{posted} posted, {refused} refused");
    }
}
