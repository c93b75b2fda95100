//! A remote's `url`, in the forms that JGit takes.

use std::fmt;

use percent_encoding::percent_decode_str;

pub const PLACEHOLDER: &str = "${name}";

/// User and password are dropped on reading, so that they cannot be shown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RemoteUrl {
    /// `None` for `host:path` and for local paths.
    pub scheme: Option<String>,
    /// In lower case; `None` on this machine.
    pub host: Option<String>,
    pub port: Option<u16>,
    pub path: String,
    /// Something other than a port follows the host's colon. The path is dropped then: it may be half a password.
    pub has_bad_port: bool,
}

impl RemoteUrl {
    pub fn parse(text: &str) -> Self {
        let local = |scheme: Option<&str>, path: &str| Self {
            scheme: scheme.map(String::from),
            host: None,
            port: None,
            path: path.to_owned(),
            has_bad_port: false,
        };
        if let Some(path) = text.strip_prefix("file:").filter(|path| path.starts_with('/')) {
            return local(Some("file"), path.strip_prefix("//").unwrap_or(path));
        }
        let is_scheme =
            |word: &str| !word.is_empty() && word.bytes().all(|b| b.is_ascii_alphanumeric() || b"+-".contains(&b));
        if let Some((scheme, rest)) = text.split_once("://").filter(|(scheme, _)| is_scheme(scheme)) {
            let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            let (host, port) = split_host(authority.rsplit('@').next().unwrap_or_default());
            let port = port.filter(|port| !port.is_empty()).map(str::parse).transpose();
            return Self {
                scheme: Some(scheme.to_ascii_lowercase()),
                host: Some(host.to_lowercase()),
                path: if port.is_ok() { path } else { "" }.to_owned(),
                has_bad_port: port.is_err(),
                port: port.unwrap_or_default(),
            };
        }
        // The scp form has no port, and no slash before its colon.
        let before_path = &text[..text.find('/').unwrap_or(text.len())];
        let user = before_path.rfind(':').and_then(|colon| before_path[..colon].rfind('@'));
        match split_host(&text[user.map_or(0, |at| at + 1)..]) {
            (host, Some(path)) if !host.is_empty() && !host.contains(['/', '@']) => {
                Self { host: Some(host.to_lowercase()), ..local(None, path) }
            }
            _ => local(None, text),
        }
    }

    pub fn is_web(&self) -> bool {
        matches!(self.scheme.as_deref(), Some("http" | "https"))
    }

    /// The URL for one project, given its name in the remote's style.
    pub fn with_name(&self, name: &str) -> Self {
        // A scheme means that the path is escaped, so the name must be too.
        let name = if self.scheme.is_some() { name.replace('%', "%25") } else { name.to_owned() };
        Self { path: self.path.replacen(PLACEHOLDER, &name, 1), ..self.clone() }
    }

    /// `owner/repo`, as a hosting platform calls it.
    pub fn repo(&self) -> String {
        let path = if self.scheme.is_some() {
            percent_decode_str(&self.path).decode_utf8_lossy()
        } else {
            (&self.path).into()
        };
        let path = path.trim_matches('/');
        path.strip_suffix(".git").unwrap_or(path).to_owned()
    }
}

/// Splits at the first colon that is not inside `[ipv6]`.
fn split_host(text: &str) -> (&str, Option<&str>) {
    let from = if text.starts_with('[') { text.find(']').unwrap_or(0) } else { 0 };
    text[from..].find(':').map_or((text, None), |at| (&text[..from + at], Some(&text[from + at + 1..])))
}

impl fmt::Display for RemoteUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let port = self.port.map(|port| format!(":{port}")).unwrap_or_default();
        match (&self.scheme, &self.host) {
            (Some(scheme), host) => write!(f, "{scheme}://{}{port}{}", host.as_deref().unwrap_or_default(), self.path),
            // What JGit takes for host and path in `user:password@host/path`.
            (None, Some(_)) if self.path.contains('@') => {
                write!(f, "***@{}", self.path.rsplit('@').next().unwrap_or_default())
            }
            (None, Some(host)) => write!(f, "{host}:{}", self.path),
            (None, None) => f.write_str(&self.path),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn local_paths_have_no_host() {
        for text in ["/srv/git/${name}.git", "../a:b/${name}", "file:/srv/x", "file:///srv/x", "mirror/${name}"] {
            assert_eq!(RemoteUrl::parse(text).host, None, "{text}");
        }
    }

    #[test]
    fn the_scp_form_has_no_port() {
        let url = RemoteUrl::parse("git@host:22/x.git");
        assert_eq!((url.port, url.repo()), (None, "22/x".into()));
    }

    #[test]
    fn every_form_gives_host_and_repository_and_hides_the_password() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut pick = |choices: &[&'static str]| *random.choice(choices).unwrap();
        for _ in 0..2000 {
            let (user, host) =
                (pick(&["", "git@", "me:hunter2@", "me:hun@ter2@"]), pick(&["a.example", "Hub", "[::1]"]));
            let start = match pick(&["", "ssh", "https", "git+ssh"]) {
                "" => format!("{user}{host}:{}", pick(&["", "/"])),
                scheme => format!("{scheme}://{user}{host}{}/", pick(&["", ":2222"])),
            };
            let name = pick(&["a", "a/b", "c++", "50%25", "a@b", "${name}"]);
            let text = format!("{start}acme/x-${{name}}{}", pick(&["", ".git", ".git/"]));
            let url = RemoteUrl::parse(&text).with_name(name);
            assert_eq!((url.host.clone(), url.repo()), (Some(host.to_lowercase()), format!("acme/x-{name}")), "{text}");
            assert!(!url.to_string().contains("ter2"), "{text}");
        }
    }

    #[test]
    fn an_at_sign_in_the_path_names_no_user() {
        let url = RemoteUrl::parse("git@host:a@b/x.git");
        assert_eq!((url.host.as_deref(), url.repo()), (Some("host"), "a@b/x".into()));
    }

    #[test]
    fn a_malformed_url_hides_its_password_too() {
        for text in ["https://me:hun/ter2@host/x", "me:hunter2@host/x"] {
            assert!(!RemoteUrl::parse(text).to_string().contains("ter2"), "{text}");
        }
    }
}
