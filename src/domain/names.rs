//! Where workflows are kept, and what a file's name says. Every test here ignores case.

pub const GITHUB_FOLDER: &str = ".github/workflows";
pub const GITLAB_FOLDER: &str = ".gitlab/workflows";
/// The filter of a new patch set.
pub const VERIFY: &str = "verify";
/// The filter of a merged change.
pub const MERGE: &str = "merge";
/// The filter of a `gha-` command.
pub const COMMENT_HANDLER: &str = "comment-handler";

pub fn holds(file: &str, word: &str) -> bool {
    file.to_lowercase().contains(&word.to_lowercase())
}

pub fn is_gerrit(file: &str) -> bool {
    holds(file, "gerrit")
}

/// Runs for every project of an owner, from the required repository.
pub fn is_required(file: &str) -> bool {
    holds(file, "required")
}

/// Is reported but has no say in the vote. The hyphenated spellings count only as words, unlike in `arduino-vote`.
pub fn is_novote(file: &str) -> bool {
    let words = format!("-{}-", file.replace(['_', '.'], "-"));
    holds(file, "novote") || holds(&words, "-no-vote-") || holds(&words, "-non-voting-")
}

pub fn is_yaml(file: &str) -> bool {
    let file = file.to_lowercase();
    file.ends_with(".yml") || file.ends_with(".yaml")
}
