//! Asking Gerrit what a change is like now.

use super::{Mode, Setup};
use crate::clock;
use crate::domain::event::{ChangeKey, Notice};
use crate::domain::lookup::{ChangeLookup, Look};
use crate::gerrit::{Change, Detail};
use crate::http::{Class, RequestError};

/// A look, with what the domain has no use for.
pub struct GerritReply {
    pub look: Look,
    pub change: Option<Change>,
    pub error: Option<RequestError>,
}

impl GerritReply {
    pub fn not_asked() -> Self {
        Self { look: Look { asked: clock::now(), found: ChangeLookup::NotAsked }, change: None, error: None }
    }

    /// For a job that cannot go on without an answer.
    pub fn or_fail(self) -> Result<(Look, Option<Change>), RequestError> {
        self.error.map_or(Ok((self.look, self.change)), Err)
    }
}

/// As our account, if there is one.
pub async fn look(setup: &Setup, key: &ChangeKey, notice: &Notice, details: &[Detail]) -> GerritReply {
    ask(setup, details, async { setup.gerrit(notice)?.change(key, details).await }).await
}

/// Before starting something. A rejected account does not stop what is public, but nor does it open the door to
/// private changes, or make a change look private.
pub async fn look_to_start(setup: &Setup, key: &ChangeKey, notice: &Notice, details: &[Detail]) -> GerritReply {
    if matches!(setup.mode, Mode::Offline(_)) {
        return GerritReply::not_asked();
    }
    let found = async {
        let gerrit = setup.gerrit(notice)?;
        match gerrit.change(key, details).await {
            Err(error) if (error.class == Class::Setup || error.is(403)) && setup.settings().username().is_some() => {
                match gerrit.anonymously().change(key, details).await {
                    Ok(Some(change)) => Ok(Some(change)),
                    _ => Err(error.classed(Class::Setup)),
                }
            }
            found => found,
        }
    };
    ask(setup, details, found).await
}

/// Whether an error of [`look_to_start`] keeps runs from starting. An outage does not.
pub fn is_blocking(setup: &Setup, error: &RequestError) -> bool {
    let settings = setup.settings();
    error.class == Class::Setup && settings.username().is_some() && settings.gerrit.visibility_check
}

async fn ask(
    setup: &Setup,
    details: &[Detail],
    found: impl Future<Output = Result<Option<Change>, RequestError>>,
) -> GerritReply {
    let (asked, settings) = (clock::now(), setup.settings());
    let has_votes = details.iter().any(|detail| matches!(detail, Detail::Votes));
    let voter = settings.report.vote.as_deref().zip(settings.username()).filter(|_| has_votes);
    let (found, change, error) = match found.await {
        Ok(Some(change)) => (ChangeLookup::Seen(Box::new(change.facts(voter))), Some(change), None),
        Ok(None) => (ChangeLookup::Hidden, None, None),
        Err(error) => (ChangeLookup::Failed, None, Some(error)),
    };
    GerritReply { look: Look { asked, found }, change, error }
}
