//! Votes at the wrong time: on a merged change, and from a run that was cancelled.

use super::expression::Piece;
use super::file_name::{Filter, Role};
use super::outline::{Kind, Outline, Part};
use super::workflow::uses;
use super::{Finding, Name};

/// The options with which `gerrit review` votes.
const OPTIONS: [&str; 3] = ["--verified", "--code-review", "--label"];
/// Signs, in lower case, that a condition looks at how the run went.
const GUARDS: [&str; 3] = ["cancelled", "success", "failure"];

/// How a step votes.
enum Vote {
    Action,
    Command,
}

pub fn check(outline: &Outline, role: &Role) -> Vec<Finding> {
    // A file that verifies too has a reason to vote, and has been told about its name.
    let is_closed = role.has(&Filter::Merge) && !role.has(&Filter::Verify);
    let votes = outline.all(Kind::Step).filter_map(|step| Some((step, vote(step)?)));
    if is_closed {
        return votes.filter_map(|(step, vote)| after_merge(step, &vote)).collect();
    }
    let conditions: Vec<Condition> = outline.parts.iter().map(Condition::of).collect();
    votes.filter_map(|(step, _)| after_cancel(step, outline, &conditions)).collect()
}

fn vote(step: &Part) -> Option<Vote> {
    let script = step.node.text_of("run");
    if uses(&step.node, "/gerrit-review-action") {
        let setting = step.given("comment-only");
        (setting.is_empty() || is_word(&setting, "false")).then_some(Vote::Action)
    } else {
        let votes = script.contains("gerrit review") && OPTIONS.iter().any(|option| script.contains(option));
        votes.then_some(Vote::Command)
    }
}

fn is_word(pieces: &[Piece], word: &str) -> bool {
    matches!(pieces, [Piece::Text(text)] if text.eq_ignore_ascii_case(word))
}

fn after_merge(step: &Part, vote: &Vote) -> Option<Finding> {
    let (key, hint) = match vote {
        Vote::Action => ("uses", "add `comment-only: true` under `with`"),
        Vote::Command => ("run", "give `gerrit review` only a --message"),
    };
    let message = "this votes in a merge workflow, when the change is closed and Gerrit may refuse the vote";
    step.report(Finding::warning(Name::VoteAfterMerge, step.line_of(key), message, hint))
}

/// What an `if` does in a cancelled run.
#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Always,
    Guarded,
    Other,
}

impl Condition {
    fn of(part: &Part) -> Self {
        let text: String = part.node.text_of("if").to_lowercase().split_whitespace().collect();
        if GUARDS.iter().any(|guard| text.contains(guard)) {
            Self::Guarded
        } else if text.contains("always()") {
            Self::Always
        } else {
            Self::Other
        }
    }
}

fn after_cancel(step: &Part, outline: &Outline, conditions: &[Condition]) -> Option<Finding> {
    let around = outline.around(step).map(|index| (&outline.parts[index], conditions[index]));
    let chain: Vec<(&Part, Condition)> = [(step, Condition::of(step))].into_iter().chain(around).collect();
    if is_word(&step.given("vote-type"), "clear") || chain.iter().any(|(_, it)| *it == Condition::Guarded) {
        return None;
    }
    let (outermost, _) = chain.into_iter().rfind(|(_, it)| *it == Condition::Always)?;
    outermost.report(Finding::warning(
        Name::VoteAfterCancel,
        outermost.line_of("if"),
        "with `always()` a cancelled run still votes, so a recheck can give -1 to a sound change",
        "write `if: ${{ !cancelled() }}`",
    ))
}
