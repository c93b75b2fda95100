//! Whether a run can be recognised by its name, which is all there is when the server returns no run id.

use super::Finding;
use super::expression::{Piece, pieces};
use super::file_name::{Filter, Role};
use super::workflow::Workflow;
use crate::domain::inputs::GERRIT_COMMENT;

pub fn check(workflow: &Workflow, role: &Role) -> Option<Finding> {
    let name = pieces(workflow.root.text_of("run-name"));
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
        workflow.line_of("run-name"),
        format!("{fault}, so g2p cannot find the run when GitHub returns no run id"),
        format!("write `run-name: {numbers}{command}`, with any words around it"),
    ))
}
