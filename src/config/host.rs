//! A mirror host's section: where its API is, and how to sign in there.

use std::path::{Path, PathBuf};
use std::time::Duration;

use url::Url;

use super::ini::{Entry, Ini};
use super::secret_source::{NOT_A_TOKEN, SecretKind, SecretSource, is_token};
use super::value::{self, count, one_of, positive_span, typed};
use crate::domain::repo::{Host, Platform};
use crate::problem::Problem;

impl Host {
    pub fn lacks_token(&self) -> Problem {
        let hint = format!("set `token` under [{}] in gerrit_to_platform.ini", self.section);
        Problem::usage(format!("there is no token for {}", self.section), hint)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PassAs {
    #[default]
    Variables,
    Inputs,
}

#[derive(Clone, Debug)]
pub enum Credential {
    Token(SecretSource),
    App { id: String, key_file: PathBuf },
}

impl Credential {
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Token(source) => source.file(),
            Self::App { key_file, .. } => Some(key_file),
        }
    }
}

/// The most runs that may be started or cancelled; zero is no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace {
    pub per_minute: u32,
    pub per_hour: u32,
}

#[derive(Clone, Debug)]
pub struct HostSettings {
    pub credential: Option<Credential>,
    /// A token that cannot be one. It stops this host only: unused sections often hold a placeholder.
    pub token_fault: Option<Problem>,
    pub platform: Option<Platform>,
    pub pass_as: PassAs,
    pub concurrency: usize,
    pub timeout: Duration,
    pub api_url: Option<Url>,
    /// Empty: none.
    required_repo: Option<String>,
    starts_per_minute: Option<u32>,
    starts_per_hour: Option<u32>,
}

impl HostSettings {
    pub fn read(ini: &Ini, section: &str) -> Result<Self, Problem> {
        let get = |key| ini.get(section, key);
        let concurrency = |word: &str| {
            word.parse().ok().filter(|number| (1..=24).contains(number)).ok_or("write a number from 1 to 24".into())
        };
        let token_fault = get("token").filter(|entry| !is_token(&entry.word())).map(|entry| {
            let message = format!("`token` {NOT_A_TOKEN}");
            entry.place.problem(message, "paste it again, and do not indent the line after it")
        });
        Ok(Self {
            credential: if token_fault.is_some() { None } else { credential(get)? },
            token_fault,
            platform: typed(get("platform"), one_of(&[("github", Platform::GitHub), ("gitlab", Platform::GitLab)]))?,
            pass_as: typed(get("pass_as"), one_of(&[("variables", PassAs::Variables), ("inputs", PassAs::Inputs)]))?
                .unwrap_or_default(),
            concurrency: typed(get("concurrency"), concurrency)?.unwrap_or(16),
            // GitHub itself gives a request ten seconds.
            timeout: typed(get("timeout"), positive_span)?.unwrap_or(Duration::from_secs(15)),
            api_url: typed(get("api_url"), api_address)?,
            required_repo: typed(get("required_repo"), repo_path)?,
            starts_per_minute: typed(get("starts_per_minute"), count)?,
            starts_per_hour: typed(get("starts_per_hour"), count)?,
        })
    }

    pub fn api(&self, host: &Host) -> Result<Url, Problem> {
        if let Some(url) = &self.api_url {
            return Ok(url.clone());
        }
        let name = host.section.as_str();
        let port = host.port.filter(|_| !name.contains(':')).map(|port| format!(":{port}")).unwrap_or_default();
        let derived = match host.platform {
            Platform::GitHub if name == "github.com" || name.ends_with(".github.com") => {
                "https://api.github.com".into()
            }
            Platform::GitHub if name.ends_with(".ghe.com") => format!("https://api.{name}"),
            Platform::GitHub => format!("https://{name}{port}/api/v3"),
            Platform::GitLab if name == "altssh.gitlab.com" => "https://gitlab.com/api/v4".into(),
            Platform::GitLab => format!("https://{name}{port}/api/v4"),
        };
        Url::parse(&derived).map_err(|_| Problem::usage(format!("[{name}] is no host name"), "set `api_url` in it"))
    }

