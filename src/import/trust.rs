//! Whose code may be imported. A lookup that fails is an error, never a yes and never a no.

use std::collections::BTreeSet;

use super::Import;
use super::cutoff::Seen;
use super::look::Look;
use super::obstacle::{Obstacle, Wait};
use super::record::Record;
use super::repository::Stop;
use crate::domain::event::Revision;
use crate::domain::event::comment::own_lines;
use crate::http::RequestError;
use crate::platform::imports::{Review, Verdict};
use crate::platform::pulls::PullRequest;
use crate::platform::{Ask, Client};
use crate::text::unix_lines;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trust {
    Author,
    /// This person has approved the head.
    Approved(String),
}

impl Import<'_> {
    /// Stops unless CI may run on the head. `restoring` says who has closed what is to be restored, if anything is.
    pub(super) async fn require_trust(&self, look: &Look, restoring: Option<Wait>) -> Result<Trust, Stop> {
        let people = People { client: self.client, ask: self.ask(), named: &self.settings.trusted };
        let mut waits = Vec::new();
        if people.is_trusted(&look.pull.author).await? {
            if people.controls_the_branch(&look.pull).await? {
                return Ok(Trust::Author);
            }
            waits.push(Wait::UntrustedFork);
        }
        waits.extend(look.cutoffs.retarget.map(|_| Wait::Retargeted).into_iter().chain(restoring));
        let abandon = look.cutoffs.abandon.filter(|_| restoring == Some(Wait::Abandoned));
        let cutoffs: Vec<_> = look.cutoffs.retarget.into_iter().chain(abandon).collect();
        match people.approval(look, &cutoffs).await? {
            Approval::By(login) => return Ok(Trust::Approved(login)),
            Approval::Opposed => waits.push(Wait::ChangesRequested),
            Approval::None => {}
        }
        Err(Obstacle::AwaitsApproval(look.stamp.commit.clone(), waits).into())
    }
}

enum Approval {
    By(String),
    /// There is an approving review, but a trusted person requests changes.
    Opposed,
    None,
}

struct People<'a> {
    client: &'a Client,
    ask: Ask<'a>,
    /// `import_trusted`
    named: &'a [String],
}

impl People<'_> {
    /// Of the head, and given after all the cutoffs.
    async fn approval(&self, look: &Look, cutoffs: &[Seen]) -> Result<Approval, RequestError> {
        let (head, number) = (&look.stamp.commit, look.pull.number);
        let comments = look.comments.iter().filter(|it| cutoffs.iter().all(|seen| seen.is_before_comment(it)));
        let said = comments.map(|comment| (comment.author.as_str(), comment.body.as_str()));
        if let Some(login) = self.first_trusted(naming(head, said)).await? {
            return Ok(Approval::By(login));
        }
        let reviews = self.client.reviews(self.ask, number).await?;
        let is_fresh = |review: &Review| cutoffs.iter().all(|seen| seen.is_before_review(review));
        let in_force = reviews.iter().filter(|it| it.verdict != Verdict::Dismissed && is_fresh(it));
        if let Some(login) = self.first_trusted(naming(head, in_force.map(|it| (&*it.author, &*it.body)))).await? {
            return Ok(Approval::By(login));
        }
        let mut approvals = standing(&reviews, Verdict::Approved);
        approvals.retain(|review| review.commit.as_deref() == Some(head.as_str()) && is_fresh(review));
        if approvals.is_empty() {
            return Ok(Approval::None);
        }
        if self.first_trusted(authors(&standing(&reviews, Verdict::ChangesRequested))).await?.is_some() {
            return Ok(Approval::Opposed);
        }
        // After a force-push, GitHub may show an earlier approval as if it were of the new head.
        let rewritten = self.client.last_force_push(self.ask, number).await?;
        approvals.retain(|review| rewritten.is_none() || review.submitted > rewritten);
        Ok(self.first_trusted(authors(&approvals)).await?.map_or(Approval::None, Approval::By))
    }

    /// Anyone can open a pull request from someone else's fork, whose owner can then push to it.
    async fn controls_the_branch(&self, pull: &PullRequest) -> Result<bool, RequestError> {
        let Some(fork) = &pull.fork else { return Ok(true) };
        let owner = self.client.fork_owner(self.ask, fork).await?;
        Ok(owner.eq_ignore_ascii_case(&pull.author) || self.is_trusted(&owner).await?)
    }

    async fn first_trusted(&self, logins: BTreeSet<&str>) -> Result<Option<String>, RequestError> {
        for login in logins {
            if self.is_trusted(login).await? {
                return Ok(Some(login.to_owned()));
            }
        }
        Ok(None)
    }

    async fn is_trusted(&self, login: &str) -> Result<bool, RequestError> {
        if self.named.iter().any(|name| name.eq_ignore_ascii_case(login)) {
            return Ok(true);
        }
        // An App is no collaborator, and GitHub would count the 404.
        Ok(!login.is_empty() && !login.ends_with("[bot]") && self.client.may_write(self.ask, login).await?)
    }
}

