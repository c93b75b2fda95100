//! Whether a GitLab project's root file would run the workflow that we name. No I/O.

use std::collections::BTreeSet;

use globset::Glob;
use saphyr_parser::{Event, Parser, ScanError};

use crate::config::host::PassAs;
use crate::domain::inputs::{GERRIT_COMMENT, GERRIT_WORKFLOW, NINE, TARGET_REPO};
use crate::domain::names::{self, COMMENT_HANDLER, GITLAB_FOLDER};
use crate::problem::Problem;

const AS_VARIABLE: [&str; 2] = ["$GERRIT_WORKFLOW", "${GERRIT_WORKFLOW}"];
const AS_INPUT: &str = "$[[inputs.GERRIT_WORKFLOW]]";
/// The kinds of `include` that lead out of the project.
const FOREIGN: [&str; 3] = ["project", "remote", "component"];
/// The shipped root files include this to have GitLab refuse a pipeline.
const MEANT_TO_BE_MISSING: &str = "g2p-needs-pass_as";
/// The keys that matter here are all near the top.
const MAX_DEPTH: usize = 8;
const MAX_KEY_CHARS: usize = 100;

/// A value, with the keys that lead to it. Lists leave no trace.
struct Scalar {
    keys: Vec<String>,
    text: String,
}

impl Scalar {
    fn is_under(&self, keys: &[&str]) -> bool {
        self.keys.len() >= keys.len() && self.keys.iter().zip(keys).all(|(own, key)| own == key)
    }

    fn key(&self) -> &str {
        self.keys.last().map_or("", String::as_str)
    }

    /// The path, if this includes a file of the project, into the pipeline or as a child of it.
    fn included_path(&self) -> Option<&str> {
        let is_include = self.keys.iter().any(|key| key == "include") && matches!(self.key(), "include" | "local");
        (is_include && !self.text.is_empty() && !self.text.contains("://")).then(|| self.text.trim_start_matches('/'))
    }

    fn has_variable(&self) -> bool {
        AS_VARIABLE.iter().any(|form| self.text.contains(form))
    }
}

/// A root file, and as many of the files that it includes as have been read.
pub struct CiFiles {
    root: Vec<Scalar>,
    included: Vec<Scalar>,
    read: BTreeSet<String>,
    has_unreadable: bool,
}

impl CiFiles {
    pub fn parse(root: &str) -> Result<Self, ScanError> {
        Ok(Self { root: scalars(root)?, included: Vec::new(), read: BTreeSet::new(), has_unreadable: false })
    }

    pub fn add(&mut self, path: String, text: Option<&str>) {
        match text.map(scalars) {
            Some(Ok(scalars)) => self.included.extend(scalars),
            _ => self.has_unreadable = true,
        }
        self.read.insert(path);
    }

    /// A file through which a workflow might be included.
    pub fn unread_include(&self) -> Option<String> {
        let mut paths = self.all().filter_map(Scalar::included_path);
        let is_unread = |path: &&str| !path.starts_with(GITLAB_FOLDER) && !self.read.contains(*path);
        paths.find(|path| is_unread(path) && !path.contains(MEANT_TO_BE_MISSING)).map(String::from)
    }

    /// Whether what has been read is all there is.
    pub fn is_complete(&self) -> bool {
        let is_foreign =
            |it: &Scalar| it.is_under(&["include"]) && (FOREIGN.contains(&it.key()) || it.text.contains("://"));
        !self.has_unreadable && self.unread_include().is_none() && !self.all().any(is_foreign)
    }

    pub fn includes(&self, workflow: &str) -> bool {
        let wanted = format!("{GITLAB_FOLDER}/{workflow}");
        let matches = |path: &str| {
            let forms = AS_VARIABLE.iter().chain([&AS_INPUT]);
            let path =
                forms.fold(path.replace("[[ ", "[[").replace(" ]]", "]]"), |path, form| path.replace(form, workflow));
            // To GitLab, `**.yml` crosses folders, as one star does here.
            path == wanted
                || Glob::new(&path.replace("**", "*")).is_ok_and(|glob| glob.compile_matcher().is_match(&wanted))
        };
        // An anchor can hold the path far from the `include` that uses it.
        let is_anchored = |it: &Scalar| {
            it.keys.first().is_some_and(|key| key.starts_with('.')) && it.text.trim_start_matches('/') == wanted
        };
        self.all().any(|it| it.included_path().is_some_and(matches) || is_anchored(it))
    }

    pub fn not_included(workflow: &str) -> Problem {
        Problem::quoting(
            format!("it does not include {GITLAB_FOLDER}/{workflow}"),
            "add an `include` for it, with a rule on GERRIT_WORKFLOW, as in examples/gitlab",
        )
    }

