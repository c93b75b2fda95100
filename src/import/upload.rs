//! Making a pull request's patch sets, and pushing them.

use super::cache::Slot;
use super::chain::{self, Link, Wanted};
use super::git::Remote;
use super::known::Known;
use super::link::{head_ref, trailers};
use super::look::Look;
use super::obstacle::Obstacle;
use super::outcome::Notes;
use super::repository::{Repository, Stop};
use super::trust::Trust;
use super::{Import, Manner};
use crate::config::import::{MessageSource, Shape};
use crate::domain::decide::Level;
use crate::domain::event::{ChangeKey, Revision, change_ref};
use crate::gerrit::imports::quoted;
use crate::http::{Class, RequestError};

/// What came of it, if nothing stopped it.
enum Done {
    Pushed,
    /// github2gerrit's change has this content already.
    TakenAsItIs,
}

impl Import<'_> {
    pub(super) async fn upload(&self, look: &mut Look, slot: &Slot, notes: &mut Notes) -> Result<(), Stop> {
        self.quick_refusal(look).map_or(Ok(()), Err)?;
        let trust = self.require_trust(look, None).await?;
        let repository = Repository::open(slot, &look.pull.base_branch).await?;
        let done = self.upload_from(&repository, look, &trust, notes).await;
        let has_failed = matches!(
            done,
            Err(Stop::Error(_) | Stop::Obstacle(Obstacle::TooLarge | Obstacle::TooSlow | Obstacle::Malformed(_)))
        );
        if let Err(error) = repository.close(has_failed).await {
            notes.push((Level::Warning, format!("the project's cache will be made anew: {}", error.problem.message)));
        }
        if matches!(done?, Done::TakenAsItIs) {
            look.record.get_or_insert_default().matched = Some(look.stamp.clone());
        }
        Ok(())
    }

    fn may_overwrite(&self) -> bool {
        matches!(self.manner, Manner::Command { may_overwrite: true, .. })
    }

    /// What needs neither git nor anyone's approval to be known.
    fn quick_refusal(&self, look: &Look) -> Option<Obstacle> {
        let branch = &look.pull.base_branch;
        // After `%` Gerrit reads push options. The rest would change the meaning of a refspec.
        if branch.is_empty() || branch.contains(|letter: char| letter.is_control() || "%:*^~?[\\ ".contains(letter)) {
            return Some(Obstacle::NoSuchBranch(branch.clone()));
        }
        if self.settings.message == MessageSource::PullRequest && look.text.is_none() {
            return Some(Obstacle::TooMuchText);
        }
        if look.record.as_ref().is_some_and(|record| record.too_large.as_ref() == Some(&look.stamp.commit)) {
            return Some(Obstacle::TooLarge);
        }
        let replaced = look.changes.iter().filter(|change| change.is_open() && change.imported.stamp.is_some());
        chain::reviewers_work(replaced, branch)
            .filter(|_| self.settings.shape == Shape::Squash && !self.may_overwrite())
    }

    async fn upload_from(
        &self,
        repository: &Repository<'_>,
        look: &Look,
        trust: &Trust,
        notes: &mut Notes,
    ) -> Result<Done, Stop> {
        let (head, branch, platform) = (&look.stamp.commit, &look.pull.base_branch, self.repo.host.platform);
        let (url, username, password) = self.gerrit.git_access(self.project).map_err(RequestError::from)?;
        let gerrit = Remote::new(url, Some((username, password)))?;
        let (url, login) = self.client.git_access(self.ask(), &look.pull).await?;
        let may_be_needed = |change: &&Known| self.settings.shape == Shape::Commits || change.imported.stamp.is_none();
        let patchsets = look.changes.iter().filter(may_be_needed).map(|it| change_ref(it.number, it.imported.patchset));
        repository.fetch_base(&gerrit, branch, &patchsets.collect::<Vec<_>>()).await?;
        repository.fetch_head(&Remote::new(url, login)?, &head_ref(platform, self.number), head).await?;

        let (merge_base, commits) = repository.commits(head).await?;
        let difference = repository.difference(&merge_base, head).await?.ok_or(Obstacle::Empty)?;
        if let [only @ Known { imported, .. }] = look.changes.as_slice()
            && let (None, Some(parent)) = (&imported.stamp, &imported.parent)
            && only.branch == *branch
            && repository.difference(parent, &imported.revision).await? == Some(difference)
        {
            notes.push((Level::Info, format!("take over change {} as it is", only.number)));
            return Ok(Done::TakenAsItIs);
        }
        let trailers = [self.settings.trailers.clone(), trailers(platform, &look.pull.url)].concat();
        let links = chain::plan(&Wanted {
            commits: &commits,
            shape: self.settings.shape,
            text: look.text.as_deref(),
            is_author_trusted: *trust == Trust::Author,
            trailers: &trailers,
            url: &look.pull.url,
            branch,
            changes: &look.changes,
            spent_ids: &look.spent_ids,
            may_overwrite: self.may_overwrite(),
        })?;
        if !self.is_dry() {
            let top = write(repository, &links, merge_base, look).await?;
            self.check_targets(&links, look).await?;
            if !repository.push(&gerrit, &top, branch, &self.push_options(&links, look)).await? {
                return Ok(Done::Pushed);
            }
        }
        let approval =
            if let Trust::Approved(login) = trust { format!(", approved by {login}") } else { String::new() };
        for new in links.iter().filter_map(Link::as_new) {
            let target = new.change.map_or("a new change".into(), |it| format!("a patch set of change {}", it.number));
            let subject = new.message.lines().next().unwrap_or_default();
            notes
                .push((Level::Info, format!("push {target} for {branch} from {}{approval}: {subject}", head.as_str())));
        }
        Ok(Done::Pushed)
    }

    /// A push cannot name the patch set that it expects, and fetching may have taken long. So look once more.
    async fn check_targets(&self, links: &[Link<'_>], look: &Look) -> Result<(), Stop> {
        let mut new_ids = Vec::new();
        for new in links.iter().filter_map(Link::as_new) {
            let Some(change) = new.change else {
                new_ids.push(format!("change:{}", new.change_id));
                continue;
            };
            let now =
                self.gerrit.history(&ChangeKey { project: self.project.to_owned(), number: change.number }).await?;
            let now = now.and_then(|history| Known::of(history, &look.us, self.label));
            if now.is_none_or(|now| (now.current, &now.branch) != (change.current, &change.branch)) {
                let cause = format!("change {} was updated during the import", change.number);
                return Err(RequestError::new(Class::Temporary, cause, "try again").into());
            }
        }
        if new_ids.is_empty() {
            return Ok(());
        }
        let terms = format!("branch:{} ({})", quoted(&look.pull.base_branch), new_ids.join(" OR "));
        let others = self.gerrit.search(self.project, &terms).await?.into_iter().find(|it| it.owner.id != look.us.id);
        others.map_or(Ok(()), |found| Err(Obstacle::IdIsTaken(found.number).into()))
    }

    /// They apply to every change of the push, and so are left out where they would undo a reviewer's choice.
    fn push_options(&self, links: &[Link<'_>], look: &Look) -> Vec<String> {
        let mut updated = links.iter().filter_map(|link| link.as_new()?.change).peekable();
        let mut options = Vec::new();
        if links.iter().filter_map(Link::as_new).any(|new| new.change.is_none()) {
            options.push(format!("topic={}", self.topic()));
            // Even if that hides a change beside it: a new one must not be public for a moment.
            options.extend(look.has_private.then(|| "private".to_owned()));
        }
        // Only its owner may set a change's mark by a push.
        if updated.peek().is_none() || (look.pull.is_draft && updated.all(|change| change.is_owned)) {
            options.push(if look.pull.is_draft { "wip" } else { "ready" }.into());
        }
        options
    }
}

/// Writes the commits that are new, and gives the top of the chain.
async fn write(
    repository: &Repository<'_>,
    links: &[Link<'_>],
    merge_base: Revision,
    look: &Look,
) -> Result<Revision, RequestError> {
    let mut top = merge_base;
    for link in links {
        top = match link {
            Link::Keep(change) => change.imported.revision.clone(),
            Link::Make(new) => repository.write(new, &top, &look.us).await?,
        };
    }
    Ok(top)
}
