//! What an import does with git. There is no work tree: nothing is ever checked out, merged or rebased.

use std::time::Duration;

use super::cache::{MAX_CACHE_BYTES, Slot, size_of};
use super::chain::{Commit, MAX_SQUASHED, NewCommit, Signature};
use super::description::MAX_TEXT_BYTES;
use super::git::{Git, MAX_OUTPUT_BYTES, Output, Remote};
use super::link::hash;
use super::obstacle::Obstacle;
use crate::domain::event::Revision;
use crate::gerrit::imports::Identity;
use crate::http::{Class, RequestError};
use crate::text::{excerpt, utf8_or_latin1};
use crate::time::{HOUR, MINUTE};

/// What a pull request may add to its base, as git packs it.
const MAX_PULL_BYTES: u64 = 100 << 20;
const MAX_FETCH_TIME: Duration = Duration::from_mins(5);
const WEIGHING_INTERVAL: Duration = Duration::from_millis(100);
const HEAD_REF: &str = "refs/g2p/head";

/// Why an upload did not go through.
#[derive(Debug)]
pub enum Stop {
    /// To be told on the pull request.
    Obstacle(Obstacle),
    /// To be tried again.
    Error(RequestError),
}

impl From<Obstacle> for Stop {
    fn from(obstacle: Obstacle) -> Self {
        Self::Obstacle(obstacle)
    }
}

impl From<RequestError> for Stop {
    fn from(error: RequestError) -> Self {
        Self::Error(error)
    }
}

pub struct Repository<'a> {
    slot: &'a Slot,
    /// Our copy of the target branch, as Gerrit has it.
    base: String,
}

impl<'a> Repository<'a> {
    pub async fn open(slot: &'a Slot, branch: &str) -> Result<Self, RequestError> {
        let repository = Self { slot, base: format!("refs/g2p/branches/{}", hash(branch, 16)) };
        if !slot.begin_writing()? {
            repository.git(&["init", "--quiet", "--bare", "--template="]).text().await?;
        }
        Ok(repository)
    }

    /// Without this, the next import begins with an empty repository. So it does if git finds it damaged after a fault.
    pub async fn close(self, has_failed: bool) -> Result<(), RequestError> {
        if has_failed {
            self.git(&["fsck", "--connectivity-only", "--no-dangling"]).within(HOUR).text().await?;
            self.git(&["prune"]).within(HOUR).text().await?;
        }
        self.git(&["gc", "--auto", "--quiet"]).within(HOUR).text().await?;
        self.slot.end_writing(MAX_CACHE_BYTES)
    }

    /// The whole branch, so that the merge base is found however old it is, and these refs of patch sets.
    pub async fn fetch_base(&self, gerrit: &Remote, branch: &str, patchsets: &[String]) -> Result<(), Stop> {
        let mut refspecs = vec![format!("+refs/heads/{branch}:{}", self.base)];
        refspecs.extend(patchsets.iter().enumerate().map(|(index, name)| format!("+{name}:refs/g2p/kept/{index}")));
        let fetch = self.fetch(gerrit, &refspecs).within(HOUR);
        let Some(output) = self.unless_heavier(fetch, MAX_CACHE_BYTES).await? else {
            let cause = format!("the branch `{branch}` passes the cache's limit of {} GiB", MAX_CACHE_BYTES >> 30);
            return Err(RequestError::new(Class::Permanent, cause, "set `import = false` for this project").into());
        };
        match output {
            Output { is_success: true, .. } => Ok(()),
            _ if output.stderr.contains("couldn't find remote ref refs/heads/") => {
                Err(Obstacle::NoSuchBranch(branch.into()).into())
            }
            _ => Err(output.error("fetching from Gerrit").into()),
        }
    }

