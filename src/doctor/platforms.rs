//! The credentials, and each mirror with its workflows.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use super::{Listener, Scope, Verdict, gitlab, pull_requests};
use crate::clock;
use crate::config::Config;
use crate::config::host::{Credential, HostSettings};
use crate::domain::lookup::Listing;
use crate::domain::names::{self, MERGE, VERIFY};
use crate::domain::repo::{Host, Platform, Repo};
use crate::domain::route::Source;
use crate::domain::selection::Workflow;
use crate::http::{Class, Http, RequestError};
use crate::lint::{self, Severity};
use crate::platform::access::Obstacle;
use crate::platform::{Ask, Client, Clients, Urgency};
use crate::store::Store;
use crate::text;
use crate::time::{DAY, MINUTE, spoken};

pub async fn check(config: &Config, scope: &Scope, out: &mut dyn Listener) {
    let Ok(store) = Store::in_memory() else { return };
    let (clients, settings) = (Clients::new(Rc::new(Http::default()), Rc::new(store)), &config.settings);
    let (mut tried, mut working) = (HashSet::new(), HashSet::new());
    let urls = config.replication.urls();
    for host in
        urls.filter_map(|(remote, url)| settings.host_at(remote, url).ok()).filter(|host| tried.insert(host.clone()))
    {
        if let Ok(client) = clients.of(settings, &host)
            && credential(&client, &host, out).await
        {
            if scope.wants_findings && settings.host(&host).is_ok_and(has_fine_grained_token) {
                out.on("findings").warn(
                    format!(
                        "the token of [{}] is fine-grained, so it cannot read a private mirror's annotations",
                        host.section
                    ),
                    "use an App or a classic token, or set `findings = false` under [report]",
                );
            }
            working.insert(host);
        }
    }
    let projects = &scope.projects;
    if projects.is_empty() {
        out.on("mirror").skip("no project is known, so no mirror is checked", "name one, or give `--site DIR`");
    }
    let filters: Vec<_> = settings.keywords.iter().flat_map(|keywords| keywords.filters()).map(String::from).collect();
    let mut seen = HashSet::new();
    let mut files = Vec::new();
    let mut has_seen_all = !scope.is_named && working.len() == tried.len();
    for (done, project) in projects.iter().enumerate() {
        out.progress(done, projects.len());
        let mirrors = config.routes(project).map(|routes| routes.mirrors).unwrap_or_default();
        let rules = settings.projects.of(project).unwrap_or_default();
        for mirror in &mirrors {
            let (repo, host) = (&mirror.repo, &mirror.repo.host);
            let Some(client) = clients.of(settings, host).ok().filter(|_| working.contains(host)) else { continue };
            for source in Source::all_of(repo, settings).unwrap_or_default().iter().filter(|it| seen.insert(it.repo()))
            {
                let context = lint::Context::on_host(host, filters.clone(), source.required.is_some());
                let pull_requests = rules.pull_request_place(repo, &mirrors).filter(|_| source.required.is_none());
                let checked = repository(&client, source, pull_requests, &context, scope, out).await;
                has_seen_all &= checked.is_ok();
                match checked {
                    Err(RequestError { class: Class::Paced(_) | Class::RateLimited(_), problem, .. }) => {
                        out.on("mirror")
                            .skip(format!("{repo} and the rest: {}", problem.message), "name the projects to check");
                        working.remove(host);
                    }
                    Err(error) => out.on("mirror").trouble(source.repo(), error.problem),
                    Ok(found) => files.extend(found),
                }
            }
        }
    }
    if has_seen_all && !files.is_empty() {
        check_filters(&filters, &files, out);
    }
}

/// A keyword with a misspelt filter starts nothing anywhere. The usual two may yet be waiting for their workflows.
fn check_filters(filters: &[String], files: &[String], out: &mut dyn Listener) {
    let own: BTreeSet<_> = filters.iter().filter(|filter| ![VERIFY, MERGE].contains(&filter.as_str())).collect();
    for filter in own {
        if !files.iter().any(|file| names::holds(file, filter)) {
            out.on("keywords").warn(
                format!(
                    "a keyword asks for `{filter}`, but no Gerrit workflow on a default branch has that in its name"
                ),
                "correct the filter under [mapping \"comment-added\"]",
            );
        }
    }
}

/// GitHub offers no Checks permission for these.
fn has_fine_grained_token(host: &HostSettings) -> bool {
    let Some(Credential::Token(source)) = &host.credential else { return false };
    source.load().is_ok_and(|token| token.expose().starts_with("github_pat_"))
}

async fn credential(client: &Client, host: &Host, out: &mut dyn Listener) -> bool {
    let (section, now, cure) = (&host.section, clock::wall(), "create a new one and put it in its place");
    let tried = client.try_credential().await;
    match &tried {
        Ok(Some(expiry)) if *expiry < now + 14 * DAY => {
            out.on("token")
                .warn(format!("the token of [{section}] expires in {}, at {expiry}", spoken(expiry.since(now))), cure);
        }
        Ok(Some(expiry)) => out.on("token").ok(format!("the token of [{section}] is valid until {expiry}")),
        Ok(None) => out.on("token").ok(format!("[{section}] does not reject its credential")),
        Err(error) => out.on("token").trouble(format!("[{section}]"), error.problem.clone()),
    }
    tried.is_ok()
}

