//! The replication plugin's remotes, read by its rules.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::git::{Entry, GitConfig};
use super::paths::Paths;
use super::refspec::{self, Refspec};
use super::remote_url::{PLACEHOLDER, RemoteUrl};
use super::value::boolean;
use crate::pattern::{Pattern, Regex};
use crate::problem::{Place, Problem};
use crate::text_file;

const DEFAULT_DELAY: Duration = Duration::from_secs(15);
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

#[derive(Debug)]
pub struct Remote {
    pub name: String,
    pub place: Place,
    pub urls: Vec<RemoteUrl>,
    pub auth_groups: Vec<String>,
    /// How long the plugin waits before it pushes.
    pub delay: Duration,
    /// `mirror = true`: the plugin deletes the branches that Gerrit lacks.
    pub deletes_branches: bool,
    name_style: String,
    projects: Vec<Pattern>,
    excluded_projects: Vec<Pattern>,
    push: Vec<Refspec>,
    excluded_refs: Vec<Regex>,
}

/// A remote that the plugin pushes nothing to.
#[derive(Debug)]
pub struct Ignored {
    pub name: String,
    pub why: String,
}

#[derive(Debug, Default)]
pub struct Replication {
    pub remotes: Vec<Remote>,
    pub ignored: Vec<Ignored>,
    /// The files and folders whose change would change the above.
    pub sources: Vec<PathBuf>,
}

impl Replication {
    /// Ours if there is one, else the site's.
    pub fn find(paths: &Paths) -> Result<Self, Problem> {
        let own = paths.own_replication();
        let sites = paths.site.as_ref().map(|site| site.join("etc/replication.config"));
        // A site with etc/replication/ needs no replication.config at all.
        let usable = |file: &PathBuf| file.exists() || fan_out_folder(file).is_dir();
        let file = Some(own.clone()).filter(usable).or(sites.filter(usable)).ok_or_else(|| {
            let hint = "link it to the site's etc/replication.config, as `g2p install --site DIR` does";
            Problem::usage(format!("{} does not exist", own.display()), hint)
        })?;
        let mut replication = Self::read(&file)?;
        // Also what a file looks like while it is being saved, when taking it at its word would lose events.
        if replication.remotes.is_empty() && replication.ignored.is_empty() {
            return Err(Problem::usage(format!("{} has no remote", file.display()), "add one for the mirror"));
        }
        replication.sources.push(own);
        Ok(replication)
    }

    pub fn read(file: &Path) -> Result<Self, Problem> {
        let (real, folder) = (real_file(file), fan_out_folder(file));
        let config = if real.exists() { GitConfig::read(&real)? } else { GitConfig::default() };
        let mut all =
            Self { sources: [&[file.to_owned(), folder.clone()][..], &config.files].concat(), ..Self::default() };
        let mut named = by_remote(&config.entries);
        if config.entries.iter().any(|entry| entry.section.starts_with("remote.")) {
            all.ignore("[remote.…]", "Gerrit does not read a dotted section name; write [remote \"NAME\"]");
        }
        let mut fanned_out = Vec::new();
        if folder.is_dir() {
            for (name, _) in named.drain(..) {
                all.ignore(name, format!("{} exists, so Gerrit reads remotes only from there", folder.display()));
            }
            fanned_out = all.read_folder(&folder)?;
        }
        for (name, own) in &fanned_out {
            named.push((name, own.iter().filter(|entry| entry.section == "remote").collect()));
        }
        let rewrites = Rewrites::of(config.entries.iter().chain(fanned_out.iter().flat_map(|(_, own)| own)));
        for (name, entries) in named {
            all.add(name, &entries, &rewrites)?;
        }
        Ok(all)
    }

    /// Every URL, with its remote.
    pub fn urls(&self) -> impl Iterator<Item = (&Remote, &RemoteUrl)> {
        self.remotes.iter().flat_map(|remote| remote.urls.iter().map(move |url| (remote, url)))
    }

