//! Whose code may be imported. A lookup that fails is an error, never a yes and never a no.

use std::collections::BTreeSet;

use super::record::Record;
use crate::domain::event::Revision;
use crate::http::RequestError;
use crate::platform::imports::{Review, Verdict};
use crate::platform::pulls::{PullComment, PullRequest};
use crate::platform::{Ask, Client};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trust {
    Author,
    /// This person has approved the head.
    Approved(String),
    None,
}

pub struct People<'a> {
    pub client: &'a Client,
    pub ask: Ask<'a>,
    /// `import_trusted`
    pub named: &'a [String],
}

impl People<'_> {
    pub async fn judge(
        &self,
        pull: &PullRequest,
        head: &Revision,
        comments: &[PullComment],
    ) -> Result<Trust, RequestError> {
        if self.is_trusted(&pull.author).await? && self.controls_the_branch(pull).await? {
            return Ok(Trust::Author);
        }
        let said = comments.iter().map(|comment| (comment.author.as_str(), comment.body.as_str()));
        if let Some(login) = self.first_trusted(naming(head, said)).await? {
            return Ok(Trust::Approved(login));
        }
        let reviews = self.client.reviews(self.ask, pull.number).await?;
        let said = reviews.iter().filter(|it| it.verdict != Verdict::Dismissed).map(|it| (&*it.author, &*it.body));
        if let Some(login) = self.first_trusted(naming(head, said)).await? {
            return Ok(Trust::Approved(login));
        }
        let mut approvals = standing(&reviews, Verdict::Approved);
        approvals.retain(|review| review.commit.as_deref() == Some(head.as_str()));
        if approvals.is_empty()
            || self.first_trusted(authors(&standing(&reviews, Verdict::ChangesRequested))).await?.is_some()
        {
            return Ok(Trust::None);
        }
        // After a force-push, GitHub may show an earlier approval as if it were of the new head.
        let rewritten = self.client.last_force_push(self.ask, pull.number).await?;
        approvals.retain(|review| rewritten.is_none() || review.submitted > rewritten);
        Ok(self.first_trusted(authors(&approvals)).await?.map_or(Trust::None, Trust::Approved))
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
    let approves = |text: &str| Record::of_comment(text).is_none() && text.lines().any(is_approval);
    said.filter(|(_, text)| approves(text)).map(|(author, _)| author).collect()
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
            ("ours", "<!-- g2p:import {} -->\ng2p import abcdef12"),
        ];
        assert_eq!(naming(&"abcdef12".parse().unwrap(), said.into_iter()), ["as code", "plain"].into());
    }
}
