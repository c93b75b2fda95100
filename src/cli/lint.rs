//! `g2p lint`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::output;
use crate::config::ini::{Ini, Section};
use crate::config::paths::Paths;
use crate::domain::keywords::Keywords;
use crate::domain::names::GITHUB_FOLDER;
use crate::domain::repo::Platform;
use crate::lint::files::{self, Checked};
use crate::lint::{Context, Severity, may_lack_run_ids};
use crate::problem::{Exit, Place, Problem};

/// Check workflow files, offline
///
/// Says which events each file answers, and what would keep it from starting, make it test the wrong code or
/// make it unsafe. Follows calls to the repository's own actions and workflows. Files in .gitlab/workflows are checked
/// by name only. Exits with 1 if there is an error.
///
/// To silence a finding, put `# g2p-lint: ignore NAME` on its line or above it, with the name shown in brackets.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  g2p lint                          this repository's workflows
  g2p lint --strict --filter stage  fail on warnings too; the site has a keyword for `stage`
  g2p lint --required ../org-ci     the repository of required workflows")]
pub struct Args {
    /// Files, folders or repositories [default: .github/workflows and .gitlab/workflows]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The files are in the repository of required workflows; assumed for a clone of .github or of `required_repo`
    #[arg(long)]
    required: bool,
    /// A filter of the site's, besides those in gerrit_to_platform.ini; may be repeated
    #[arg(long = "filter", value_name = "WORD")]
    filters: Vec<String>,
    /// Check run names, which GitHub Enterprise Server before 3.21 needs; assumed if the settings name such a host
    #[arg(long)]
    run_names: bool,
    /// Exit with 1 on warnings too
    #[arg(long)]
    strict: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let ini = Ini::read_if_present(&paths.ini())?;
    let filters: Vec<String> = Keywords::read(&ini)?.filters().map(str::to_owned).chain(args.filters).collect();
    let configured = ini.sections.iter().filter_map(|section| section.get("required_repo"));
    let required: Vec<String> = configured.map(|entry| files::last_part(&entry.word())).collect();
    let is_required = |name: &String| name == ".github" || required.iter().any(|it| it.eq_ignore_ascii_case(name));

    let needs_run_names = args.run_names || ini.sections.iter().any(is_enterprise_server);

    let mut checked = Vec::new();
    for file in find(args.paths)? {
        let in_required_repo = args.required || files::repository_names(&file).iter().any(is_required);
        let context = Context { filters: filters.clone(), in_required_repo, is_mirror: false, needs_run_names };
        checked.push(files::check(file, &context));
    }
    files::compare(&mut checked);

    let [errors, warnings]: [usize; 2] =
        [Severity::Error, Severity::Warning].map(|severity| checked.iter().map(|it| it.report.count(severity)).sum());
    if args.json {
        output::json(&json!({ "files": checked, "errors": errors, "warnings": warnings }));
    } else {
        checked.iter().for_each(print);
        let totals = [(checked.len(), "file"), (errors, "error"), (warnings, "warning")];
        output::line(totals.map(|(n, noun)| format!("{n} {noun}{}", if n == 1 { "" } else { "s" })).join(", "));
    }
    Ok(Exit::failed_if(errors > 0 || (args.strict && warnings > 0)))
}

fn is_enterprise_server(section: &Section) -> bool {
    let is_in_use = ["token", "token_file", "app_id"].iter().any(|key| section.get(key).is_some());
    let platform = section.get("platform").map_or_else(|| section.name.clone(), |entry| entry.word());
    is_in_use && Platform::named_in(&platform) != Some(Platform::GitLab) && may_lack_run_ids(&section.name)
}

fn find(given: Vec<PathBuf>) -> Result<Vec<PathBuf>, Problem> {
    let paths = if given.is_empty() { files::folders(Path::new("")) } else { given };
    let mut found = paths.iter().map(|path| files::list(path)).collect::<Result<Vec<_>, _>>()?.concat();
    let mut seen = HashSet::new();
    found.retain(|file| seen.insert(std::path::absolute(file).unwrap_or_else(|_| file.clone())));
    if found.is_empty() {
        let place = paths.first().map_or(Path::new(GITHUB_FOLDER), PathBuf::as_path);
        return Err(Problem::usage(
            format!("there are no workflow files in {}", place.display()),
            "run this at the top of a repository, name the files, or write one with `g2p new verify`",
        ));
    }
    Ok(found)
}

fn print(Checked { path, report }: &Checked) {
    let events: Vec<String> = report.answers.iter().map(ToString::to_string).collect();
    let events = if events.is_empty() { "no Gerrit event".to_owned() } else { events.join(", ") };
    output::line(format!("{}: answers {events}", path.display()));
    for finding in &report.findings {
        let (style, tag) = match finding.severity {
            Severity::Error => (output::BAD, "error:"),
            Severity::Warning => (output::WARN, "warning:"),
        };
        let inside = finding.inside.as_ref().map(|it| format!("in {}:{}: ", it.path, it.line)).unwrap_or_default();
        let place = Place::new(path, finding.line);
        output::tagged(style, tag, format!("{place}: {inside}{} [{}]", finding.message, finding.name));
        output::tagged(output::GOOD, "  hint:", &finding.hint);
    }
}
