//! Making Gerrit show the vote that the change deserves. Doing it twice does no harm.

use std::collections::HashMap;

use serde_json::Value;

use super::comment::TAG;
use super::task::Task;
use super::{Setup, look};
use crate::domain::decide::Input;
use crate::gerrit::{Detail, Review};
use crate::http::{Class, RequestError};

pub async fn vote(mut task: Task<'_>, setup: &Setup) -> Result<(), RequestError> {
    let policy = setup.settings().policy();
    let Some(label) = setup.settings().report.vote.clone().filter(|_| policy.votes) else {
        return task.await_setting("an account and a label to vote on", policy);
    };
    let notice = task.request()?.notice.clone();
    let details = [Detail::CurrentRevision, Detail::Votes, Detail::Usernames];
    let (look, change) = look::look(setup, &task.state.key, &notice, &details).await.or_fail()?;
    task.apply(Input::LookedToVote(look))?;
    let (Some(ballot), Some(change), true) = (task.state.vote.sending.clone(), change, task.state.vote.may_send) else {
        return task.finish(None);
    };
    task.store.flush()?;
    task.confirm_claim()?;
    let review = Review {
        message: String::new(),
        tag: format!("{TAG}~vote"),
        notify: "NONE",
        labels: HashMap::from([(label.clone(), ballot.value)]),
        ignore_automatic_attention_set_rules: ballot.value >= 0,
    };
    let posted = setup.gerrit(&notice)?.review(&change, &ballot.revision, &review).await;
    if let Err(error) = task.confirm_claim() {
        // Gerrit knows no leases. If this process was frozen, its vote may have come after a newer one.
        task.store.update(&task.state.key, Input::VoteInDoubt)?;
        return Err(error);
    }
    match posted {
        Ok(taken) if ballot.value == 0 || was_taken(&taken, &label, ballot.value) => {
            task.finish(Some(Input::Voted { label }))
        }
        Ok(_) => {
            let hint = "define the label with the values -1 to +1 for this project, or correct `vote` under [report]";
            Err(RequestError::new(Class::Permanent, format!("Gerrit dropped the vote {label}{:+}", ballot.value), hint))
        }
        Err(error) if error.is(404) => task.finish(Some(Input::PostHidden)),
        // Most likely the change has just been closed, which the next look shows.
        Err(error) if error.is(409) => Err(error.classed(Class::Temporary)),
        Err(error) if error.class == Class::Permanent => {
            Err(error.cured_by(format!("let the account vote -1 to +1 on `{label}` in this project")))
        }
        Err(error) => Err(error),
    }
}

/// Gerrit answers 200 to a vote on a label that it does not know, and leaves it out of the reply.
fn was_taken(labels: &Value, label: &str, value: i8) -> bool {
    labels.as_object().into_iter().flatten().any(|(name, taken)| name.eq_ignore_ascii_case(label) && *taken == value)
}
