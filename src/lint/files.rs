//! Finding and reading workflow files on disk, and telling what kind of folder they are in.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

use super::ignore::Ignores;
use super::outline::Repository;
use super::{Context, Finding, Name, Report, concurrency};
use crate::config::git::GitConfig;
use crate::domain::names::{self, GITHUB_FOLDER, GITLAB_FOLDER};
use crate::problem::Problem;
use crate::text_file;

#[derive(Serialize)]
pub struct Checked {
    #[serde(serialize_with = "lossy")]
    pub path: PathBuf,
    #[serde(flatten)]
    pub report: Report,
}

fn lossy<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

/// The workflow folders that a repository has.
pub fn folders(repository: &Path) -> Vec<PathBuf> {
    [GITHUB_FOLDER, GITLAB_FOLDER].iter().map(|folder| repository.join(folder)).filter(|path| path.is_dir()).collect()
}

/// The files that a path stands for: itself, the workflows of a repository, or the YAML files of a folder.
pub fn list(path: &Path) -> Result<Vec<PathBuf>, Problem> {
    if !fs::metadata(path).map_err(|error| text_file::unreadable(path, &error))?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut folders = folders(path);
    if folders.is_empty() {
        folders.push(path.to_owned());
    }
    let mut files = Vec::new();
    for folder in folders {
        let entries = fs::read_dir(&folder).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
        files.extend(entries.map_err(|error| text_file::unreadable(&folder, &error))?.iter().map(fs::DirEntry::path));
    }
    files.retain(|file| file.is_file() && names::is_yaml(&name(file)));
    files.sort();
    Ok(files)
}

/// Reads and checks a file. One that cannot be read gets a finding, so that it does not stop the others.
pub fn check(path: PathBuf, context: &Context) -> Checked {
    let report = match (is_gitlab(&path), text_file::read(&path)) {
        (true, text) => {
            let report = super::check_name(&name(&path), context);
            Report::new(report.answers, Ignores::read(&text.unwrap_or_default()).apply(report.findings))
        }
        (false, Ok(text)) => {
            let clone = WorkingCopy::around(&path);
            super::check_in(clone.as_ref().map(|it| it as &dyn Repository), &name(&path), &text, context)
        }
        (false, Err(problem)) => {
            Report::new(Vec::new(), vec![Finding::error(Name::Unreadable, 1, problem.message, problem.hint)])
        }
    };
    Checked { path, report }
}

/// Adds what only shows when files are compared, and leaves out what would be said twice.
pub fn compare(files: &mut [Checked]) {
    concurrency::compare_groups(files);
    // A fault in a called file is said once: by that file if it can tell, or else by its first caller.
    let mut said = HashSet::new();
    for Checked { path, report } in files.iter() {
        let own = report.findings.iter().filter(|finding| finding.inside.is_none());
        let file = folder(path).join(name(path));
        said.extend(own.map(|finding| (file.clone(), finding.line, finding.name)));
    }
    for Checked { path, report } in files {
        let Some(root) = root(path) else { continue };
        report.findings.retain(|finding| {
            finding
                .inside
                .as_ref()
                .is_none_or(|inside| said.insert((root.join(&inside.path), inside.line, finding.name)))
        });
    }
}

/// What the repository around a file is called: the name of its folder, and the last part of each remote's URL.
pub fn repository_names(file: &Path) -> Vec<String> {
    WorkingCopy::around(file).map(|clone| clone.names).unwrap_or_default()
}

struct WorkingCopy {
    root: PathBuf,
    names: Vec<String>,
}

impl WorkingCopy {
    fn around(file: &Path) -> Option<Self> {
        let root = root(file)?;
        let config = GitConfig::read(&root.join(".git/config")).unwrap_or_default();
        let urls = config.entries.into_iter().filter(|entry| entry.section == "remote" && entry.key == "url");
        let names = urls.filter_map(|entry| entry.value).map(|url| last_part(&url)).chain([name(&root)]).collect();
        Some(Self { root, names })
    }
}

impl Repository for WorkingCopy {
    /// A clone of Gerrit's `tools/widget` is called `widget`, and its mirror `tools-widget`.
    fn is_named(&self, name: &str) -> bool {
        let name = format!("-{}", name.to_lowercase());
        self.names.iter().any(|own| name.ends_with(&format!("-{}", own.to_lowercase())))
    }

    fn read(&self, path: &str) -> Option<Result<String, String>> {
        let file = self.root.join(path);
        file.is_file().then(|| text_file::read(&file).map_err(|problem| problem.message))
    }
}

/// The top of the repository, for a file in one of its workflow folders.
fn root(file: &Path) -> Option<PathBuf> {
    let folder = folder(file);
    let is_workflows = folder.ends_with(GITHUB_FOLDER) || folder.ends_with(GITLAB_FOLDER);
    folder.ancestors().nth(2).filter(|_| is_workflows).map(Path::to_owned)
}

/// A repository's own name, from its path or URL.
pub fn last_part(repository: &str) -> String {
    let last = repository.trim_end_matches('/').rsplit(['/', ':']).next().unwrap_or_default();
    last.strip_suffix(".git").unwrap_or(last).to_owned()
}

/// The folder may lack its dot, as that of our examples does.
fn is_gitlab(file: &Path) -> bool {
    let folder = folder(file);
    folder.ends_with(GITLAB_FOLDER) || folder.ends_with(GITLAB_FOLDER.trim_start_matches('.'))
}

fn folder(file: &Path) -> PathBuf {
    let folder = file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    folder.canonicalize().unwrap_or_else(|_| folder.to_owned())
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
