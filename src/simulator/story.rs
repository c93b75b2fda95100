//! The words in which a history is told. Playing one involves no chance, so a history that fails can be pasted
//! into a test.

/// A site, and what happens there to one change.
#[derive(Clone, Debug)]
pub struct Story {
    pub site: Vec<Setting>,
    pub steps: Vec<Step>,
}

/// How a site differs from the plain one. That has every hook, votes, and one mirror on GitHub with a verify and a
/// merge workflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    /// A repository exists if it has a file.
    Has(Repo, File),
    Flawed(Repo, File, Branch, Flaw),
    /// The first mirror and the required repository are there.
    Hosted(Server),
    /// The second mirror shares the first one's server and required repository. Otherwise it is on GitLab.
    SameOwner,
    /// We look for a required repository that nobody has made.
    NoRequiredRepo,
    /// Replication takes 15 s, and not an instant.
    SlowReplication,
    NoVoting,
    NoAccount,
    SeesPrivate,
    /// Gerrit copies votes to a patch set that is no rework.
    CopiesVotes,
    SkipWip,
    SkipKinds,
    TrustedUploaders,
    MergeOpenChanges,
    KeepsOutdated,
    PostsFindings,
    /// Our plugin reports events as well as the hooks.
    Plugin,
    /// There is no abandoned, restored or deleted hook.
    FewHooks,
    /// The first mirror gets a pull request in place of its verify workflow.
    ByPullRequest,
    /// `expect` names that pull request's checks.
    Expects,
    /// Another bot answers each of our comments with `recheck`.
    Bot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// In seconds.
    Wait(i64),
    /// If nothing is amiss or under way.
    MonthPasses,
    /// Until such a call has been served, and its answer is on the way. A minute at most.
    Until(Call),

    Upload(Kind, Who),
    Say(Who, Words),
    /// On the patch set before the current one.
    SayOnOlder(Who, Words),
    Press(Who, Button),
    Move(Branch),
    SetPrivate(bool),
    SetWip(bool),
    Abandon,
    Restore,
    Delete,
    Submit,

    /// The next run that has no fate yet ends so, after so many seconds. Others pass in 20.
    NextRun(Ending, i64),
    /// Someone runs our last run but so many again on the platform, and a webhook tells of it. It takes a second.
    RunAgain(usize, Ending, i64),
    /// A webhook says that our last run but so many has ended, be that true or not.
    Webhook(usize),
    FixFiles,
    /// Another change's run, with a name much like ours, starts just before the next of ours.
    Decoy(Likeness, Ending),

    /// It befalls the next such call that has no fault yet.
    Fail(Call, Fault),
    Break(Outage),
    /// Ends every outage.
    Mend,
    /// The worker dies now, and starts again at once.
    Crash,
    /// It dies after that many more commits.
    CrashAfterCommits(u8),
    /// The next event is so many seconds late.
    DelayEvent(i64),
    /// The core gets its next input twice.
    RepeatInput,
    Retry,
    CatchUp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Repo {
    First,
    Second,
    Required,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Server {
    GitHub,
    /// It does not say which run it started.
    OldGitHub,
    GitLab,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum File {
    Verify,
    VerifyDocs,
    VerifyAndMerge,
    Novote,
    NoVote,
    NonVoting,
    Merge,
    MergeDocs,
    Handler,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Absent,
    Rejected,
    NoJobs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Branch {
    Main,
    Stable,
    MetaConfig,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Rework,
    Rebase,
    /// `skip_kinds` names it.
    SameCode,
    /// A rework that `skip_subject` skips.
    Skipped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Who {
    /// Among `trusted_uploaders`.
    Member,
    Stranger,
    /// Not among `allow_users`.
    Banned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Words {
    Recheck,
    Remerge,
    RecheckRemerge,
    /// A keyword for the files with `docs` in the name.
    Docs,
    DocsRemerge,
    Command,
    Malformed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Button {
    RerunFailed,
    Rerun(File),
    CancelAll,
    Cancel(File),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Passes,
    Fails,
    /// The platform calls that cancelled.
    TimesOut,
    /// It ends without a verdict.
    Unclear,
    SkipsAll,
    /// Someone deletes the run.
    Vanishes,
    /// It waits for a person, and then passes.
    Manual,
}

/// The one thing in which another change's run differs from ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    LongerNumber,
    LongerPatchset,
    OtherBranch,
    OtherWorkflow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Look,
    LookAnonymously,
    LookToVote,
    PostVote,
    FindComment,
    PostComment,
    PostFindings,
    AskReplication,
    List,
    MakeBranch,
    Dispatch,
    Search,
    Poll,
    Cancel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Temporary,
    RateLimit,
    Parked,
    Permanent,
    /// No answer comes, and the call had no effect.
    RequestLost,
    /// No answer comes, and the call had its effect.
    AnswerLost,
    /// In seconds.
    LateRequest(i64),
    LateAnswer(i64),
    CrashBefore,
    CrashAfter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    Down(Repo),
    NotFound(Repo),
    TokenRefused(Repo),
    /// The token may read, but not start runs.
    ReadOnly(Repo),
    NoBranch(Repo),
    NoReplication(Repo),
    GerritDown,
    PasswordRefused,
    MayNotVote,
    /// Gerrit refuses every comment, as when a change has too many.
    CommentsRefused,
    BrokenIni,
}

impl File {
    pub const ALL: [Self; 9] = [
        Self::Verify,
        Self::VerifyDocs,
        Self::VerifyAndMerge,
        Self::Novote,
        Self::NoVote,
        Self::NonVoting,
        Self::Merge,
        Self::MergeDocs,
        Self::Handler,
    ];

    pub fn name(self, repo: Repo) -> String {
        let stem = match self {
            Self::Verify => "verify",
            Self::VerifyDocs => "verify-docs",
            Self::VerifyAndMerge => "verify-and-merge",
            Self::Novote => "verify-novote",
            Self::NoVote => "no-vote-verify",
            Self::NonVoting => "verify-non-voting",
            Self::Merge => "merge",
            Self::MergeDocs => "merge-docs",
            Self::Handler => "comment-handler",
        };
        let required = if repo == Repo::Required { "required-" } else { "" };
        format!("gerrit-{required}{stem}.yaml")
    }

    pub fn votes(self) -> bool {
        matches!(self, Self::Verify | Self::VerifyDocs | Self::VerifyAndMerge)
    }

    pub fn verifies(self) -> bool {
        self.votes() || matches!(self, Self::Novote | Self::NoVote | Self::NonVoting)
    }

    pub fn merges(self) -> bool {
        matches!(self, Self::Merge | Self::MergeDocs | Self::VerifyAndMerge)
    }
}

impl Branch {
    pub const ALL: [Self; 3] = [Self::Main, Self::Stable, Self::MetaConfig];

    pub fn name(self) -> &'static str {
        match self {
            Self::Main => "main",
            Self::Stable => "stable",
            Self::MetaConfig => "refs/meta/config",
        }
    }
}

impl Words {
    pub fn text(self) -> &'static str {
        match self {
            Self::Recheck => "recheck",
            Self::Remerge => "remerge",
            Self::RecheckRemerge => "recheck remerge",
            Self::Docs => "redocs",
            Self::DocsRemerge => "redocs remerge",
            Self::Command => "gha-run perftest",
            Self::Malformed => "gha-run",
        }
    }

    pub fn rechecks(self) -> bool {
        matches!(self, Self::Recheck | Self::RecheckRemerge)
    }
}

impl Call {
    pub fn is_gerrits(self) -> bool {
        use Call::*;
        matches!(self, Look | LookAnonymously | LookToVote | PostVote | FindComment | PostComment | PostFindings)
    }
}
