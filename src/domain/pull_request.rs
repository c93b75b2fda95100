//! A temporary pull request, by which a patch set gets the CI that its project already has.

/// The branches that we make begin so.
pub const BRANCH_PREFIX: &str = "gerrit-ci/";
/// The body of each pull request that we open holds this, whichever branch it is from.
pub const MARKER: &str = "<!-- gerrit-to-platform: temporary";
