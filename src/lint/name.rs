//! The names of findings. Comments in users' files and programs that read our JSON rely on them, so none may change.

use std::fmt;

use serde::{Serialize, Serializer};

macro_rules! names {
    ($($variant:ident = $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Name {
            $($variant,)*
        }

        impl Name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}

names! {
    NoDispatch = "no-dispatch",
    UndeclaredInput = "undeclared-input",
    UnsentInput = "unsent-input",
    TooManyInputs = "too-many-inputs",
    MisplacedRequired = "misplaced-required",
    WrongExtension = "wrong-extension",
    NoGerrit = "no-gerrit-in-name",
    NoFilter = "no-filter-in-name",
    TwoFilters = "two-filters",
    CommentInScript = "comment-in-script",
    BranchInScript = "branch-in-script",
    BranchCheckout = "branch-checkout",
    ProjectAsRepository = "project-as-repository",
    GroupWithoutChange = "group-without-change",
    GroupByChangeId = "group-by-change-id",
    GroupWithoutWorkflow = "group-without-workflow",
    GroupOfNeighbour = "group-of-neighbour",
    GroupOfCaller = "group-of-caller",
    VoteAfterMerge = "vote-after-merge",
    VoteAfterCancel = "vote-after-cancel",
    UnmatchedRun = "run-name",
    MergeKey = "merge-key",
    InvalidYaml = "invalid-yaml",
    Unreadable = "unreadable",
    NotFollowed = "not-followed",
    BadIgnore = "bad-ignore",
}

impl Name {
    pub fn parse(text: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|name| name.as_str().eq_ignore_ascii_case(text))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_name() {
        let manual = include_str!("../../docs/workflows.md");
        for name in Name::ALL {
            assert!(manual.contains(&format!("\n| `{name}` |")), "{name}");
        }
    }
}
