//! Reading what is true now: the pull request, our comment on it, and its changes.

use std::collections::BTreeSet;

use super::Import;
use super::cutoff::{Cutoffs, Seen, Terms};
use super::description::as_message;
use super::known::{Known, Ownership};
use super::link::link_key;
use super::message::Stamp;
use super::plan::Facts;
use super::record::Record;
use crate::config::import::MessageSource;
use crate::domain::event::{ChangeKey, ChangeNumber};
use crate::gerrit::imports::{Identity, quoted};
use crate::http::{Class, RequestError};
use crate::platform::pulls::{PullComment, PullRequest, PullState};

pub struct Look {
    pub pull: PullRequest,
    pub stamp: Stamp,
    /// The title and description, if they are to be the message and are within the limit.
    pub text: Option<String>,
    pub comments: Vec<PullComment>,
    pub our_comment: Option<PullComment>,
    pub record: Option<Record>,
    pub us: Identity,
    /// Oldest first.
    pub changes: Vec<Known>,
    /// The Change-Ids of those that were dropped.
    pub spent_ids: Vec<String>,
    /// One of its changes is private, if only a dropped one.
    pub has_private: bool,
    /// See [`Facts::has_deleted`].
    pub has_deleted: bool,
    pub cutoffs: Cutoffs,
}

impl Look {
    pub fn is_open(&self) -> bool {
        self.pull.state == PullState::Open
    }

    pub fn facts(&self) -> Facts<'_> {
        Facts {
            is_open: self.is_open(),
            is_draft: self.pull.is_draft,
            base_branch: &self.pull.base_branch,
            stamp: &self.stamp,
            changes: &self.changes,
            has_deleted: self.has_deleted,
            record: self.record.as_ref(),
        }
    }
}

impl Import<'_> {
    pub(super) async fn look(&self, pull: PullRequest) -> Result<Look, RequestError> {
        // GitLab forgets the head of some closed merge requests.
        let head = pull.head.as_deref().or((pull.state != PullState::Open).then_some("0000"));
        let head = head.and_then(|head| head.parse().ok()).ok_or_else(|| {
            RequestError::new(Class::Temporary, format!("{} has no commit yet", pull.url), "try again in a moment")
        })?;
        let is_message = self.settings.message == MessageSource::PullRequest;
        let text = is_message.then(|| as_message(&pull.title, &pull.body)).flatten();
        let stamp = Stamp::new(head, is_message.then(|| text.as_deref().unwrap_or_default()));
        let (comments, us) =
            tokio::try_join!(self.client.comments(self.ask(), self.number), self.gerrit.own_identity())?;
        let our_comment = self.our_comment(&comments).await?;
        let record = our_comment.as_ref().and_then(|comment| Record::of_comment(&comment.body));
        let cutoffs = record.as_ref().map(|record| record.cutoffs.clone()).unwrap_or_default();
        let (changes, spent_ids) = (Vec::new(), Vec::new());
        let mut look = Look {
            pull,
            stamp,
            text,
            comments,
            our_comment,
            record,
            us,
            changes,
            spent_ids,
            has_private: false,
            has_deleted: false,
            cutoffs,
        };
        self.read_changes(&mut look).await?;
        Ok(look)
    }

    /// Anyone can copy our first line, so the author counts too. A workflow's token cannot ask for its own login.
    async fn our_comment(&self, comments: &[PullComment]) -> Result<Option<PullComment>, RequestError> {
        let mut marked = comments.iter().filter(|comment| Record::of_comment(&comment.body).is_some()).peekable();
        if marked.peek().is_none() {
            return Ok(None);
        }
        let is_ours = |author: &str, login: &Option<String>| match login {
            Some(login) => login.eq_ignore_ascii_case(author),
            None => author.ends_with("[bot]"),
        };
        let login = self.client.own_login(self.ask()).await?;
        Ok(marked.find(|comment| is_ours(&comment.author, &login)).cloned())
    }

    /// The search only names candidates. Each is then read by its number, which no index can make stale.
    pub(super) async fn read_changes(&self, look: &mut Look) -> Result<(), RequestError> {
        let key = link_key(self.repo.host.platform);
        let terms =
            format!("footer:{} OR topic:{}", quoted(&format!("{key}: {}", look.pull.url)), quoted(&self.topic()));
        let recorded = look.record.as_ref().map(|record| record.changes.clone()).unwrap_or_default();
        let mut numbers: BTreeSet<_> =
            recorded.iter().copied().chain(look.changes.iter().map(|it| it.number)).collect();
        numbers.extend(self.gerrit.search(self.project, &terms).await?.iter().map(|found| found.number));

        let by_bots = look.comments.iter().filter(|comment| comment.author.ends_with("[bot]"));
        let said_by_bots: Vec<_> = by_bots.map(|comment| comment.body.as_str()).collect();
        let ownership = Ownership {
            us: &look.us,
            link: (key, &look.pull.url),
            base_branch: &look.pull.base_branch,
            recorded: &recorded,
            said_by_bots: &said_by_bots,
        };
        let mut all: Vec<Known> = Vec::new();
        for number in numbers {
            let history = self.gerrit.history(&ChangeKey { project: self.project.to_owned(), number }).await?;
            all.extend(history.filter(|it| ownership.covers(it)).and_then(|it| Known::of(it, &look.us, self.label)));
        }
        let is_gone = |number: &ChangeNumber| all.iter().all(|change| change.number != *number);
        let is_on_same_base =
            look.record.as_ref().is_some_and(|record| record.cutoffs.has_base(&look.pull.base_branch));
        look.has_deleted = is_on_same_base
            && look.record.as_ref().is_some_and(|record| {
                record.matched.as_ref().is_some_and(|stamp| stamp.agrees_with(&look.stamp))
                    && (record.deleted || record.changes.iter().any(is_gone))
            });
        look.has_private = all.iter().any(|change| change.is_private);
        look.spent_ids = all.extract_if(.., |change| change.is_dropped()).map(|change| change.change_id).collect();
        look.changes = all;
        self.move_cutoffs(look).await
    }

    async fn move_cutoffs(&self, look: &mut Look) -> Result<(), RequestError> {
        let terms = Terms::of(&look.pull.base_branch, &look.changes);
        let are_moved = look.cutoffs.are_moved_by(&terms);
        let reviews = if are_moved { self.client.reviews(self.ask(), self.number).await? } else { Vec::new() };
        look.cutoffs = look.cutoffs.under(terms, Seen::of(&look.comments, &reviews));
        Ok(())
    }
}
