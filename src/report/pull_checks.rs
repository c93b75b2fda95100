//! The statuses and check runs of a pull request, each as a check of its own in `g2p checks`.

use super::checks::{AttemptView, Check, Checks, Surroundings, Wait};
use crate::domain::attempt::{Attempt, Outcome};
use crate::domain::change::ChangeState;
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::{PullCheck, TemporaryPull};

/// A check's name, whether it has a say in the vote, and how it stands.
type Row = (String, bool, AttemptView);

/// Puts each pull request's checks after its own row. Those that its latest attempt lacks are left out.
pub fn add(view: &mut Checks, state: &ChangeState, around: &Surroundings) {
    for whole in std::mem::take(&mut view.checks) {
        let of_patchset = state.attempts().filter(|(request, _)| request.notice.patchset == Some(view.patchset));
        let is_its =
            |it: &&Attempt| it.choice.file == whole.workflow && it.choice.source.to_string() == whole.repository;
        let mut attempts: Vec<&Attempt> = of_patchset.map(|(_, attempt)| attempt).filter(is_its).collect();
        attempts.sort_by_key(|attempt| attempt.id);

        let mut parts: Vec<Check> = Vec::new();
        for attempt in attempts {
            let mut earlier = std::mem::take(&mut parts);
            for (name, votes, shown) in attempt.pull.iter().flat_map(|pull| rows(attempt, pull, around)) {
                let history = earlier.iter_mut().find(|it| it.name == name).map(|it| std::mem::take(&mut it.attempts));
                let mut part = Check {
                    name,
                    workflow: whole.workflow.clone(),
                    repository: whole.repository.clone(),
                    votes: votes && whole.votes,
                    attempts: history.unwrap_or_default(),
                    ..whole
                };
                part.add(shown);
                parts.push(part);
            }
        }
        view.checks.push(whole);
        view.checks.extend(parts);
    }
}

fn rows(attempt: &Attempt, pull: &TemporaryPull, around: &Surroundings) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for (index, check) in pull.checks.iter().enumerate() {
        let (reported, name) = (&check.reported, &check.reported.name);
        let namesakes = pull.checks[..index].iter().filter(|other| other.reported.name == *name).count();
        let name = if namesakes == 0 { name.clone() } else { format!("{name} ({})", namesakes + 1) };
        let was_left = !reported.has_ended() && matches!(attempt.outcome(), Some(Outcome::Passed | Outcome::Skipped));
        rows.push((name, pull.votes(reported) && !was_left, check_view(attempt, check, around)));
    }
    for name in pull.missing() {
        let wait = Wait { reason: "queued", text: "it has not reported yet".into() };
        let shown = match attempt.outcome() {
            None => AttemptView { state: "waiting", waiting: Some(wait), ..AttemptView::default() },
            Some(_) => AttemptView { state: "not_run", ..AttemptView::default() },
        };
        rows.push((name.clone(), true, shown));
    }
    rows
}

fn check_view(attempt: &Attempt, PullCheck { key, reported }: &PullCheck, around: &Surroundings) -> AttemptView {
    let (state, detail) = match reported.status.outcome() {
        Some(_) if attempt.is_void => ("void", Some(format!("it ran for the branch {}", attempt.target))),
        Some(outcome) => (outcome.name(), None),
        None if attempt.outcome().is_some() => {
            ("cancelled", Some(format!("the {} was closed before it ended", attempt.choice.file)))
        }
        None if reported.status == RunStatus::Manual => ("manual", None),
        None => ("running", None),
    };
    AttemptView {
        state,
        detail,
        url: reported.url.clone(),
        seconds: reported.took.map(|took| took.as_secs()),
        findings: around.findings.get(key).cloned().unwrap_or_default(),
        ..AttemptView::default()
    }
}
