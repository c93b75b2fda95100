//! From a project to its mirrors on GitHub and GitLab.

use std::fmt;

use super::Config;
use super::host::is_repo_path;
use super::remote_url::RemoteUrl;
use super::replication::{Ignored, Remote};
use super::settings::Settings;
use crate::domain::repo::{Host, Platform, Repo};
use crate::problem::Problem;

#[derive(Debug)]
pub struct Mirror<'a> {
    pub repo: Repo,
    /// Each remote that leads here.
    pub remotes: Vec<&'a Remote>,
}

/// Why a remote or one of its URLs leads to no mirror.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unused {
    /// As the administrator intends.
    NotAMirror(String),
    /// No repository can have this name or address.
    BadName(Problem),
    NoToken(Problem),
}

impl fmt::Display for Unused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAMirror(why) => f.write_str(why),
            Self::BadName(problem) | Self::NoToken(problem) => problem.fmt(f),
        }
    }
}

/// One URL to which the plugin pushes a project.
#[derive(Debug)]
pub struct Destination<'a> {
    pub remote: &'a Remote,
    pub repo: Result<Repo, Unused>,
}

#[derive(Debug, Default)]
pub struct Routes<'a> {
    pub destinations: Vec<Destination<'a>>,
    /// Remotes that do not take the project, each with the key that says so.
    pub excluded: Vec<(&'a Remote, &'static str)>,
    pub ignored: &'a [Ignored],
    pub mirrors: Vec<Mirror<'a>>,
    /// Those whose host has a section without a token.
    pub tokenless: Vec<Mirror<'a>>,
}

impl Config {
    pub fn routes(&self, project: &str) -> Result<Routes<'_>, Problem> {
        let mut routes = Routes { ignored: &self.replication.ignored, ..Routes::default() };
        let mut seen = std::collections::HashMap::new();
        for remote in &self.replication.remotes {
            if let Some(key) = remote.excludes(project)? {
                routes.excluded.push((remote, key));
                continue;
            }
            for url in remote.urls_of(project) {
                let repo = self.settings.repo_at(remote, &url);
                if let Ok(repo) = &repo {
                    // Two sections can name one server, and both platforms ignore case.
                    let identity = (self.settings.section(&repo.host)?.api(&repo.host)?, repo.path.to_lowercase());
                    let index = *seen.entry(identity).or_insert(routes.mirrors.len());
                    if index == routes.mirrors.len() {
                        routes.mirrors.push(Mirror { repo: repo.clone(), remotes: Vec::new() });
                    }
                    routes.mirrors[index].remotes.push(remote);
                }
                if let (Err(Unused::NoToken(_)), Ok(host)) = (&repo, self.settings.host_at(remote, &url))
                    && self.settings.hosts.contains_key(&host.section)
                {
                    routes.tokenless.push(Mirror { repo: Repo { host, path: url.repo() }, remotes: vec![remote] });
                }
                routes.destinations.push(Destination { remote, repo });
            }
        }
        Ok(routes)
    }
}

impl Routes<'_> {
    /// A host without a sound token is an error for the whole event only if no mirror is left.
    pub fn require_token(&self, settings: &Settings) -> Result<(), Problem> {
        let mut malformed: Vec<_> = self.mirrors.iter().filter_map(|it| settings.host(&it.repo.host).err()).collect();
        if malformed.len() == self.mirrors.len() && !malformed.is_empty() {
            return Err(malformed.remove(0));
        }
        let lacking = self.destinations.iter().find_map(|destination| match &destination.repo {
            Err(Unused::NoToken(problem)) if self.mirrors.is_empty() => Some(problem.clone()),
            _ => None,
        });
        lacking.map_or(Ok(()), Err)
    }
}

impl Settings {
    /// The section and platform that serve a URL, whether or not that section exists yet.
    pub fn host_at(&self, remote: &Remote, url: &RemoteUrl) -> Result<Host, Unused> {
        if url.has_bad_port {
            let message = format!("a url of remote `{}` has no port number after the host's `:`", remote.name);
            let hint = "write ssh://HOST/OWNER/… or HOST:OWNER/…, and `%2F` for a `/` in a password";
            return Err(Unused::BadName(remote.place.problem(message, hint)));
        }
        let name = url.host.as_deref().ok_or_else(|| Unused::NotAMirror(format!("{url} is on this machine")))?;
        let with_port = url.port.map(|port| format!("{name}:{port}"));
        let own = with_port.as_deref().into_iter().chain([name]).find_map(|name| self.hosts.get_key_value(name));
        let mut clues = [name, &remote.name].into_iter().chain(remote.auth_groups.iter().map(String::as_str));
        let platform = own.and_then(|(_, host)| host.platform).or_else(|| clues.find_map(Platform::named_in));
        let platform = platform.ok_or_else(|| {
            Unused::NotAMirror(format!(
                "nothing says that {name} is GitHub or GitLab; if it is, set `platform` in [{name}]"
            ))
        })?;
        // Only ssh has aliases. A web address, or a tenant's, names another server for certain.
        let may_be_alias = !url.is_web() && !name.ends_with(".ghe.com");
        let section = match (own, platform) {
            (Some((section, _)), _) => section,
            (None, Platform::GitHub) if may_be_alias || name == "www.github.com" => "github.com",
            (None, Platform::GitLab) if name == "altssh.gitlab.com" => "gitlab.com",
            (None, _) => name,
        };
        let port = url.port.filter(|_| url.scheme.as_deref() == Some("https"));
        Ok(Host { section: section.to_owned(), platform, port })
    }

    fn repo_at(&self, remote: &Remote, url: &RemoteUrl) -> Result<Repo, Unused> {
        let host = self.host_at(remote, url)?;
        let api = self.section(&host).and_then(|settings| settings.api(&host)).map_err(Unused::NoToken)?;
        let mut path = url.repo();
        // A GitLab under https://host/prefix/ has that prefix in its clone URLs, but not in project paths.
        let prefix = api.path().trim_matches('/').strip_suffix("api/v4").filter(|_| url.is_web());
        if let Some(rest) = prefix.filter(|_| api.host_str() == url.host.as_deref()).and_then(|p| path.strip_prefix(p))
        {
            path = rest.to_owned();
        }
        let depth = path.split('/').count();
        if !is_repo_path(&path) || depth < 2 || (host.platform == Platform::GitHub && depth > 2) {
            let message = format!("no {} repository can be named `{path}`", host.platform);
            let hint = "correct the url, set `remoteNameStyle = dash`, or leave the project out with `projects`";
            return Err(Unused::BadName(remote.place.problem(message, hint)));
        }
        Ok(Repo { host, path })
    }
}
