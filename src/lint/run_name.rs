//! Whether a run can be recognised by its name, which is all there is when the server returns no run id.

use super::expression::Piece;
use super::file_name::{Filter, Role};
use super::values::Values;
use super::workflow::Workflow;
use super::{Finding, Name};
use crate::domain::inputs::GERRIT_COMMENT;

/// Whether a GitHub host is an Enterprise Server. The hosts that GitHub runs itself all return the id.
pub fn may_lack_run_ids(host: &str) -> bool {
    ![".github.com", ".ghe.com"].iter().any(|domain| format!(".{host}").ends_with(domain))
}

pub fn check(workflow: &Workflow, role: &Role) -> Option<Finding> {
    let name = Values::default().pieces(workflow.root.text_of("run-name"));
    let holds = |input| name.iter().any(|piece| piece.is_input(&[input]));
    let has_numbers = name.windows(3).any(|three| {
        three[0].is_input(&["GERRIT_CHANGE_NUMBER"])
            && matches!(&three[1], Piece::Text(between) if between == "/" || between == ",")
            && three[2].is_input(&["GERRIT_PATCHSET_NUMBER"])
    });
    // The refspec of a merged change is its branch.
    let has_refspec = holds("GERRIT_REFSPEC") && !role.has(&Filter::Merge);
    let is_handler = role.has(&Filter::CommentHandler);
    let fault = if name.is_empty() {
        "there is no `run-name`"
    } else if !(has_numbers || has_refspec || holds("GERRIT_PATCHSET_REVISION")) {
        "`run-name` does not name the patch set"
    } else if is_handler && !holds(GERRIT_COMMENT) {
        "`run-name` does not hold the command"
    } else {
        return None;
    };
    let command = if is_handler { " ${{ inputs.GERRIT_COMMENT }}" } else { "" };
    let numbers = "${{ inputs.GERRIT_CHANGE_NUMBER }}/${{ inputs.GERRIT_PATCHSET_NUMBER }}";
    Some(Finding::warning(
        Name::UnmatchedRun,
        workflow.line_of("run-name"),
        format!("{fault}, so g2p cannot find the run on an Enterprise Server before 3.21, which returns no run id"),
        format!("write `run-name: {numbers}{command}`, with any words around it"),
    ))
}