    /// The repository that holds the required workflows for `repo`.
    pub fn required_repo(&self, platform: Platform, repo: &str) -> Option<String> {
        let owner = repo.split('/').next().unwrap_or_default();
        match (platform, self.required_repo.as_deref()) {
            (_, Some("")) | (Platform::GitLab, None) => None,
            (Platform::GitHub, None) => Some(format!("{owner}/.github")),
            (Platform::GitHub, Some(name)) if !name.contains('/') => Some(format!("{owner}/{name}")),
            (_, Some(path)) => Some(path.to_owned()),
        }
    }

    /// Whether the administrator has said that there is one.
    pub fn names_required_repo(&self) -> bool {
        self.required_repo.is_some()
    }

    /// GitHub's own hosts limit content creation to 80 a minute and 500 an hour; self-hosted servers do not.
    pub fn pace(&self, host: &Host) -> Pace {
        let name = host.section.as_str();
        let hosted = name == "github.com" || name.ends_with(".github.com") || name.ends_with(".ghe.com");
        let default = |limit| if hosted { limit } else { 0 };
        Pace {
            per_minute: self.starts_per_minute.unwrap_or(default(80)),
            per_hour: self.starts_per_hour.unwrap_or(default(500)),
        }
    }
}

fn credential<'a>(get: impl Fn(&'static str) -> Option<&'a Entry>) -> Result<Option<Credential>, Problem> {
    let token = get("token").map(Entry::word).filter(|token| !token.is_empty());
    let token = SecretSource::choose(token, get("token_file"), SecretKind::Token)?;
    let app_id = typed(get("app_id"), |word| Ok(word.to_owned()))?;
    let fault = |key, message: &str, hint: &str| match get(key) {
        Some(entry) => entry.place.problem(message, hint),
        None => Problem::usage(message, hint),
    };
    match (token, app_id, value::path(get("private_key_file"))) {
        (token, None, None) => Ok(token.map(Credential::Token)),
        (None, Some(id), Some(key_file)) => Ok(Some(Credential::App { id, key_file })),
        (Some(_), Some(_), _) => Err(fault("app_id", "`app_id` is set as well as a token", "keep one of them")),
        (None, Some(_), None) => Err(fault("app_id", "`app_id` has no `private_key_file`", "add the App's key file")),
        (_, None, Some(_)) => Err(fault("private_key_file", "`private_key_file` has no `app_id`", "add the App's id")),
    }
}

fn api_address(word: &str) -> Result<Url, String> {
    let url = value::web_address(word)?;
    if crate::loopback::is_confidential(&url) {
        Ok(url)
    } else {
        Err("use https://, because plain http would expose the token".into())
    }
}

fn repo_path(word: &str) -> Result<String, String> {
    let path = word.trim_matches('/');
    if path.eq_ignore_ascii_case("none") {
        Ok(String::new())
    } else if is_repo_path(path) {
        Ok(path.to_owned())
    } else {
        Err("write a repository's name or path, or none".into())
    }
}

/// Whether either platform could have a repository at this path.
pub fn is_repo_path(path: &str) -> bool {
    let is_name = |part: &str| {
        !matches!(part, "" | "." | "..") && part.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-+".contains(&b))
    };
    path.split('/').all(is_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_api_address_follows_from_the_host() {
        let settings = HostSettings::read(&Ini::default(), "any").unwrap();
        for (section, platform, port, api) in [
            ("github.com", Platform::GitHub, None, "https://api.github.com/"),
            ("ssh.github.com", Platform::GitHub, None, "https://api.github.com/"),
            ("acme.ghe.com", Platform::GitHub, None, "https://api.acme.ghe.com/"),
            ("code.example", Platform::GitHub, Some(8443), "https://code.example:8443/api/v3"),
            ("gitlab.com", Platform::GitLab, None, "https://gitlab.com/api/v4"),
        ] {
            assert_eq!(settings.api(&Host { section: section.into(), platform, port }).unwrap().as_str(), api);
        }
    }
}
