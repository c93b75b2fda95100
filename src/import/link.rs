//! A pull request's address, and the trailers and topic by which its changes are known.

use std::fmt::Write;

use ring::digest::{SHA256, digest};
use url::Url;

use crate::config::host::is_repo_path;
use crate::config::value::web_address;
use crate::domain::repo::Platform;

/// The address of a repository's page, or of one of its pull requests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PageLink {
    /// The server alone.
    pub server: Url,
    /// With any prefix under which a GitLab is served.
    pub path: String,
    /// The platform follows from the form of the address.
    pub pull: Option<(Platform, u64)>,
}

impl PageLink {
    /// Takes links as they are copied from a browser: to any tab or comment of the pull request.
    pub fn parse(text: &str) -> Result<Self, String> {
        const HINT: &str = "give a link such as https://github.com/OWNER/REPO/pull/7";
        let mut server = web_address(text.split(['?', '#']).next().unwrap_or_default()).map_err(|_| HINT)?;
        let whole = server.path().trim_matches('/').to_owned();
        server.set_path("");
        let parts: Vec<&str> = whole.split('/').collect();
        let (path, pull) = match (whole.split_once("/-/merge_requests/"), parts.as_slice()) {
            (Some((path, rest)), _) => (path.to_owned(), rest.split('/').next().map(|it| (Platform::GitLab, it))),
            (None, [owner, name, "pull", number, ..]) => (format!("{owner}/{name}"), Some((Platform::GitHub, *number))),
            (None, _) => (whole.trim_end_matches(".git").to_owned(), None),
        };
        if !is_repo_path(&path) || !path.contains('/') || path.contains("/-/") {
            return Err(HINT.into());
        }
        let pull = match pull {
            Some((platform, number)) => Some((platform, number.parse().ok().filter(|it| *it > 0).ok_or(HINT)?)),
            None => None,
        };
        Ok(Self { server, path, pull })
    }
}

/// What the platform's users call it.
pub fn noun(platform: Platform) -> &'static str {
    match platform {
        Platform::GitHub => "pull request",
        Platform::GitLab => "merge request",
    }
}

/// The trailer that holds the pull request's address.
pub fn link_key(platform: Platform) -> &'static str {
    match platform {
        Platform::GitHub => "GitHub-PR",
        Platform::GitLab => "GitLab-MR",
    }
}

/// On GitHub these are github2gerrit's, so that either tool finds the other's changes.
pub fn trailers(platform: Platform, url: &str) -> Vec<String> {
    let mut lines = vec![format!("{}: {url}", link_key(platform))];
    if platform == Platform::GitHub {
        lines.push(format!("GitHub-Hash: {}", hash(url, 16)));
    }
    lines
}

/// A change's topic is this and the pull request's number.
pub fn topic_prefix(platform: Platform, project: &str) -> String {
    let initials = match platform {
        Platform::GitHub => "GH",
        Platform::GitLab => "GL",
    };
    format!("{initials}-{}-", project.replace(['/', '"'], "-"))
}

/// Where the mirror keeps the head, even after a fork is deleted.
pub fn head_ref(platform: Platform, number: u64) -> String {
    match platform {
        Platform::GitHub => format!("refs/pull/{number}/head"),
        Platform::GitLab => format!("refs/merge-requests/{number}/head"),
    }
}

/// The first hex digits of a text's SHA-256.
pub fn hash(text: &str, digits: usize) -> String {
    let mut hex = String::new();
    for byte in digest(&SHA256, text.as_bytes()).as_ref() {
        let _ = write!(hex, "{byte:02x}");
    }
    hex.truncate(digits);
    hex
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_are_taken_as_browsers_give_them() {
        for (text, path, pull) in [
            ("https://github.com/a/b/pull/7", "a/b", Some((Platform::GitHub, 7))),
            ("https://github.com/a/pull/pull/7/files?w=1#diff-1", "a/pull", Some((Platform::GitHub, 7))),
            ("https://lab.example/a/b/c/-/merge_requests/9/diffs", "a/b/c", Some((Platform::GitLab, 9))),
            ("https://github.com/a/b.git", "a/b", None),
        ] {
            let link = PageLink::parse(text).unwrap();
            assert_eq!((link.path.as_str(), link.pull), (path, pull), "{text}");
        }
        for bad in ["", "a/b", "https://h/a", "https://h/a/b/pull/0", "https://u:p@h/a/b", "https://h/a/b/-/issues/1"] {
            assert!(PageLink::parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn trailers_and_topic_are_those_of_github2gerrit() {
        let url = "https://github.com/acme/tools-widget/pull/7";
        assert_eq!(trailers(Platform::GitHub, url), [&format!("GitHub-PR: {url}"), "GitHub-Hash: afb90ffb24023b92"]);
        assert_eq!(topic_prefix(Platform::GitHub, "tools/widget"), "GH-tools-widget-");
    }
}
