//! Gathering what admission needs: the change as it is now, the rules, who is asking, and the mirrors.

use super::look::{self, GerritReply};
use super::task::Task;
use super::{Mode, Setup, lapse, people, pull_request};
use crate::config::mirrors::{Routes, Unused};
use crate::config::routes;
use crate::domain::change::{ChangeState, ChangeStatus, Policy};
use crate::domain::decide::{Admission, Input, Level, Trust};
use crate::domain::event::{Hook, Notice, Origin, Person};
use crate::domain::lookup::ChangeLookup;
use crate::domain::request::{Phase, Request};
use crate::domain::rules::{Rules, Ruling};
use crate::domain::trigger::Trigger;
use crate::gerrit::{Base, Detail};
use crate::http::{Class, RequestError};

pub async fn admit(task: Task<'_>, setup: &Setup) -> Result<(), RequestError> {
    let (settings, request) = (setup.settings(), task.request()?.clone());
    let trigger = match request.trigger.clone() {
        Some(trigger) => Some(trigger),
        None => Trigger::of(&request.notice, settings.username(), || settings.keywords.clone())?,
    };
    let rules = settings.projects.of(&request.notice.project)?;
    let answer = match trigger {
        Some(_) => ask_gerrit(&task.state, setup, &request, &rules).await,
        None => GerritReply::not_asked(),
    };
    let mut notice = task.state.notice_now(&request, &answer.look);
    if notice.url.is_none() && trigger.is_some() {
        notice.url = Some(setup.gerrit(&notice)?.link(&notice.project, task.state.key.number));
    }
    let is_offline = matches!(setup.mode, Mode::Offline(_));
    let mut admission = Admission {
        event: request.id,
        trigger,
        look: answer.look.clone(),
        notice,
        ruling: Ruling::default(),
        routes: Vec::new(),
        // Offline, nobody can tell whether the change is merged.
        policy: Policy { merges_open_changes: settings.chatops.merge_open_changes || is_offline, ..settings.policy() },
        is_allowed: false,
        trust: Trust { uploader: false, commenter: false },
    };
    let mut notes = Vec::new();
    if admission.trigger.is_some() && request.notice.hook != Hook::ChangeAbandoned {
        let files = changed_files(setup, &rules, &admission.notice, &answer, &mut notes).await;
        admission.ruling = rules.judge(&admission.notice, answer.look.found.facts(), &files)?;
        if admission.ruling.off.is_none() {
            complete(&task, setup, &rules, &answer, &mut admission, &mut notes).await?;
        }
    }
    let store = task.store;
    store.atomically(|| {
        // A held event comes back every few minutes, and says where it goes only when it does go.
        let is_first = !matches!(request.phase, Phase::Held { .. });
        let is_held = answer.look.found.is_private() || answer.look.found.facts().is_some_and(|facts| facts.is_wip);
        if is_first || (!is_held && answer.error.is_none()) {
            notes.iter().try_for_each(|(level, text)| task.note(*level, text))?;
        }
        task.finish::<RequestError>(Some(Input::Admit(Box::new(admission))))
    })?;
    // The job is done whatever becomes of this, and the next admission tries again.
    if let Err(error) = lapse::make_up(store, settings.policy()) {
        tracing::warn!(logger = "store", "{error}");
    }
    Ok(())
}

async fn ask_gerrit(state: &ChangeState, setup: &Setup, request: &Request, rules: &Rules) -> GerritReply {
    let (notice, policy) = (&request.notice, setup.settings().policy());
    let is_needed = match notice.hook {
        Hook::PatchsetCreated | Hook::ChangeRestored => {
            policy.holds_private || policy.reports || notice.patchset.is_none() || rules.needs_change(notice)
        }
        Hook::CommentAdded => true,
        Hook::ChangeMerged => notice.patchset.is_none(),
        // In case it has been restored since, and that hook came first.
        Hook::ChangeAbandoned => request.origins[0] != Origin::Shell && (policy.holds_private || policy.reports),
        Hook::ChangeDeleted => false,
    };
    if !is_needed {
        return GerritReply::not_asked();
    }
    let details: &[Detail] = match (rules.trusted(), notice.patchset) {
        (Some(_), _) => &[Detail::AllRevisions, Detail::Usernames],
        (None, None) => &[Detail::AllRevisions],
        (None, Some(_)) => &[Detail::CurrentRevision],
    };
    look::look_to_start(setup, &state.key, notice, details).await
}

async fn changed_files(
    setup: &Setup,
    rules: &Rules,
    notice: &Notice,
    answer: &GerritReply,
    notes: &mut Notes,
) -> Vec<String> {
    let Some(change) = answer.change.as_ref().filter(|change| !change.is_private && rules.needs_files(notice)) else {
        return Vec::new();
    };
    let files = async { setup.gerrit(notice)?.files(change, &notice.revision, Base::FirstParent).await };
    files.await.unwrap_or_else(|error: RequestError| {
        notes.push((Level::Warning, format!("going on without `skip_if_only`: {}", error.problem.message)));
        Vec::new()
    })
}

pub type Notes = Vec<(Level, String)>;

