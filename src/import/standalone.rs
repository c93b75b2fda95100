//! Importing with no site, as a step of a workflow: secrets come from the environment, and Gerrit from `.gitreview`.

use std::io::Read;
use std::path::Path;

use url::Url;

use super::gitreview::{GitReview, MAX_BYTES};
use super::link::PageLink;
use crate::config::host::{Credential, HostSettings};
use crate::config::ini::Ini;
use crate::config::secret_source::SecretSource;
use crate::config::settings::{Account, Settings};
use crate::config::value::web_address;
use crate::domain::repo::{Host, Platform, Repo};
use crate::gerrit::Gerrit;
use crate::http::{Http, address};
use crate::platform::{Ask, Client, Urgency};
use crate::problem::Problem;
use crate::secret::Secret;
use crate::{clock, text_file};

const FILE: &str = ".gitreview";
/// Where sites commonly serve Gerrit.
const PREFIXES: [&str; 3] = ["", "r", "gerrit"];

/// A platform's variables. Its own CI sets the two addresses.
struct Variables {
    platform: Platform,
    public_host: &'static str,
    token: &'static str,
    server: &'static str,
    api: &'static str,
}

const VARIABLES: [Variables; 2] = [
    Variables {
        platform: Platform::GitHub,
        public_host: "github.com",
        token: "GITHUB_TOKEN",
        server: "GITHUB_SERVER_URL",
        api: "GITHUB_API_URL",
    },
    Variables {
        platform: Platform::GitLab,
        public_host: "gitlab.com",
        token: "GITLAB_TOKEN",
        server: "CI_SERVER_URL",
        api: "CI_API_V4_URL",
    },
];

fn variable(name: &str) -> Option<String> {
    Some(std::env::var(name).ok()?.trim().to_owned()).filter(|value| !value.is_empty())
}

fn address_in(name: &str) -> Result<Option<Url>, Problem> {
    let parse =
        |value: String| web_address(&value).map_err(|hint| Problem::usage(format!("{name} is no address"), hint));
    variable(name).map(parse).transpose()
}

/// Adds to the settings what they lack and the environment has. Returns the repository of the link.
pub fn complete(settings: &mut Settings, link: &PageLink) -> Result<Repo, Problem> {
    settings.gerrit.url = settings.gerrit.url.take().or(address_in("GERRIT_URL")?);
    if settings.gerrit.account.is_none() {
        let (username, password) = variable("GERRIT_USERNAME").zip(variable("GERRIT_PASSWORD")).ok_or_else(|| {
            let hint = "set GERRIT_USERNAME and GERRIT_PASSWORD, or run this as Gerrit's user on a site that has g2p";
            Problem::usage("importing needs an account in Gerrit", hint)
        })?;
        settings.gerrit.account = Some(Account { username, password: SecretSource::Inline(Secret::new(password)) });
    }

    let section = link.server.host_str().unwrap_or_default().to_owned();
    let variables = variables_of(link, settings.hosts.get(&section).and_then(|host| host.platform))?;
    let (server, api) = (address_in(variables.server)?, address_in(variables.api)?);
    if let Some(server) = server.as_ref().filter(|server| server.origin() != link.server.origin()) {
        let message = format!("the link is not to {server}, which {} names", variables.server);
        return Err(Problem::usage(message, "give a link to that server"));
    }
    // A mistyped link must not take the token to some other server.
    if !(settings.hosts.contains_key(&section) || server.is_some() || api.is_some() || section == variables.public_host)
    {
        let message = format!("nothing says that {} is meant for {section}", variables.token);
        return Err(Problem::usage(message, format!("if it is, set {} to {}", variables.server, link.server)));
    }
    let host_settings = settings.hosts.entry(section.clone()).or_insert(HostSettings::read(&Ini::default(), &section)?);
    host_settings.api_url = host_settings.api_url.take().or(api);
    if host_settings.credential.is_none() {
        let lacking = || Problem::usage(format!("there is no token for {section}"), format!("set {}", variables.token));
        let token = variable(variables.token).ok_or_else(lacking)?;
        host_settings.credential = Some(Credential::Token(SecretSource::Inline(Secret::new(token))));
    }
    let prefix = server.map(|server| format!("{}/", server.path().trim_matches('/'))).unwrap_or_default();
    let path = link.path.strip_prefix(&prefix).unwrap_or(&link.path).to_owned();
    Ok(Repo { host: Host { section, platform: variables.platform, port: link.server.port() }, path })
}

fn variables_of(link: &PageLink, configured: Option<Platform>) -> Result<&'static Variables, Problem> {
    let name = link.server.host_str().unwrap_or_default();
    let told = link.pull.map(|(platform, _)| platform).or(configured).or(Platform::named_in(name));
    let fits = |it: &&Variables| told.map_or_else(|| variable(it.server).is_some(), |platform| platform == it.platform);
    VARIABLES.iter().find(fits).ok_or_else(|| {
        Problem::usage(
            format!("nothing says whether {name} is GitHub or GitLab"),
            "set GITHUB_SERVER_URL or CI_SERVER_URL",
        )
    })
}

/// The file says where the password goes. So the default branch's comes before that of the working folder, which a
/// workflow may have filled from the pull request.
pub async fn gitreview(named: Option<&Path>, client: &Client, repo: &Repo) -> Result<GitReview, Problem> {
    let file = named.unwrap_or(Path::new(FILE));
    if named.is_none() {
        let ask = Ask { repo: &repo.path, since: clock::now(), urgency: Urgency::Dispatch };
        if let Some(bytes) = client.file_on_default_branch(ask, FILE).await? {
            return GitReview::parse(&bytes, file);
        } else if !file.exists() {
            let message = format!("neither the default branch of {repo} nor this folder has a {FILE}");
            return Err(Problem::usage(
                message,
                "add one with `host` and `project`, and check that the token may read it",
            ));
        }
    }
    let mut bytes = Vec::new();
    let read = std::fs::File::open(file).and_then(|it| it.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.map_err(|error| text_file::unreadable(file, &error))?;
    GitReview::parse(&bytes, file)
}

pub async fn find_gerrit<'a>(http: &'a Http, settings: &'a Settings, file: &GitReview) -> Result<Gerrit<'a>, Problem> {
    if let Some(url) = &settings.gerrit.url {
        return Ok(Gerrit::at(http, &settings.gerrit, url.clone()));
    }
    let mut errors = Vec::new();
    for prefix in PREFIXES {
        let gerrit = Gerrit::at(http, &settings.gerrit, address(&file.server, prefix, &[]));
        match gerrit.own_identity().await {
            Ok(_) => return Ok(gerrit),
            Err(error) if error.is(401) => {
                return Err(error.cured_by("correct GERRIT_USERNAME and GERRIT_PASSWORD").into());
            }
            Err(error) => errors.push(error.problem.message),
        }
    }
    let message = format!("cannot find the Gerrit of `{}` at {}: {}", file.project, file.server, errors[0]);
    Err(Problem::failed(message, "set GERRIT_URL to its address"))
}
