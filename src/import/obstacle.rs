//! Why a pull request is not in Gerrit as it stands, in a contributor's words and with the next step.

use super::outcome::State;
use crate::domain::event::{ChangeNumber, Revision};
use crate::report::markdown::code;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    AwaitsApproval(Revision, Vec<Wait>),
    TakenOver {
        change: ChangeNumber,
        by: String,
    },
    Moved {
        change: ChangeNumber,
        to: String,
    },
    Deleted,
    AlreadyMerged(ChangeNumber),
    NoSuchBranch(String),
    Unrelated,
    Empty,
    HasMerges,
    TooManyCommits(usize),
    TooMuchText,
    TooLarge,
    TooSlow,
    /// With git's words.
    Malformed(String),
    IdIsTaken(ChangeNumber),
    /// Gerrit refused the push, with these words.
    Rejected(String),
    /// The change is restored, and the platform finds that the pull request cannot be opened again.
    CannotReopen,
    /// Something other than a push was refused.
    Forbidden {
        action: String,
        said: String,
    },
}

/// Why an approval is needed, where one might think that it is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    UntrustedFork,
    ChangesRequested,
    Retargeted,
    Reopened,
    Abandoned,
}

impl Wait {
    fn words(self) -> &'static str {
        match self {
            Self::UntrustedFork => "Its branch is in a fork whose owner is not trusted, and can push to it.",
            Self::ChangesRequested => "An approving review does not count while a maintainer requests changes.",
            Self::Retargeted => "Its target branch has changed, so an approval from before that does not count.",
            Self::Reopened => "Restoring its change runs CI again. A maintainer can also restore it in Gerrit.",
            Self::Abandoned => {
                "Its change was abandoned in Gerrit, so an approval from before that does not count. \
                 A maintainer can also restore it in Gerrit."
            }
        }
    }
}

const ASK_THE_SITE: &str = "Nothing is wrong on your side: please tell a maintainer.";

/// Words in Gerrit's refusal, what they mean, the contributor's next step, and the administrator's if it is theirs.
const REJECTIONS: [(&str, &str, &str, Option<&str>); 7] = [
    (
        "signed-off-by",
        "This project takes only commits that their author has signed off.",
        "Run `git commit --amend --signoff`, or `git rebase --signoff` for several, and push again.",
        None,
    ),
    ("too large", "A file is larger than Gerrit allows.", "Take it out of the commits, and push again.", None),
    (
        "invalid author",
        "The importing account may not upload commits by other authors.",
        ASK_THE_SITE,
        Some("grant the account Forge Author Identity on refs/heads/*"),
    ),
    (
        "invalid committer",
        "The importing account has no address in Gerrit.",
        ASK_THE_SITE,
        Some("run `g2p account --admin USER --email ADDRESS`"),
    ),
    (
        "contributor agreement",
        "The importing account has not signed the project's contributor agreement.",
        ASK_THE_SITE,
        Some("add the account to the group that has accepted the agreement"),
    ),
    (
        "cannot add patch set",
        "The importing account may not add a patch set to the change.",
        ASK_THE_SITE,
        Some("grant the account Add Patch Set on refs/for/*, or remove the vote that locks the change"),
    ),
    (
        "prohibited by gerrit",
        "The importing account may not upload changes to this branch.",
        ASK_THE_SITE,
        Some("grant the account Push on refs/for/refs/heads/*"),
    ),
];

impl Obstacle {
    pub fn state(&self) -> State {
        match self {
            Self::AwaitsApproval(..) => State::AwaitingApproval,
            Self::TakenOver { .. } | Self::Moved { .. } | Self::Deleted => State::Held,
            _ => State::Refused,
        }
    }

