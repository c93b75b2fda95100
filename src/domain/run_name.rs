//! Recognising a run by its name, for when the platform did not tell us its id.

use std::time::Duration;

use super::attempt::{Attempt, AttemptId, AttemptState};
use super::change::ChangeState;
use super::event::Hook;
use super::lookup::{ListedRun, RunLink};
use super::repo::Platform;
use super::request::Request;
use crate::time::Time;

/// Both the server's clock and its timestamps come in whole seconds.
const CLOCK_GRAIN: Duration = Duration::from_secs(2);

/// The run that an attempt started. One that could be another attempt's proves nothing.
pub fn identify(state: &ChangeState, id: AttemptId, runs: &[ListedRun]) -> Option<RunLink> {
    let (request, attempt) = state.attempt(id)?;
    let is_taken = |run: &ListedRun| {
        let here = state.attempts().filter(|(_, other)| other.choice.source.repo() == attempt.choice.source.repo());
        here.filter_map(|(_, other)| other.link.as_ref()).any(|link| link.id == run.link.id)
    };
    let mut found: Vec<&ListedRun> =
        runs.iter().filter(|run| is_ours(run, state, request, attempt) && !is_taken(run)).collect();
    found.sort_by_key(|run| run.link.id);

    let candidates = found.iter().filter(|run| may_have_started(attempt, run)).count();
    if attempt.state == AttemptState::Unsure && candidates <= claims_of_namesakes(state, request, attempt) {
        return None;
    }

    // While runs are too few to go round, an earlier request that may have started none must find that out first.
    let rivals = rivals(state, id);
    let is_in_doubt =
        |rival: &&Attempt| rival.state == AttemptState::Unsure && sending_order(rival) < sending_order(attempt);
    if attempt.has_started() && found.len() <= rivals.len() && rivals.iter().any(is_in_doubt) {
        return None;
    }
    // Attempts that are all looking take the runs in the order in which they were sent.
    // The earlier ones choose from the oldest run on, and the later ones from the newest.
    let (earlier, later) =
        rivals.split_at(rivals.partition_point(|rival| sending_order(rival) < sending_order(attempt)));
    for rival in earlier.iter().chain(later.iter().rev()) {
        let is_interchangeable = rival.target == attempt.target && rival.lacks_commit == attempt.lacks_commit;
        let its = if sending_order(rival) < sending_order(attempt) {
            found.iter().position(|run| may_have_started(rival, run))
        } else if attempt.state == AttemptState::Unsure && (rival.has_started() || !is_interchangeable) {
            // Our own run may not exist, so a later attempt's must not be mistaken for it.
            found.iter().rposition(|run| may_have_started(rival, run))
        } else {
            None
        };
        if let Some(its) = its {
            found.remove(its);
        }
    }
    // Of two requests that each started a run, the later one counts.
    found.retain(|run| may_have_started(attempt, run));
    let latest = found.iter().find(|run| follows(run, attempt.sent.last()));
    latest.or(found.first()).map(|run| run.link.clone())
}

/// How many runs with no owner may have been started with other inputs under the same name: a required workflow's for
/// another mirror, or a keyword's in place of the merge's.
fn claims_of_namesakes(state: &ChangeState, request: &Request, attempt: &Attempt) -> usize {
    let (own, since) = (&attempt.choice, attempt.sent.first().map(|sent| *sent - 2 * CLOCK_GRAIN));
    let claims = |other: &Attempt| {
        let recent = other.sent.iter().filter(|sent| Some(**sent) >= since).count();
        recent.saturating_sub(usize::from(other.link.is_some()))
    };
    let is_merge = |request: &Request| request.notice.hook == Hook::ChangeMerged;
    let is_namesake = |(other_request, other): &(&Request, &Attempt)| {
        let its = &other.choice;
        let has_other_inputs = its.source != own.source || (is_merge(request) && !is_merge(other_request));
        has_other_inputs && its.file == own.file && its.source.repo() == own.source.repo()
    };
    state.attempts().filter(is_namesake).map(|(_, other)| claims(other)).sum()
}

/// The other attempts whose runs have the same name, may be as new, and have not been found yet.
pub fn rivals(state: &ChangeState, id: AttemptId) -> Vec<&Attempt> {
    let Some((request, attempt)) = state.attempt(id) else { return Vec::new() };
    let is_rival = |(other_request, other): &(&Request, &Attempt)| {
        let is_recent = other.started.zip(attempt.sent.first()).is_some_and(|(its, own)| its >= *own - 2 * CLOCK_GRAIN);
        other.id != id
            && other.link.is_none()
            && (other.state == AttemptState::Unsure || is_recent)
            && other.choice.file == attempt.choice.file
            && other.choice.branch == attempt.choice.branch
            && other.choice.source.repo() == attempt.choice.source.repo()
            && other_request.notice.patchset == request.notice.patchset
            && other_request.command().map(|it| &it.name) == request.command().map(|it| &it.name)
    };
    let mut rivals: Vec<&Attempt> = state.attempts().filter(is_rival).map(|(_, other)| other).collect();
    rivals.sort_by_key(|rival| sending_order(rival));
    rivals
}

fn sending_order(attempt: &Attempt) -> (Option<Time>, AttemptId) {
    (attempt.sent.first().copied(), attempt.id)
}

fn may_have_started(attempt: &Attempt, run: &ListedRun) -> bool {
    follows(run, if attempt.has_started() { attempt.sent.last() } else { attempt.sent.first() })
}

fn follows(run: &ListedRun, sent: Option<&Time>) -> bool {
    sent.is_some_and(|sent| run.created >= *sent - CLOCK_GRAIN)
}

/// Workflow, change, patch set and branch must all match, each as a whole.
fn is_ours(run: &ListedRun, state: &ChangeState, request: &Request, attempt: &Attempt) -> bool {
    let (name, notice, choice) = (run.name.to_lowercase(), &request.notice, &attempt.choice);
    let Some(patchset) = notice.patchset else { return false };
    let has_word = |wanted: &str, joins: &[char]| {
        let words = name.split(|letter: char| !letter.is_alphanumeric() && !joins.contains(&letter));
        words.into_iter().any(|word| word == wanted)
    };
    let numbers = ['/', ','].map(|mark| format!("{}{mark}{patchset}", state.key.number));
    // One commit can be in changes on several branches, and a required workflow runs on none of them.
    let has_commit = choice.source.required.is_none() && has_word(notice.revision.as_str(), &[]);
    // GitLab lists all of a project's pipelines together.
    let is_of_workflow = choice.source.mirror.host.platform == Platform::GitHub
        || has_word(&choice.file.to_lowercase(), &['-', '_', '.', '+']);
    (has_commit || numbers.iter().any(|numbers| holds_numbers(&name, numbers)))
        && is_of_workflow
        && run.branch.as_ref().is_none_or(|branch| *branch == choice.branch)
        && request.command().is_none_or(|command| has_word(&command.name, &['-', '_']))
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