    /// `head` is what was approved. Whatever else the ref has come to hold is not used.
    pub async fn fetch_head(&self, mirror: &Remote, name: &str, head: &Revision) -> Result<(), Stop> {
        let fetch = self.fetch(mirror, &[format!("+{name}:{HEAD_REF}")]).setting("fetch.fsckObjects", "true");
        let fetch = self.unless_heavier(fetch.within(MAX_FETCH_TIME + MINUTE), MAX_PULL_BYTES);
        let output = tokio::time::timeout(MAX_FETCH_TIME, fetch).await.map_err(|_| Obstacle::TooSlow)??;
        let output = output.ok_or(Obstacle::TooLarge)?;
        if output.stderr.contains("fsck error") {
            return Err(Obstacle::Malformed(output.complaint().into()).into());
        } else if !output.is_success {
            return Err(output.error("fetching from the mirror").into());
        }
        let weigh = self.git(&["rev-list", "--objects", "--disk-usage", head.as_str(), "--not", &self.base, "--"]);
        let Ok(size) = weigh.text().await else {
            let cause = format!("the mirror's {name} does not have commit {}", head.as_str());
            return Err(RequestError::new(Class::Temporary, cause, "try again in a moment").into());
        };
        if size.parse().is_ok_and(|size: u64| size <= MAX_PULL_BYTES) { Ok(()) } else { Err(Obstacle::TooLarge.into()) }
    }

    /// Where the pull request left the branch, and its commits since then, oldest first.
    pub async fn commits(&self, head: &Revision) -> Result<(Revision, Vec<Commit>), Stop> {
        let found = self.git(&["merge-base", &self.base, head.as_str()]).run().await?;
        let merge_base = match String::from_utf8_lossy(&found.stdout).trim().parse() {
            Ok(merge_base) => merge_base,
            Err(_) if found.stderr.is_empty() => return Err(Obstacle::Unrelated.into()),
            Err(_) => return Err(found.error("git merge-base").into()),
        };
        let (format, most) =
            ("--format=%H%n%T%n%P%n%an%n%ae%n%ad%n%ct%n%B", format!("--max-count={}", MAX_SQUASHED + 1));
        let log = [
            "log",
            "-z",
            "--reverse",
            "--topo-order",
            "--date=raw",
            format,
            &most,
            head.as_str(),
            "--not",
            &self.base,
            "--",
        ];
        let output = self.git(&log).run().await?;
        let records: Vec<_> = output.stdout.split(|&byte| byte == 0).filter(|record| !record.is_empty()).collect();
        if output.stdout.len() > MAX_OUTPUT_BYTES || records.iter().any(|record| record.len() > MAX_TEXT_BYTES) {
            return Err(Obstacle::TooMuchText.into());
        } else if !output.is_success {
            return Err(output.error("git log").into());
        }
        let commits: Option<_> = records.into_iter().map(|record| commit(&utf8_or_latin1(record))).collect();
        Ok((merge_base, commits.ok_or_else(|| Obstacle::Malformed("a commit has no author or date".into()))?))
    }

    /// A fingerprint of each file that differs, with its content before and after. `None` if none does.
    pub async fn difference(&self, from: &Revision, to: &Revision) -> Result<Option<String>, Stop> {
        let output = self.git(&["diff-tree", "-r", "--no-renames", from.as_str(), to.as_str()]).run().await?;
        if output.stdout.len() > MAX_OUTPUT_BYTES {
            return Ok(Some(format!("{} {}", from.as_str(), to.as_str())));
        } else if !output.is_success {
            return Err(output.error("git diff-tree").into());
        }
        Ok((!output.stdout.is_empty()).then(|| hash(&utf8_or_latin1(&output.stdout), 64)))
    }

    pub async fn write(&self, new: &NewCommit<'_>, parent: &Revision, us: &Identity) -> Result<Revision, RequestError> {
        let Signature { name, email, seconds, zone } = new.author;
        let committer = us.name.as_deref().or(us.username.as_deref()).unwrap_or("g2p");
        let text = format!(
            "tree {}\nparent {}\nauthor {} {seconds} {zone}\ncommitter {} {} +0000\n\n{}",
            new.tree.as_str(),
            parent.as_str(),
            person(name, email),
            person(committer, us.email.as_deref().unwrap_or("unknown")),
            new.committed,
            new.message
        );
        let id = self.git(&["hash-object", "-t", "commit", "-w", "--stdin"]).input(text).text().await?;
        id.parse()
            .map_err(|_| RequestError::new(Class::Temporary, format!("git gave `{id}` for a commit"), "check git"))
    }

