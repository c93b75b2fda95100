//! `g2p lint`.

mod calls;
mod command;
mod content;
mod ignore;
mod names;
mod yaml;

use crate::support::home::{Home, Ran};

const VERIFY: &str = "gerrit-verify.yaml";
const MERGE: &str = "gerrit-merge.yaml";
const HANDLER: &str = "gerrit-comment-handler.yaml";
const REQUIRED: &str = "gerrit-required-verify.yaml";

/// A workflow without faults, which ends inside the map of inputs, on line 13.
const SOUND: &str = "\
run-name: ${{ inputs.GERRIT_CHANGE_NUMBER }}/${{ inputs.GERRIT_PATCHSET_NUMBER }} ${{ inputs.GERRIT_COMMENT }}
on:
  workflow_dispatch:
    inputs:
      GERRIT_BRANCH: &input {type: string, required: true}
      GERRIT_CHANGE_ID: *input
      GERRIT_CHANGE_NUMBER: *input
      GERRIT_CHANGE_URL: *input
      GERRIT_EVENT_TYPE: *input
      GERRIT_PATCHSET_NUMBER: *input
      GERRIT_PATCHSET_REVISION: *input
      GERRIT_PROJECT: *input
      GERRIT_REFSPEC: *input
";

/// Fit for any file name. `rest` begins on line 16.
fn workflow(rest: &str) -> String {
    format!("{SOUND}      GERRIT_COMMENT:\n      TARGET_REPO:\n{rest}\n")
}

/// A workflow of one job, whose steps begin on line 19.
fn job(steps: &str) -> String {
    workflow(&format!("jobs:\n  a:\n    steps:\n      {}", steps.replace('\n', "\n      ")))
}

fn path(name: &str) -> String {
    format!(".github/workflows/{name}")
}

/// One file, checked.
struct Linted {
    path: String,
    ran: Ran,
}

fn lint_with(name: &str, content: impl AsRef<[u8]>, options: &[&str]) -> Linted {
    let (home, path) = (Home::new(), path(name));
    home.write(&path, content);
    Linted { ran: home.g2p(&[&["lint", &path], options].concat()), path }
}

/// A file with `required` in its name is taken to be in the right repository.
fn lint(name: &str, content: impl AsRef<[u8]>) -> Linted {
    lint_with(name, content, &["--required"])
}

impl Linted {
    #[track_caller]
    fn is_clean(&self) -> &Ran {
        self.ran.exits(0).says(", 0 errors, 0 warnings")
    }

    /// This is the only finding.
    #[track_caller]
    fn errs(&self, line: usize, message: &str) -> &Ran {
        self.ran.exits(1).says(&format!("error: {}:{line}: {message}", self.path)).says(" 1 error, 0 warnings")
    }

    /// This is the only finding.
    #[track_caller]
    fn warns(&self, line: usize, message: &str) -> &Ran {
        self.ran.exits(0).says(&format!("warning: {}:{line}: {message}", self.path)).says(" 0 errors, 1 warning\n")
    }
}
