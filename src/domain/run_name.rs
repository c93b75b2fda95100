//! Recognising a run by its name, for when the platform did not tell us its id.

use super::names::holds;
use super::selection::Choice;
use crate::domain::event::Event;
use crate::domain::event::comment::Command;
use crate::domain::repo::Platform;

pub fn is_ours(name: &str, event: &Event, command: Option<&Command>, choice: &Choice) -> bool {
    let name = name.to_lowercase();
    let (number, patchset) = (event.number, event.patchset);
    let numbered = ['/', ','].iter().any(|mark| holds_numbers(&name, &format!("{number}{mark}{patchset}")));
    let is_word_part = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-');
    (numbered || name.contains(event.revision.as_str()))
        && command.is_none_or(|command| name.split(|c| !is_word_part(c)).any(|word| word == command.name))
        // GitLab lists all of a project's pipelines together.
        && (choice.source.mirror.host.platform == Platform::GitHub || holds(&name, &choice.file))
}

/// `12/3` is neither in `112/3`, nor in `12/34`, nor in `refs/changes/12/3/1`.
fn holds_numbers(name: &str, numbers: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    (0..name.len()).any(|at| {
        name.get(at..).and_then(|rest| rest.strip_prefix(numbers)).is_some_and(|after| {
            !name[..at].ends_with(is_digit) && !after.strip_prefix('/').unwrap_or(after).starts_with(is_digit)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_count_only_whole() {
        for name in ["12/3", "verify 12/3 é", "refs/changes/12/12/3", "(12/3)"] {
            assert!(holds_numbers(name, "12/3"), "{name}");
        }
        for name in ["112/3", "12/34", "refs/changes/12/3/1", "verify"] {
            assert!(!holds_numbers(name, "12/3"), "{name}");
        }
        assert!(holds_numbers("refs/changes/01/1/1", "1/1"));
    }
}
