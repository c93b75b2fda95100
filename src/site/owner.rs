//! Who Gerrit runs as. Hooks look for their settings in that user's home and in no other.

use std::os::unix::fs::MetadataExt;

use nix::unistd::{Uid, User};

use super::Site;
use crate::problem::Problem;
use crate::text_file;

impl Site {
    /// Fails unless this process runs as Gerrit's user.
    pub fn require_owner(&self, subcommand: &str) -> Result<(), Problem> {
        let owner = self.dir.metadata().map_err(|error| text_file::unreadable(&self.dir, &error))?.uid();
        let configured = self.setting("container", "user").and_then(|name| User::from_name(name).ok()?);
        let me = Uid::effective();
        let Some(gerrit) = someone_else(me, Uid::from_raw(owner), configured.map(|user| user.uid)) else {
            return Ok(());
        };
        let (site, me, gerrit) = (self.dir.display(), name(me), name(gerrit));
        Err(Problem::usage(
            format!(
                "{site} belongs to {gerrit}, but this is run as {me}: \
                 gerrit_to_platform.ini must be in the home of {gerrit}, where the hooks look for it"
            ),
            format!(
                "run `sudo -H -u '{gerrit}' g2p {subcommand} --site {site}`, \
                 or add `--any-user` if Gerrit does run as {me}"
            ),
        ))
    }
}

/// Gerrit's user, unless that is `me`. Root may own a site that another user runs, so it comes last.
fn someone_else(me: Uid, owner: Uid, configured: Option<Uid>) -> Option<Uid> {
    let users: Vec<_> = [owner].into_iter().chain(configured).filter(|user| !user.is_root()).collect();
    users.first().copied().or(Some(owner)).filter(|&gerrit| gerrit != me && !users.contains(&me))
}

/// As sudo takes it.
fn name(uid: Uid) -> String {
    User::from_uid(uid).ok().flatten().map_or_else(|| format!("#{uid}"), |user| user.name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn root_is_gerrits_user_only_if_nobody_else_is() {
        for (me, owner, configured, expected) in [
            (0, 0, None, None),
            (0, 7, None, Some(7)),
            (0, 7, Some(0), Some(7)),
            (0, 0, Some(7), Some(7)),
            (7, 0, Some(7), None),
            (7, 7, Some(8), None),
            (8, 7, Some(8), None),
            (9, 7, Some(8), Some(7)),
            (9, 0, None, Some(0)),
        ] {
            let other = someone_else(Uid::from_raw(me), Uid::from_raw(owner), configured.map(Uid::from_raw));
            assert_eq!(other.map(Uid::as_raw), expected, "{me} {owner} {configured:?}");
        }
    }
}
