//! Text that users control, pasted into a script by `${{ … }}`.

use super::expression::{self, OPENING, Piece};
use super::file_name::{Filter, Role};
use super::outline::{Kind, Outline};
use super::values::ALL_INPUTS;
use super::workflow::{Workflow, uses, with};
use super::{Finding, Name, Severity};
use crate::domain::inputs::GERRIT_COMMENT;
use crate::domain::names;

/// An input that can hold `$(…)` and quotes. The others are numbers, hashes, or an administrator's choice.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    /// Of a merged change, where it holds the branch.
    Refspec,
    Branch,
    Comment,
}

impl Source {
    fn input(self) -> &'static str {
        match self {
            Self::Refspec => "GERRIT_REFSPEC",
            Self::Branch => "GERRIT_BRANCH",
            Self::Comment => GERRIT_COMMENT,
        }
    }

    /// Whether the workflow is ever given such text. A reusable one is taken at its word.
    fn reaches(self, workflow: &Workflow, role: &Role) -> bool {
        let declares = |event| workflow.trigger(event).is_some_and(|trigger| trigger.declares(self.input()));
        // A name without a filter that we know may hold one of the site's.
        let is_sent = names::is_gerrit(role.file) && declares("workflow_dispatch");
        match self {
            Self::Refspec => role.has(&Filter::Merge) && (is_sent || declares("workflow_call")),
            Self::Branch => is_sent || declares("workflow_call"),
            Self::Comment => (is_sent && role.has(&Filter::CommentHandler)) || declares("workflow_call"),
        }
    }

    fn is_in(self, piece: &Piece) -> bool {
        piece.is_input(&[self.input()]) || piece.is_context(&ALL_INPUTS)
    }
}

pub fn check(workflow: &Workflow, outline: &Outline, role: &Role) -> Vec<Finding> {
    let mut sources = vec![Source::Refspec, Source::Branch, Source::Comment];
    sources.retain(|source| source.reaches(workflow, role));
    let mut findings = Vec::new();
    for step in outline.all(Kind::Step) {
        let javascript = with(&step.node, "script").filter(|_| uses(&step.node, "actions/github-script"));
        let Some(script) = step.node.get("run").or(javascript) else { continue };
        for (nth, inside) in script.text().split(OPENING).skip(1).enumerate() {
            let pieces = expression::opened(inside, &step.values);
            if let Some(worst) = sources.iter().filter(|source| pieces.iter().any(|piece| source.is_in(piece))).max() {
                let line = step.file.line_of_opening(script, nth);
                findings.extend(step.report(finding(*worst, line, javascript.is_some())));
            }
        }
    }
    findings
}

fn finding(source: Source, line: usize, is_javascript: bool) -> Finding {
    let (name, severity, who) = match source {
        Source::Comment => (Name::CommentInScript, Severity::Error, "comment"),
        Source::Branch | Source::Refspec => (Name::BranchInScript, Severity::Warning, "name a branch"),
    };
    let input = source.input();
    let read = if is_javascript { format!("process.env.{input}") } else { format!("\"${input}\"") };
    Finding::new(
        name,
        severity,
        line,
        format!("{input} is pasted into the script, so whoever can {who} can run commands here"),
        format!("pass it through `env:` and write {read}"),
    )
}
