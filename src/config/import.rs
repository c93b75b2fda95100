//! The `import` keys of `[project "PATTERN"]`.

use super::ini::{Entry, Ini, Section};
use super::value::{boolean, invalid, one_of, typed};
use crate::pattern::Pattern;
use crate::problem::Problem;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shape {
    #[default]
    Squash,
    Commits,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MessageSource {
    #[default]
    Commits,
    PullRequest,
}

/// How one project's pull requests become changes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImportSettings {
    pub is_on: bool,
    pub shape: Shape,
    pub message: MessageSource,
    /// Logins on the platform.
    pub trusted: Vec<String>,
    /// Gerrit's accounts and groups.
    pub reviewers: Vec<String>,
    pub trailers: Vec<String>,
}

#[derive(Debug, Default)]
pub struct ImportRules {
    /// Those with an `import` key.
    sections: Vec<(Pattern, Section)>,
    /// The patterns of the sections that turn it on.
    turned_on: Vec<Pattern>,
}

impl ImportRules {
    pub fn read(ini: &Ini) -> Result<Self, Problem> {
        let mut rules = Self::default();
        for section in ini.sections.iter().filter(|section| section.name == "project") {
            let is_about_imports = section.entries.iter().any(|entry| entry.key.to_lowercase().starts_with("import"));
            let Some(written) = section.argument.as_deref().filter(|_| is_about_imports) else { continue };
            let (pattern, mut alone) = (Pattern::new(written, &section.place)?, ImportSettings::default());
            alone.apply(section)?;
            rules.turned_on.extend(alone.is_on.then(|| pattern.clone()));
            rules.sections.push((pattern, section.clone()));
        }
        Ok(rules)
    }

    /// Later sections override earlier ones, key by key.
    pub fn of(&self, project: &str) -> Result<ImportSettings, Problem> {
        let mut settings = ImportSettings::default();
        for (pattern, section) in &self.sections {
            if pattern.matches(project)? {
                settings.apply(section)?;
            }
        }
        Ok(settings)
    }

    pub fn is_on_anywhere(&self) -> bool {
        !self.turned_on.is_empty()
    }

    /// The projects for which it may be on. `None` if a pattern is among them, so that Gerrit must be asked.
    pub fn named_projects(&self) -> Option<Vec<String>> {
        let name = |pattern: &Pattern| if let Pattern::Exact(name) = pattern { Some(name.clone()) } else { None };
        self.turned_on.iter().map(name).collect()
    }
}

impl ImportSettings {
    fn apply(&mut self, section: &Section) -> Result<(), Problem> {
        if let Some(entry) = section.get("import") {
            self.is_on = typed(Some(entry), boolean)?.unwrap_or_default();
        }
        if let Some(entry) = section.get("import_as") {
            let choices = [("squash", Shape::Squash), ("commits", Shape::Commits)];
            self.shape = typed(Some(entry), one_of(&choices))?.unwrap_or_default();
        }
        if let Some(entry) = section.get("import_message") {
            let choices = [("commits", MessageSource::Commits), ("pull_request", MessageSource::PullRequest)];
            self.message = typed(Some(entry), one_of(&choices))?.unwrap_or_default();
        }
        if let Some(entry) = section.get("import_trusted") {
            self.trusted = logins(entry)?;
        }
        if let Some(entry) = section.get("import_reviewers") {
            self.reviewers = entry.list();
        }
        if let Some(entry) = section.get("import_trailers") {
            self.trailers = entry.text().lines().map(|line| trailer(entry, line)).collect::<Result<_, _>>()?;
        }
        Ok(())
    }
}

fn logins(entry: &Entry) -> Result<Vec<String>, Problem> {
    let login = |written: &String| {
        let name = written.strip_prefix('@').unwrap_or(written);
        let plain = name.strip_suffix("[bot]").unwrap_or(name);
        let is_sound = !plain.is_empty() && plain.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b));
        let hint = "write logins with commas between them, such as alice, dependabot[bot]";
        is_sound.then(|| name.to_owned()).ok_or_else(|| invalid(entry, written, hint))
    };
    entry.list().iter().map(login).collect()
}

fn trailer(entry: &Entry, line: &str) -> Result<String, Problem> {
    let is_key = |key: &str| {
        let is_ours = ["Change-Id", "Imported-Commit"].iter().any(|ours| ours.eq_ignore_ascii_case(key));
        !key.is_empty() && !is_ours && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    match line.split_once(':') {
        Some((key, value)) if is_key(key) && !value.trim().is_empty() => Ok(format!("{key}: {}", value.trim())),
        _ => Err(invalid(entry, line, "write one `Key: value` a line, such as Issue-ID: CI-1, and no Change-Id")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<ImportRules, Problem> {
        ImportRules::read(&Ini::parse(text, "g.ini".as_ref())?)
    }

    #[test]
    fn later_sections_override_key_by_key() {
        let rules = read(
            "[project \"*\"]\nimport = true\nimport_trusted = @al, dependabot[bot]\n\
             import_trailers = Issue-ID: A, B\n  Bug:7\n\
             [project \"b\"]\nimport_as = commits\nimport_trusted =\n[project \"c\"]\nimport = no",
        );
        let rules = rules.unwrap();
        let [a, b, c] = ["a", "b", "c"].map(|project| rules.of(project).unwrap());
        assert_eq!(a.trusted, ["al", "dependabot[bot]"]);
        assert_eq!(a.trailers, ["Issue-ID: A, B", "Bug: 7"]);
        assert_eq!(b, ImportSettings { shape: Shape::Commits, trusted: Vec::new(), ..a });
        assert!(!c.is_on && rules.named_projects().is_none());
    }

    #[test]
    fn a_bad_value_names_its_line() {
        for line in ["import = maybe", "import_as = rebase", "import_trusted = a b", "import_trailers = Change-Id: I1"]
        {
            let message = read(&format!("[project \"p\"]\n{line}")).unwrap_err().message;
            assert!(message.starts_with("g.ini:2: `import"), "{message}");
        }
    }
}