    /// What is the matter, and what to do. Both are Markdown.
    pub fn explain(&self) -> (String, String) {
        const PUSH_DIRECTLY: &str = "Discuss it on the change, or upload your next patch set to Gerrit yourself.";
        const SPLIT: &str = "Split it into smaller ones, or upload it to Gerrit yourself.";
        let (matter, next) = match self {
            Self::AwaitsApproval(head, waits) => {
                let mut sentences =
                    vec!["It waits for a maintainer, since importing runs the project's CI on this code."];
                sentences.extend(waits.iter().map(|wait| wait.words()));
                return (
                    sentences.join(" "),
                    format!(
                        "A maintainer approves it with a comment that has the line `g2p import {}`. \
                         Each new push needs a new approval.",
                        head.as_str()
                    ),
                );
            }
            Self::TakenOver { change, by } => (
                format!("{} has uploaded a patch set to change {change}, which is not overwritten.", code(by)),
                PUSH_DIRECTLY,
            ),
            Self::Moved { change, to } => (
                format!("A reviewer has moved change {change} to {}.", code(to)),
                "Rebase onto that branch, and make it the target here too.",
            ),
            Self::Deleted => ("Its change has been deleted in Gerrit.".into(), "A new push makes a new change."),
            Self::AlreadyMerged(change) => (
                format!("It rewrites a commit that is merged already, as change {change}."),
                "Rebase onto the target branch, and push again.",
            ),
            Self::NoSuchBranch(branch) => {
                (format!("Gerrit has no branch {} that takes imports.", code(branch)), "Choose another target branch.")
            }
            Self::Unrelated => {
                ("It shares no history with the target branch.".into(), "Rebase onto that branch, and push again.")
            }
            Self::Empty => ("It changes nothing in the target branch.".into(), "Push a commit that does, or close it."),
            Self::HasMerges => (
                "It has merge commits, and here each commit is reviewed by itself.".into(),
                "Rebase onto the target branch, and push again.",
            ),
            Self::TooManyCommits(most) => (format!("It has more than {most} commits."), "Squash some, and push again."),
            Self::TooMuchText => (
                "Its description or a commit message passes the limit of 256 KiB, or all messages that of 8 MiB."
                    .into(),
                "Shorten them.",
            ),
            Self::TooLarge => ("Its commits pass the limit of 100 MiB.".into(), SPLIT),
            Self::TooSlow => ("Fetching its commits passes the limit of 5 minutes.".into(), SPLIT),
            Self::Malformed(said) => {
                (format!("Git finds a fault in its commits: {}.", code(said)), "Make them anew, and push again.")
            }
            Self::IdIsTaken(change) => (
                format!("Change {change}, which is someone else's, has the Change-Id that this would get."),
                "Amend the commit, and push again.",
            ),
            Self::Rejected(said) => match rejection(said) {
                Some((_, meaning, next, _)) => (format!("{meaning} Gerrit says: {}.", code(said)), next),
                None => (
                    format!("Gerrit refuses it: {}.", code(said)),
                    "If that is about your commits, mend them and push again. Otherwise please tell a maintainer.",
                ),
            },
            Self::CannotReopen => (
                "Its change is restored, but it cannot be reopened here, as when its branch or fork is deleted.".into(),
                PUSH_DIRECTLY,
            ),
            Self::Forbidden { action, said } => (
                format!("The importing account could not {action}: {}.", code(said)),
                "A maintainer can do that by hand.",
            ),
        };
        (matter, next.to_owned())
    }

    /// Whether [`Self::explain`] tells something about a change, or repeats Gerrit's words.
    pub fn tells_of_a_change(&self) -> bool {
        matches!(
            self,
            Self::TakenOver { .. }
                | Self::Moved { .. }
                | Self::AlreadyMerged(_)
                | Self::IdIsTaken(_)
                | Self::Rejected(_)
                | Self::Forbidden { .. }
        )
    }

    /// The administrator's next step, if the fault is the site's.
    pub fn cure(&self) -> Option<&'static str> {
        match self {
            Self::Rejected(said) => rejection(said)?.3,
            Self::Forbidden { .. } => Some("do it by hand, or give the account the permission that it lacks"),
            _ => None,
        }
    }

    /// Whether it can go away with no news from the pull request or its changes.
    pub fn may_pass(&self) -> bool {
        matches!(
            self,
            Self::AwaitsApproval(..)
                | Self::NoSuchBranch(_)
                | Self::TooSlow
                | Self::Rejected(_)
                | Self::Forbidden { .. }
        )
    }
}

fn rejection(said: &str) -> Option<(&'static str, &'static str, &'static str, Option<&'static str>)> {
    let said = said.to_lowercase();
    REJECTIONS.into_iter().find(|(words, ..)| said.contains(words))
}