/// Waits out our own pacing, but not the platform's hourly limit.
pub async fn patiently<T>(call: impl AsyncFn() -> Result<T, RequestError>) -> Result<T, RequestError> {
    loop {
        match call().await {
            Err(RequestError { class: Class::Paced(until), .. }) if until <= clock::now() + MINUTE => {
                tokio::time::sleep(until.since(clock::now())).await;
            }
            other => return other,
        }
    }
}

/// Returns the names of its Gerrit workflows.
async fn repository(
    client: &Client,
    source: &Source,
    pull_requests: Option<Repo>,
    context: &lint::Context,
    scope: &Scope,
    out: &mut dyn Listener,
) -> Result<Vec<String>, RequestError> {
    let repo = source.repo();
    let Listing::Found { workflows: listed, branch } =
        patiently(async || client.workflows(ask(&repo), None).await).await?
    else {
        if source.required.is_none() {
            let verdict = if scope.is_named { Verdict::Fail } else { Verdict::Warn };
            let cure = "create and replicate it, or give the credential access to it".to_owned();
            out.on("mirror").say(
                verdict,
                format!("{repo} answers 404: it does not exist, or is hidden from the credential"),
                Some(cure),
            );
        }
        return Ok(Vec::new());
    };
    if let Some(place) = &pull_requests {
        pull_requests::check_access(client, place, out).await?;
    }
    let ours = listed.iter().filter(|workflow| names::is_gerrit(&workflow.file));
    match (ours.clone().count(), patiently(async || client.obstacle(ask(&repo)).await).await?) {
        (0, _) if source.required.is_none() && pull_requests.is_none() => {
            out.on("mirror").warn(
                format!("{repo} has no workflow with `gerrit` in its name"),
                "add one with `g2p new verify-minimal`",
            );
        }
        (1.., Some(Obstacle::Certain(problem))) => out.on("mirror").trouble(&repo, problem),
        (1.., Some(Obstacle::Possible(problem))) => {
            out.on("mirror").skip(format!("{repo}: {}", problem.message), problem.hint)
        }
        (count, _) => out.on("mirror").ok(format!("{repo} is readable, and has {count} Gerrit workflows")),
    }
    let files: Vec<_> = ours.map(|workflow| workflow.file.as_str()).collect();
    if !files.is_empty() && repo.host.platform == Platform::GitLab {
        gitlab::check_root_file(client, source, &branch, &files, out).await?;
    }
    if !files.is_empty() && scope.wants_findings {
        findings(client, &repo, out).await?;
    }
    // Where a pull request verifies, the ordinary workflows are meant to be ordinary.
    let to_lint: Vec<_> =
        listed.iter().filter(|it| pull_requests.is_none() || names::is_gerrit(&it.file)).cloned().collect();
    workflows(client, &repo, &to_lint, context, out).await?;
    Ok(files.into_iter().map(String::from).collect())
}

async fn findings(client: &Client, repo: &Repo, out: &mut dyn Listener) -> Result<(), RequestError> {
    if client.app_lacks_checks(&repo.path) {
        out.on("findings").warn(
            format!("{repo}: the App may not read annotations"),
            "give it `Checks: Read`, or set `findings = false` under [report]",
        );
    } else if let Some(problem) = patiently(async || client.can_read_findings(ask(repo)).await).await? {
        out.on("findings").warn(format!("{repo}: {}", problem.message), problem.hint);
    }
    Ok(())
}

pub fn ask(repo: &Repo) -> Ask<'_> {
    Ask { repo: &repo.path, since: clock::now(), urgency: Urgency::Background }
}

async fn workflows(
    client: &Client,
    repo: &Repo,
    workflows: &[Workflow],
    context: &lint::Context,
    out: &mut dyn Listener,
) -> Result<(), RequestError> {
    for workflow in workflows {
        let (file, is_ours) = (&workflow.file, names::is_gerrit(&workflow.file));
        let report = match (&workflow.inactive, repo.host.platform) {
            (Some(state), _) if is_ours && state != "deleted" => {
                out.on("workflow")
                    .warn(format!("{repo}: {file} is `{state}`"), "enable it in the repository's Actions tab");
                continue;
            }
            (Some(_), _) => continue,
            (None, Platform::GitLab) => lint::check_name(file, context),
            (None, Platform::GitHub) => match patiently(async || client.github_file(ask(repo), file).await).await {
                Ok(bytes) => lint::check(file, &text::decode(&bytes), context),
                Err(error) if error.class != Class::Permanent => return Err(error),
                Err(error) => {
                    let cure =
                        "give the credential read access to Contents, or check that the file is on the default branch";
                    out.on("workflow").skip(format!("{repo}: cannot read {file}: {}", error.problem.message), cure);
                    continue;
                }
            },
        };
        if report.findings.is_empty() && is_ours {
            out.on("workflow").ok(format!("{repo}: {file}"));
        }
        for finding in report.findings {
            let verdict = if finding.severity == Severity::Error { Verdict::Fail } else { Verdict::Warn };
            out.on("workflow").say(
                verdict,
                format!("{repo}: {file}:{}: {} [{}]", finding.line, finding.message, finding.name),
                Some(finding.hint),
            );
        }
    }
    Ok(())
}
