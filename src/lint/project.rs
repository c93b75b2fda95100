//! GERRIT_PROJECT where GitHub wants `owner/repo`. The mirror of `tools/widget` is, say, `acme/tools-widget`.

use super::expression::Piece;
use super::file_name::Role;
use super::outline::{Outline, Part};
use super::workflow::entries;
use super::{Finding, Name};
use crate::domain::inputs::TARGET_REPO;

const PROJECT: [&str; 1] = ["GERRIT_PROJECT"];
/// Keys of `env` and `with` that take a repository, whatever reads them.
const KEYS: [&str; 2] = ["GH_REPO", TARGET_REPO];
/// What stands before a repository in a script.
const LEADS: [&str; 5] = ["github.com/", "github.com:", "github.com/repos/", "api repos/", "api /repos/"];

pub fn check(outline: &Outline, role: &Role) -> Vec<Finding> {
    let hint = match role.is_required() {
        true => "write `${{ inputs.TARGET_REPO }}`",
        false => "write `${{ github.repository }}`, or in a required workflow `${{ inputs.TARGET_REPO }}`",
    };
    let message = "GERRIT_PROJECT is the project's name in Gerrit, not the `owner/repo` of its mirror";
    let mut findings = Vec::new();
    for part in &outline.parts {
        let lines = in_settings(part, role).into_iter().chain(in_script(part));
        findings.extend(
            lines.filter_map(|line| part.report(Finding::warning(Name::ProjectAsRepository, line, message, hint))),
        );
    }
    findings
}

fn in_settings(part: &Part, role: &Role) -> Vec<usize> {
    // To other actions, a `repository` may be one of images or packages.
    let is_checkout = part.node.text_of("uses").to_lowercase().contains("checkout");
    let takes_repository =
        |key: &str| KEYS.iter().any(|it| it.eq_ignore_ascii_case(key)) || (is_checkout && key == "repository");
    let settings = ["with", "env"].into_iter().flat_map(|map| entries(Some(&part.node), map));
    settings
        .filter(|(key, value)| takes_repository(key.text()) && is_project(&part.values.pieces(value.text()), role))
        .map(|(key, _)| key.line)
        .collect()
}

fn is_project(pieces: &[Piece], role: &Role) -> bool {
    match pieces {
        [first, ..] if first.is_input(&PROJECT) => true,
        // `OWNER/` before it serves a project without a slash in its name, but a required workflow serves them all.
        [.., Piece::Text(owner), last] => role.is_required() && owner.ends_with('/') && last.is_input(&PROJECT),
        _ => false,
    }
}

fn in_script(part: &Part) -> Option<usize> {
    let pieces = part.values.pieces(part.node.text_of("run"));
    let is_lead = |text: &str| {
        let text = text.trim_end_matches(['"', '\'']);
        let command = text.rsplit('\n').next().unwrap_or_default();
        let is_option = [" --repo ", " --repo=", " -R "].iter().any(|option| command.ends_with(option));
        LEADS.iter().any(|lead| text.ends_with(lead)) || (is_option && command.split(' ').any(|word| word == "gh"))
    };
    let is_there = pieces.windows(2).any(|pair| pair[1].is_input(&PROJECT) && is_lead(pair[0].as_str()));
    is_there.then(|| part.line_of("run"))
}
