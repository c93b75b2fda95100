//! Text that users control, pasted into a script by `${{ … }}`.

use std::collections::HashMap;

use super::expression::{self, OPENING, Piece};
use super::file_name::{Filter, Role};
use super::workflow::{Workflow, entries, steps, uses, with};
use super::yaml::Node;
use super::{Finding, Severity};
use crate::domain::inputs::GERRIT_COMMENT;

/// An input that can hold `$(…)` and quotes. The others are numbers, hashes, or an administrator's choice.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    /// Of a merged change, where it holds the branch.
    Refspec,
    Branch,
    Comment,
}

/// The variables of one `env`, by lower-case name, with what each carries.
type Env = HashMap<String, Option<Source>>;

pub fn check(workflow: &Workflow, role: &Role) -> Vec<Finding> {
    let mut findings = Vec::new();
    let top = env(workflow.root, &[], role);
    for job in workflow.jobs() {
        let middle = env(job, &[&top], role);
        for step in steps(job) {
            let own = env(step, &[&middle, &top], role);
            let javascript = with(step, "script").filter(|_| uses(step, "actions/github-script"));
            let Some(script) = step.get("run").or(javascript) else { continue };
            for (nth, inside) in script.text().split(OPENING).skip(1).enumerate() {
                let source = worst(&expression::opened(inside), &[&own, &middle, &top], role);
                let line = workflow.line_of_opening(script, nth);
                findings.extend(source.map(|source| finding(source, line, javascript.is_some())));
            }
        }
    }
    findings
}

fn env(owner: &Node, outer: &[&Env], role: &Role) -> Env {
    let carried = |value: &Node| worst(&expression::pieces(value.text()), outer, role);
    entries(Some(owner), "env").iter().map(|(name, value)| (name.text().to_lowercase(), carried(value))).collect()
}

/// `envs` begins with the innermost.
fn worst(pieces: &[Piece], envs: &[&Env], role: &Role) -> Option<Source> {
    let source = |piece: &Piece| match piece {
        Piece::Text(_) => None,
        Piece::Input(name) => match name.as_str() {
            GERRIT_COMMENT => Some(Source::Comment),
            "GERRIT_BRANCH" => Some(Source::Branch),
            "GERRIT_REFSPEC" if role.has(&Filter::Merge) => Some(Source::Refspec),
            _ => None,
        },
        _ if piece.is_context(&["inputs", "github", "github.event", "github.event.inputs"]) => {
            role.is_chosen().then(|| if role.has(&Filter::CommentHandler) { Source::Comment } else { Source::Branch })
        }
        Piece::Context(path) => {
            let name = path.strip_prefix("env.")?;
            *envs.iter().find_map(|env| env.get(name))?
        }
    };
    pieces.iter().filter_map(source).max()
}

fn finding(source: Source, line: usize, is_javascript: bool) -> Finding {
    let (severity, input, who) = match source {
        Source::Comment => (Severity::Error, GERRIT_COMMENT, "comment"),
        Source::Branch => (Severity::Warning, "GERRIT_BRANCH", "name a branch"),
        Source::Refspec => (Severity::Warning, "GERRIT_REFSPEC", "name a branch"),
    };
    let read = if is_javascript { format!("process.env.{input}") } else { format!("\"${input}\"") };
    Finding::new(
        severity,
        line,
        format!("{input} is pasted into the script, so whoever can {who} can run commands here"),
        format!("pass it through `env:` and write {read}"),
    )
}
