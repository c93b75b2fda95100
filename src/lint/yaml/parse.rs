//! From text to a document, or to a finding that names what is in the way.

use saphyr_parser::{Parser, ScanError};

use super::tree::{MAX_BYTES, MAX_DEPTH, NO_BREAK_SPACE, Tree, too_deep};
use super::{Document, invalid};
use crate::lint::Finding;

pub fn parse(source: &str) -> Result<Document, Finding> {
    if source.len() > MAX_BYTES {
        let message = format!("the file is larger than the limit of {} MiB", MAX_BYTES >> 20);
        return Err(invalid(1, message, "move long scripts into files of their own"));
    }
    // The parser would take a NUL for the end of the file.
    if let Some(line) = source.lines().position(|line| line.contains('\0')) {
        return Err(invalid(line + 1, "not valid YAML: a NUL character", "save the file as UTF-8 text"));
    }
    let built = build(source).or_else(|stop| match stop {
        Stop::Outdented { from_line, refusal } => reindented(source, from_line).ok_or(refusal),
        Stop::Refused(finding) => Err(finding),
    });
    let tree = built.map_err(|refusal| pasted(source, refusal.line).unwrap_or(refusal))?;
    let size = tree.size().max(source.len());
    let root = tree.root.filter(|root| !root.entries().is_empty()).ok_or_else(|| {
        let empty = || invalid(1, "the file holds no workflow", "write one with `g2p new`, or delete the file");
        pasted(source, usize::MAX).unwrap_or_else(empty)
    })?;
    Ok(Document { root, size, merge_key: tree.merge_key })
}

/// What copying from a web page leaves behind. The parser stumbles over it some lines later, for another reason.
fn pasted(source: &str, last_line: usize) -> Option<Finding> {
    source.lines().zip(1..=last_line).find_map(|(text, line)| {
        let first_word = text.trim_start_matches([' ', '-']).split([' ', '#']).next()?;
        if text.starts_with("```") {
            Some(invalid(line, "not valid YAML: a Markdown fence", "delete the lines that begin with ```"))
        } else {
            let hint = "type plain spaces in place of them, throughout the file";
            first_word.contains(NO_BREAK_SPACE).then(|| invalid(line, "not valid YAML: no-break spaces", hint))
        }
    })
}

enum Stop {
    /// A line inside brackets or quotes is indented less than YAML asks. Most parsers let that pass.
    Outdented {
        from_line: usize,
        refusal: Finding,
    },
    Refused(Finding),
}

fn build(source: &str) -> Result<Tree, Stop> {
    let mut tree = Tree::default();
    for event in Parser::new_from_str(source) {
        let (event, span) = event.map_err(|error| {
            let refusal = malformed(&error, source);
            match error.info().strip_prefix("invalid indentation") {
                // In quotes, the parser points at the line that opens them.
                Some(place) => {
                    Stop::Outdented { from_line: refusal.line + usize::from(place.contains("quoted")), refusal }
                }
                None => Stop::Refused(refusal),
            }
        })?;
        tree.take(event, span.start.line()).map_err(Stop::Refused)?;
    }
    Ok(tree)
}

/// Indents one outdented line after another, which changes neither values nor line numbers.
/// None if that does not help, as with a bracket that is never closed.
fn reindented(source: &str, mut line: usize) -> Option<Tree> {
    let (mut text, mut parsed) = (source.to_owned(), 0);
    while parsed <= MAX_BYTES {
        let start = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
        text.insert_str(start, &" ".repeat(MAX_DEPTH));
        parsed += text.len();
        match build(&text) {
            Ok(tree) => return Some(tree),
            Err(Stop::Outdented { from_line, .. }) => line = from_line.max(line + 1),
            Err(Stop::Refused(_)) => break,
        }
    }
    None
}

fn malformed(error: &ScanError, source: &str) -> Finding {
    let line = error.marker().line().min(source.lines().count()).max(1);
    // The parser reads ahead through brackets, and so may reach its own limit before we reach ours.
    if error.info().contains("recursion limit") {
        return too_deep(line);
    }
    let hint = "check the indentation (spaces, no tabs), quotes and brackets on this line and the one before";
    invalid(line, format!("not valid YAML: {}", error.info()), hint)
}