    /// The name and entries of each file that describes a remote.
    fn read_folder(&mut self, folder: &Path) -> Result<Vec<(String, Vec<Entry>)>, Problem> {
        let listing = fs::read_dir(folder).map_err(|error| text_file::unreadable(folder, &error))?;
        let mut files: Vec<_> = listing.flatten().map(|entry| entry.path()).collect();
        files.retain(|file| file.is_file() && file.extension().is_some_and(|extension| extension == "config"));
        files.sort();
        let mut remotes = Vec::new();
        for file in files {
            let (name, text) = (file.file_stem().unwrap_or_default().to_string_lossy(), text_file::read(&file)?);
            // Gerrit looks at the text, comments and all, and does not parse a file that fails.
            if text.lines().filter(|line| line.contains("[remote]")).count() == 1 && !text.contains("[remote \"") {
                let config = GitConfig::read(&file)?;
                self.sources.extend(config.files);
                remotes.push((name.into_owned(), config.entries));
            } else {
                self.ignore(&name, format!("{} must have exactly one [remote] section, with no name", file.display()));
                self.sources.push(file);
            }
        }
        Ok(remotes)
    }

    fn add(&mut self, name: &str, entries: &[&Entry], rewrites: &Rewrites) -> Result<(), Problem> {
        // Passing over an empty `projects` would send every project to the mirror.
        let is_list = |key: &str| matches!(key, "url" | "push" | "fetch" | "projects" | "excludeprojects");
        if let Some(empty) = entries.iter().find(|entry| entry.value.is_none() && is_list(&entry.key)) {
            let hint = "give it one or remove the line; Gerrit cannot load the file otherwise";
            return Err(empty.place.problem(format!("`{}` of remote `{name}` has no value", empty.key), hint));
        }
        match values(entries, "url").next() {
            None => self.ignore(name, "it has no `url`"),
            Some(_) if values(entries, "fetch").next().is_some() => {
                self.ignore(name, "it has `fetch`, so the replication plugin does not push to it");
            }
            Some((_, place)) => self.remotes.push(Remote::read(name, place, entries, rewrites)?),
        }
        Ok(())
    }

    fn ignore(&mut self, name: &str, why: impl Into<String>) {
        self.ignored.push(Ignored { name: name.to_owned(), why: why.into() });
    }
}

/// The name by which Gerrit opens the file, even if nothing is there. Links are followed as far as the site's
/// `etc`, where Gerrit looks for includes and `replication/` wherever a further link may lead.
fn real_file(file: &Path) -> PathBuf {
    let target = |link: &PathBuf| {
        let target = fs::read_link(link).ok().filter(|_| !link.with_file_name("gerrit.config").exists())?;
        Some(link.parent()?.join(target))
    };
    std::iter::successors(Some(file.to_owned()), target).take(MAX_LINKS).last().unwrap_or_default()
}

fn fan_out_folder(file: &Path) -> PathBuf {
    real_file(file).with_file_name("replication")
}

/// Repeated sections are one remote.
fn by_remote(entries: &[Entry]) -> Vec<(&str, Vec<&Entry>)> {
    let (mut remotes, mut position) = (Vec::<(&str, Vec<&Entry>)>::new(), HashMap::new());
    for entry in entries.iter().filter(|entry| entry.section == "remote") {
        let Some(name) = entry.subsection.as_deref() else { continue };
        let index = *position.entry(name).or_insert(remotes.len());
        if index == remotes.len() {
            remotes.push((name, Vec::new()));
        }
        remotes[index].1.push(entry);
    }
    remotes
}

fn values<'a>(entries: &'a [&Entry], key: &'a str) -> impl Iterator<Item = (&'a str, &'a Place)> {
    entries
        .iter()
        .filter(move |entry| entry.key == key)
        .filter_map(|entry| Some((entry.value.as_deref()?, &entry.place)))
}

/// `url.BASE.insteadOf`.
struct Rewrites<'a> {
    bases: HashMap<&'a str, &'a str>,
    prefix_lengths: BTreeSet<usize>,
}

impl<'a> Rewrites<'a> {
    fn of(entries: impl Iterator<Item = &'a Entry>) -> Self {
        let entries = entries.filter(|entry| entry.section == "url" && entry.key == "insteadof");
        let bases: HashMap<_, _> =
            entries.filter_map(|entry| Some((entry.value.as_deref()?, entry.subsection.as_deref()?))).collect();
        Self { prefix_lengths: bases.keys().map(|prefix| prefix.len()).collect(), bases }
    }