    /// The options are all ours. `false` if Gerrit has it already, or has closed the change meanwhile.
    pub async fn push(&self, gerrit: &Remote, top: &Revision, branch: &str, options: &[String]) -> Result<bool, Stop> {
        let refspec = format!("{}:refs/for/{branch}", top.as_str());
        let options: Vec<_> = options.iter().map(|option| format!("--push-option={option}")).collect();
        let mut arguments = vec!["push", "--porcelain", "--no-thin"];
        arguments.extend(options.iter().map(String::as_str).chain(["--", gerrit.url(), &refspec]));
        let output = self.git(&arguments).talking_to(gerrit, &self.slot.lock).run().await?;
        if output.is_success {
            return Ok(true);
        }
        match rejection(&output) {
            Some(said) if said.contains("no new changes") || said.ends_with(" closed") => Ok(false),
            Some(said) if !said.contains("internal") && !said.contains("failed to lock") => {
                Err(Obstacle::Rejected(said).into())
            }
            _ => Err(output.error("pushing to Gerrit").into()),
        }
    }

    fn git(&self, arguments: &[&str]) -> Git {
        Git::new(&self.slot.repository, arguments)
    }

    fn fetch(&self, remote: &Remote, refspecs: &[String]) -> Git {
        let mut arguments = vec!["fetch", "--quiet", "--no-tags", "--no-write-fetch-head", "--", remote.url()];
        arguments.extend(refspecs.iter().map(String::as_str));
        self.git(&arguments).talking_to(remote, &self.slot.lock)
    }

    /// `None` if the fetch is stopped, because it has brought more than `limit` bytes.
    async fn unless_heavier(&self, fetch: Git, limit: u64) -> Result<Option<Output>, RequestError> {
        let packs = self.slot.repository.join("objects/pack");
        let most = size_of(&packs) + limit;
        let overweight = async {
            while size_of(&packs) <= most {
                tokio::time::sleep(WEIGHING_INTERVAL).await;
            }
        };
        tokio::select! {
            output = fetch.run() => output.map(Some),
            () = overweight => Ok(None),
        }
    }
}

fn commit(record: &str) -> Option<Commit> {
    let [id, tree, parents, name, email, date, committed, message] = record.splitn(8, '\n').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let (seconds, zone) = date.split_once(' ')?;
    Some(Commit {
        id: id.parse().ok()?,
        tree: tree.parse().ok()?,
        parents: parents.split_whitespace().filter_map(|parent| parent.parse().ok()).collect(),
        author: Signature { name: plain(name), email: plain(email), seconds: seconds.parse().ok()?, zone: zone.into() },
        committed: committed.parse().ok()?,
        message: message.to_owned(),
    })
}

fn plain(text: &str) -> String {
    excerpt(text.replace(|letter: char| letter.is_control() || "<>".contains(letter), "").trim(), 200)
}

fn person(name: &str, email: &str) -> String {
    format!("{} <{}>", plain(if name.is_empty() { "Unknown" } else { name }), plain(email))
}

/// Gerrit's own words, if it heard the push and said no.
fn rejection(output: &Output) -> Option<String> {
    let stdout = String::from_utf8_lossy(&output.stdout);
    let verdict = stdout.split_once("[remote rejected] (").and_then(|(_, rest)| rest.lines().next());
    let verdict = verdict.map(|it| it.strip_suffix(')').unwrap_or(it)).filter(|it| !it.starts_with("n/a"));
    let before_the_ref = || {
        let says_why =
            |line: &&str| ["too large", "Contributor Agreement", "Upload denied"].iter().any(|it| line.contains(it));
        output.stderr.lines().find(says_why).map(|line| line.rsplit("error: ").next().unwrap_or(line))
    };
    verdict.or_else(before_the_ref).map(|said| said.trim().trim_end_matches('.').to_owned())
}