/// Those who have written `g2p import HEAD` on a line of its own. A shortened id could be forged.
fn naming<'a>(head: &Revision, said: impl Iterator<Item = (&'a str, &'a str)>) -> BTreeSet<&'a str> {
    let is_approval =
        |line: &str| line.trim().trim_matches('`').split_whitespace().eq(["g2p", "import", head.as_str()]);
    let has_it = |text: &str| own_lines(&unix_lines(text)).iter().any(|line| is_approval(line));
    // Both ways, since what looks like an HTML comment may hold the start of a code block.
    let approves = |text: &str| Record::of_comment(text).is_none() && has_it(text) && has_it(&without_hidden(text));
    said.filter(|(_, text)| approves(text)).map(|(author, _)| author).collect()
}

/// Without HTML comments. One that is never closed hides the rest.
fn without_hidden(mut text: &str) -> String {
    let mut shown = String::new();
    while let Some((before, inside)) = text.split_once("<!--") {
        shown.push_str(before);
        text = inside.split_once("-->").map_or("", |(_, after)| after);
    }
    shown + text
}

/// The reviews with this verdict that are their authors' last word.
fn standing(reviews: &[Review], verdict: Verdict) -> Vec<&Review> {
    let mut heard = BTreeSet::new();
    let verdicts = reviews.iter().rev().filter(|review| review.verdict != Verdict::Commented);
    verdicts.filter(|review| heard.insert(&review.author) && review.verdict == verdict).collect()
}

fn authors<'a>(reviews: &[&'a Review]) -> BTreeSet<&'a str> {
    reviews.iter().map(|review| review.author.as_str()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_line_of_its_own_with_the_whole_id_approves() {
        let said = [
            ("plain", "Fine by me.\r\ng2p import abcdef12\r\n"),
            ("as code", " `g2p  import abcdef12`"),
            ("short", "g2p import abcdef1"),
            ("quoted", "> g2p import abcdef12"),
            ("in a sentence", "do not say g2p import abcdef12"),
            ("fenced", "The log says:\r\n```\r\ng2p import abcdef12\r\n```"),
            ("indented", "It wants:\n\n    g2p import abcdef12"),
            ("hidden", "Thanks <!--\ng2p import abcdef12\n-->"),
            ("hidden to the end", "<!--\n\ng2p import abcdef12"),
            ("fenced after a false start", "`<!--`\n```\n-->\ng2p import abcdef12\n```"),
            ("after both", "<!-- a -->\n```\nb\n```\ng2p import abcdef12"),
            ("ours", "<!-- g2p:import {} -->\ng2p import abcdef12"),
        ];
        assert_eq!(naming(&"abcdef12".parse().unwrap(), said.into_iter()), ["after both", "as code", "plain"].into());
    }
}