    /// Where the root file expects other values than we send, or expects them in the other way.
    pub fn disagreements(&self, pass_as: PassAs, workflows: &[&str], is_required_repo: bool) -> Vec<Problem> {
        let chooses_by = |test: fn(&Scalar) -> bool| self.root.iter().any(|it| it.is_under(&["include"]) && test(it));
        let by_variable = chooses_by(Scalar::has_variable);
        let by_input = chooses_by(|it| it.text.contains("inputs.GERRIT_WORKFLOW"));
        let (declared, mandatory) = self.inputs();
        let mut sent = BTreeSet::new();
        if pass_as == PassAs::Inputs {
            sent.extend(NINE.into_iter().chain([GERRIT_WORKFLOW]));
            sent.extend(is_required_repo.then_some(TARGET_REPO));
        }
        let unsent: Vec<_> = mandatory.difference(&sent).copied().collect();
        if pass_as == PassAs::Inputs && workflows.iter().any(|file| names::holds(file, COMMENT_HANDLER)) {
            sent.insert(GERRIT_COMMENT);
        }
        let has_header_elsewhere = self.root.iter().any(|it| it.is_under(&["spec", "include"]));
        let undeclared: Vec<_> = sent.difference(&declared).copied().filter(|_| !has_header_elsewhere).collect();

        let mut faults = Vec::new();
        match pass_as {
            PassAs::Variables if by_input && !by_variable => faults.push(Problem::quoting(
                "it chooses the workflow by an input, but we send variables",
                "set `pass_as = inputs` in the host's section, or begin from variables.gitlab-ci.yml",
            )),
            PassAs::Inputs if by_variable && !by_input => faults.push(Problem::quoting(
                "it chooses the workflow by a variable, but `pass_as = inputs`",
                "set `pass_as = variables` in the host's section, or begin from inputs.gitlab-ci.yml",
            )),
            _ if !undeclared.is_empty() => faults.push(Problem::quoting(
                format!("`pass_as = inputs`, but it does not declare {}", undeclared.join(", ")),
                "add each under `spec:inputs`, with a default",
            )),
            _ => {}
        }
        if !unsent.is_empty() {
            let message = format!("it requires inputs that we do not always send: {}", unsent.join(", "));
            faults.push(Problem::quoting(message, "give each a default"));
        }
        faults
    }

    /// The inputs that the root file declares, and those among them that have no default.
    fn inputs(&self) -> (BTreeSet<&str>, BTreeSet<&str>) {
        let (mut declared, mut optional) = (BTreeSet::new(), BTreeSet::new());
        for scalar in self.root.iter().filter(|it| it.is_under(&["spec", "inputs"])) {
            let Some(name) = scalar.keys.get(2) else { continue };
            declared.insert(name.as_str());
            // An alias stands for a definition that we do not follow.
            if scalar.text == ALIAS || scalar.keys[3..].iter().any(|key| key == "default") {
                optional.insert(name.as_str());
            }
        }
        let mandatory = declared.difference(&optional).copied().collect();
        (declared, mandatory)
    }

    fn all(&self) -> impl Iterator<Item = &Scalar> {
        self.root.iter().chain(&self.included)
    }
}

/// The text that an alias is given.
const ALIAS: &str = "*alias";

/// A list or map whose end is still to come.
enum Open {
    List,
    /// With the key whose value is being read.
    Map(Option<String>),
}

/// The values of all documents in a file. A list or map also counts as an empty value, so that no key goes unseen.
fn scalars(source: &str) -> Result<Vec<Scalar>, ScanError> {
    let (mut open, mut found) = (Vec::new(), Vec::new());
    for event in Parser::new_from_str(source) {
        let text = match event?.0 {
            Event::Scalar(text, ..) => text.into_owned(),
            Event::Alias(_) => ALIAS.to_owned(),
            Event::SequenceStart(..) => {
                open.push(Open::List);
                continue;
            }
            Event::MappingStart(..) => {
                open.push(Open::Map(None));
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                open.pop();
                String::new()
            }
            _ => continue,
        };
        if let Some(Open::Map(key @ None)) = open.last_mut() {
            *key = Some(text.chars().take(MAX_KEY_CHARS).collect());
            continue;
        }
        if open.len() <= MAX_DEPTH {
            let keys = open.iter().filter_map(|it| if let Open::Map(key) = it { key.clone() } else { None });
            found.push(Scalar { keys: keys.collect(), text });
        }
        if let Some(Open::Map(key)) = open.last_mut() {
            *key = None;
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_to_include_a_workflow_counts() {
        for (root, is_included) in [
            ("include: /.gitlab/workflows/gerrit-verify.yml", true),
            ("include: ['.gitlab/workflows/*.yml']", true),
            ("include:\n- local: .gitlab/**.yml", true),
            ("include:\n- local: .gitlab/workflows/${GERRIT_WORKFLOW}", true),
            ("include:\n- local: .gitlab/workflows/$[[ inputs.GERRIT_WORKFLOW ]]", true),
            ("child:\n  trigger:\n    include: .gitlab/workflows/gerrit-verify.yml", true),
            (".a: &a {local: .gitlab/workflows/gerrit-verify.yml}\ninclude: [*a]", true),
            ("# include: .gitlab/workflows/gerrit-verify.yml\njob: {script: make}", false),
            ("include: .gitlab/workflows/gerrit-verify.yaml", false),
            ("include:\n- local: a.yml\n  rules: [{exists: ['**/*.yml']}]", false),
        ] {
            assert_eq!(CiFiles::parse(root).unwrap().includes("gerrit-verify.yml"), is_included, "{root}");
        }
    }

    #[test]
    fn an_input_is_mandatory_without_a_default() {
        let files =
            CiFiles::parse("spec:\n  inputs:\n    a:\n    b: {type: array, default: []}\n    c: {}\n---\n").unwrap();
        assert_eq!(files.inputs(), (["a", "b", "c"].into(), ["a", "c"].into()));
    }
}