/// Adds the routes, and what is known of the people.
async fn complete(
    task: &Task<'_>,
    setup: &Setup,
    rules: &Rules,
    answer: &GerritReply,
    admission: &mut Admission,
    notes: &mut Notes,
) -> Result<(), RequestError> {
    let (request, settings) = (task.request()?, setup.settings());
    let found = setup.config.routes(&admission.notice.project)?;
    found.require_token(settings)?;
    explain(task, &found, notes);
    let is_hidden = answer.look.found.is_private()
        && settings.gerrit.visibility_check
        && admission.notice.hook != Hook::ChangeMerged;
    if found.mirrors.is_empty() {
        return Ok(());
    }
    if let Some(error) = &answer.error {
        check_outage(task, setup, admission, error, notes)?;
    }
    let Some(event) = admission.notice.event() else {
        if is_hidden && task.state.status != ChangeStatus::Merged {
            return Ok(());
        }
        let untold = RequestError::new(
            Class::Permanent,
            "Gerrit does not tell the number of the patch set",
            "give `--patchset`",
        );
        return Err(answer.error.clone().unwrap_or(untold));
    };
    for mirror in &found.mirrors {
        admission.routes.extend(routes::routes(mirror, &event, settings)?);
    }
    // A token that has gone takes no checks out of the vote. To retire a mirror, its section goes too.
    for mirror in found.tokenless.iter().filter(|_| admission.policy.votes) {
        if task.store.last_listed(&mirror.repo)?.is_some() {
            admission.routes.extend(routes::routes(mirror, &event, settings)?);
        }
    }
    if rules.opens_pull_requests() {
        pull_request::plan(setup, rules, &found.mirrors, admission, notes)?;
    }
    let skips_screening =
        request.admitted.is_some() || event.hook == Hook::ChangeMerged || admission.notice.by_administrator;
    if skips_screening {
        admission.is_allowed = true;
        admission.trust = Trust { uploader: rules.trusted().is_none(), commenter: true };
    } else if !is_hidden || task.state.status == ChangeStatus::Merged {
        admission.is_allowed = !request.is_asked_for() || people::is_allowed(setup, &admission.notice).await?;
        admission.trust = trust(task, setup, rules, answer, &admission.notice).await?;
    }
    Ok(())
}

/// An outage of Gerrit stops only what could do harm without its answer.
fn check_outage(
    task: &Task,
    setup: &Setup,
    admission: &Admission,
    error: &RequestError,
    notes: &mut Notes,
) -> Result<(), RequestError> {
    let notice = &admission.notice;
    if notice.hook == Hook::ChangeMerged {
        notes.push((
            Level::Warning,
            format!("Gerrit cannot tell about the change, so taking the newest patch set that is known: {error}"),
        ));
        return Ok(());
    }
    if look::is_blocking(setup, error) {
        return Err(error.clone());
    }
    let may_merge =
        admission.policy.merges_open_changes || notice.by_administrator || task.state.status == ChangeStatus::Merged;
    if admission.trigger.as_ref().is_some_and(Trigger::merges) && !may_merge {
        return Err(error.clone());
    }
    let text = format!("Gerrit cannot tell about the change, so going on without the checks that need it: {error}");
    notes.push((Level::Warning, text));
    Ok(())
}

async fn trust(
    task: &Task<'_>,
    setup: &Setup,
    rules: &Rules,
    answer: &GerritReply,
    notice: &Notice,
) -> Result<Trust, RequestError> {
    let Some(names) = rules.trusted() else { return Ok(Trust { uploader: true, commenter: true }) };
    // A hook does not tell of a rebase in someone else's name, so an outage must be waited out.
    if let Some(error) = &answer.error {
        return Err(error.clone());
    }
    let uploaders = uploaders(&task.state, &answer.look.found, notice);
    let mut uploader = !uploaders.is_empty();
    // What an import uploads has passed the import's own test of trust.
    let imports = setup.settings().imports.of(&notice.project)?.is_on;
    let importer = setup.settings().username().filter(|_| imports);
    for person in uploaders.iter().filter(|person| importer.is_none_or(|us| !person.is_named(us))) {
        uploader = uploader && people::is_trusted(setup, notice, person, names).await?;
    }
    let is_asked = !uploader && notice.hook == Hook::CommentAdded;
    Ok(Trust { uploader, commenter: is_asked && people::is_trusted(setup, notice, &notice.actor, names).await? })
}

/// Everyone who had a hand in the upload: by Gerrit's answer, else by the hook.
fn uploaders(state: &ChangeState, found: &ChangeLookup, notice: &Notice) -> Vec<Person> {
    let shown = found.facts().and_then(|facts| facts.patchset_of(&notice.revision));
    let is_upload = |other: &&Notice| other.hook == Hook::PatchsetCreated && other.revision == notice.revision;
    let told =
        || state.requests.iter().map(|request| &request.notice).find(is_upload).map(|upload| upload.actor.clone());
    let named = shown.and_then(|shown| shown.uploader.clone()).or_else(told);
    let Some(named) = named.filter(|person| *person != Person::default()) else { return Vec::new() };
    [named].into_iter().chain(shown.and_then(|shown| shown.real_uploader.clone())).collect()
}

/// Says where the event goes, and why each other remote leads to no mirror.
fn explain(task: &Task, routes: &Routes, notes: &mut Notes) {
    let excluded =
        routes.excluded.iter().map(|(remote, key)| (remote.name.clone(), format!("`{key}` leaves the project out")));
    let ignored = routes.ignored.iter().map(|ignored| (ignored.name.clone(), ignored.why.clone()));
    let mut unused: Vec<_> = excluded.chain(ignored).collect();
    for destination in &routes.destinations {
        let name = destination.remote.name.clone();
        match &destination.repo {
            Ok(_) => {}
            Err(Unused::NotAMirror(why)) => unused.push((name, why.clone())),
            Err(problem) => notes.push((Level::Warning, format!("skipped remote `{name}`: {problem}"))),
        }
    }
    notes.extend(task.store.passed_over("replication.config", unused).into_iter().map(|text| (Level::Info, text)));
    for mirror in &routes.mirrors {
        notes.push((Level::Info, format!("mirror {} on {}", mirror.repo, mirror.repo.host.platform)));
    }
}
