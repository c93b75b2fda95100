//! `[project "PATTERN"]`: which events of a project start workflows.

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::host::is_repo_path;
use super::ini::{Entry, Ini, Section};
use super::value::{boolean, invalid, one_of, positive_span, typed};
use crate::domain::rules::{Rule, Rules, RunAs};
use crate::pattern::{Pattern, Regex};
use crate::problem::Problem;

const KINDS: [&str; 6] = [
    "REWORK",
    "TRIVIAL_REBASE",
    "TRIVIAL_REBASE_WITH_MESSAGE_UPDATE",
    "MERGE_FIRST_PARENT_UPDATE",
    "NO_CODE_CHANGE",
    "NO_CHANGE",
];

#[derive(Debug, Default)]
pub struct ProjectRules(Vec<(Pattern, Rules)>);

impl ProjectRules {
    pub fn read(ini: &Ini) -> Result<Self, Problem> {
        let read = |section: &Section| {
            let unnamed =
                || section.place.problem("[project] names no project", "write [project \"*\"] for all of them");
            let pattern = section.argument.as_deref().ok_or_else(unnamed)?;
            Ok((Pattern::new(pattern, &section.place)?, Rules::read(section, pattern)?))
        };
        ini.sections.iter().filter(|section| section.name == "project").map(read).collect::<Result<_, _>>().map(Self)
    }

    /// Every name in any `trusted_uploaders`, once.
    pub fn trusted_names(&self) -> Vec<String> {
        let names = self.0.iter().filter_map(|(_, rules)| rules.trusted()).flatten().cloned();
        names.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    /// The `trusted_uploaders` rules whose sections match none of these projects.
    pub fn idle_guards(&self, projects: &[String]) -> Vec<&str> {
        let is_idle = |pattern: &Pattern| !projects.iter().any(|project| pattern.matches(project) == Ok(true));
        let idle = self.0.iter().filter(|(pattern, rules)| rules.trusted().is_some() && is_idle(pattern));
        idle.filter_map(|(_, rules)| Some(rules.trusted_uploaders.as_ref()?.name.as_str())).collect()
    }

    /// Later sections override earlier ones, key by key.
    pub fn of(&self, project: &str) -> Result<Rules, Problem> {
        let mut all = Rules::default();
        for (pattern, rules) in &self.0 {
            if pattern.matches(project)? {
                let rules = rules.clone();
                all = Rules {
                    enabled: rules.enabled.or(all.enabled),
                    branches: rules.branches.or(all.branches),
                    skip_kinds: rules.skip_kinds.or(all.skip_kinds),
                    skip_subject: rules.skip_subject.or(all.skip_subject),
                    skip_wip: rules.skip_wip.or(all.skip_wip),
                    skip_if_only: rules.skip_if_only.or(all.skip_if_only),
                    trusted_uploaders: rules.trusted_uploaders.or(all.trusted_uploaders),
                    run_as: rules.run_as.or(all.run_as),
                    pull_request_repo: rules.pull_request_repo.or(all.pull_request_repo),
                    expect: rules.expect.or(all.expect),
                    quiet_period: rules.quiet_period.or(all.quiet_period),
                };
            }
        }
        Ok(all)
    }
}

impl Rules {
    fn read(section: &Section, pattern: &str) -> Result<Self, Problem> {
        fn rule<T>(
            entry: Option<&Entry>,
            pattern: &str,
            read: impl Fn(&Entry) -> Result<T, Problem>,
        ) -> Result<Option<Rule<T>>, Problem> {
            let name = |entry: &Entry| format!("`{}` in [project \"{pattern}\"] ({})", entry.key, entry.place);
            entry.map(|entry| Ok(Rule { value: read(entry)?, name: name(entry) })).transpose()
        }
        Ok(Self {
            enabled: rule(section.get("enabled"), pattern, |entry| Ok(typed(Some(entry), boolean)?.unwrap_or(true)))?,
            branches: rule(section.get("branches"), pattern, branches)?,
            skip_kinds: rule(section.get("skip_kinds"), pattern, kinds)?,
            skip_subject: rule(section.get("skip_subject"), pattern, subject)?,
            skip_wip: rule(
                section.get("skip_wip"),
                pattern,
                |entry| Ok(typed(Some(entry), boolean)?.unwrap_or(false)),
            )?,
            skip_if_only: rule(section.get("skip_if_only"), pattern, globs)?,
            trusted_uploaders: rule(section.get("trusted_uploaders"), pattern, |entry| Ok(entry.list()))?,
            run_as: rule(section.get("run_as"), pattern, run_as)?,
            pull_request_repo: rule(section.get("pull_request_repo"), pattern, |entry| typed(Some(entry), repo_path))?,
            expect: rule(section.get("expect"), pattern, |entry| Ok(entry.list()))?,
            quiet_period: rule(section.get("quiet_period"), pattern, |entry| typed(Some(entry), positive_span))?,
        })
    }
}

fn run_as(entry: &Entry) -> Result<RunAs, Problem> {
    let choices = [("workflows", RunAs::Workflows), ("pull_request", RunAs::PullRequest)];
    Ok(typed(Some(entry), one_of(&choices))?.unwrap_or_default())
}

fn repo_path(word: &str) -> Result<String, String> {
    if is_repo_path(word) { Ok(word.to_owned()) } else { Err("write OWNER/NAME, without the host".into()) }
}

fn branches(entry: &Entry) -> Result<Vec<Pattern>, Problem> {
    entry.list().iter().map(|branch| Pattern::new(&branch.replacen("refs/heads/", "", 1), &entry.place)).collect()
}

fn kinds(entry: &Entry) -> Result<Vec<String>, Problem> {
    let known = |kind: &String| {
        let found = KINDS.iter().find(|known| known.eq_ignore_ascii_case(kind));
        found.map(ToString::to_string).ok_or_else(|| invalid(entry, kind, format!("choose from {}", KINDS.join(", "))))
    };
    entry.list().iter().map(known).collect()
}

fn subject(entry: &Entry) -> Result<Option<Regex>, Problem> {
    Some(entry.text()).filter(|text| !text.is_empty()).map(|text| Regex::anywhere(&text, "", &entry.place)).transpose()
}

/// As in .gitignore: a pattern without a slash matches in every folder, and `docs/` means all that is in it.
fn globs(entry: &Entry) -> Result<GlobSet, Problem> {
    let mut set = GlobSetBuilder::new();
    for written in entry.list() {
        let anywhere = if written.contains('/') { "" } else { "**/" };
        let below = if written.ends_with('/') { "**" } else { "" };
        let glob = GlobBuilder::new(&format!("{anywhere}{}{below}", written.trim_start_matches('/')))
            .literal_separator(true)
            .build();
        set.add(glob.map_err(|error| invalid(entry, &written, format!("correct the pattern: {}", error.kind())))?);
    }
    set.build().map_err(|error| invalid(entry, &entry.word(), format!("simplify the patterns: {}", error.kind())))
}