    /// The longest prefix wins.
    fn apply(&self, url: &str) -> String {
        let mut splits = self.prefix_lengths.range(..=url.len()).rev().filter_map(|&at| url.split_at_checked(at));
        splits
            .find_map(|(prefix, rest)| Some(format!("{}{rest}", self.bases.get(prefix)?)))
            .unwrap_or_else(|| url.into())
    }
}

impl Remote {
    fn read(name: &str, place: &Place, entries: &[&Entry], rewrites: &Rewrites) -> Result<Self, Problem> {
        let last =
            |key: &str| entries.iter().rev().find(|entry| entry.key == key).and_then(|entry| entry.value.as_deref());
        let patterns =
            |key| values(entries, key).map(|(text, place)| Pattern::new(text, place)).collect::<Result<Vec<_>, _>>();
        let projects = patterns("projects")?;
        let url = |(text, place): (&str, &Place)| {
            let url = RemoteUrl::parse(&rewrites.apply(text));
            if url.path.contains(PLACEHOLDER) || url.has_bad_port || matches!(projects[..], [Pattern::Exact(_)]) {
                return Ok(url);
            }
            let hint = "add it, or give the remote one exact `projects` value; Gerrit rejects the whole file otherwise";
            Err(place.problem(format!("the url `{url}` of remote `{name}` lacks {PLACEHOLDER}"), hint))
        };
        let refspec = |(text, place): (&str, &Place)| {
            Refspec::parse(text)
                .ok_or_else(|| place.problem(format!("`{text}` is no refspec"), "put one `*` on each side, or none"))
        };
        let push = values(entries, "push").map(refspec).collect::<Result<Vec<_>, _>>()?;
        let excluded_refs = values(entries, "excludedrefspattern").map(|(text, place)| Regex::whole(text, place));
        Ok(Self {
            name: name.to_owned(),
            place: place.clone(),
            urls: values(entries, "url").map(url).collect::<Result<_, _>>()?,
            auth_groups: values(entries, "authgroup").map(|(group, _)| group.to_owned()).collect(),
            delay: last("replicationdelay")
                .and_then(
                    |text| {
                        if text.starts_with('-') { Some(Duration::ZERO) } else { crate::time::parse_span(text).ok() }
                    },
                )
                .unwrap_or(DEFAULT_DELAY),
            deletes_branches: entries
                .iter()
                .rfind(|entry| entry.key == "mirror")
                .is_some_and(|entry| entry.value.as_deref().is_none_or(|word| boolean(word) == Ok(true))),
            name_style: last("remotenamestyle").unwrap_or_default().to_owned(),
            excluded_projects: patterns("excludeprojects")?,
            projects,
            push: if push.is_empty() { vec![Refspec::everything()] } else { push },
            excluded_refs: excluded_refs.collect::<Result<_, _>>()?,
        })
    }

    /// The key that keeps a project from this remote, if one does.
    pub fn excludes(&self, project: &str) -> Result<Option<&'static str>, Problem> {
        Ok(if Pattern::any(&self.excluded_projects, project)? {
            Some("excludeProjects")
        } else {
            (!self.projects.is_empty() && !Pattern::any(&self.projects, project)?).then_some("projects")
        })
    }

    pub fn urls_of(&self, project: &str) -> impl Iterator<Item = RemoteUrl> {
        let name = match self.name_style.as_str() {
            "dash" => project.replace('/', "-"),
            "underscore" => project.replace('/', "_"),
            "basenameOnly" => {
                let base = project.rsplit('/').next().unwrap_or_default();
                base.rsplit_once('.').map_or(base, |(stem, _)| stem).to_owned()
            }
            _ => project.to_owned(),
        };
        self.urls.iter().map(move |url| url.with_name(&name))
    }

    /// The name that a ref has in the mirror, if this remote pushes it.
    pub fn pushed_as(&self, name: &str) -> Result<Option<String>, Problem> {
        for pattern in &self.excluded_refs {
            if pattern.is_match(name)? {
                return Ok(None);
            }
        }
        Ok(refspec::pushed_as(&self.push, name))
    }
}
