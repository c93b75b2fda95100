//! Admission: whether an event starts anything, on which mirrors, and what earlier work it displaces.

use super::inquiry::{self, Sight};
use super::retry::{LONGEST_HOLD, next_look};
use super::settle::{answer, clear_vote};
use super::step::{Next, Step};
use super::{Mode, Setup};
use crate::clock;
use crate::config::mirrors::{Routes, Unused};
use crate::config::routes as route;
use crate::config::rules::Rules;
use crate::domain::admission::{self, Verdict};
use crate::domain::event::{Event, Hook};
use crate::domain::trigger::Trigger;
use crate::gerrit;
use crate::http::RequestError;
use crate::problem::Problem;
use crate::store::{Answer, Origin, Role, Work};
use crate::time::{Time, spoken};

pub struct Findings {
    trigger: Trigger,
    rules: Rules,
    sight: Sight,
    files: Vec<String>,
    allowed: Result<bool, RequestError>,
}

/// `None` for a comment that turns out to ask for nothing.
pub async fn inquire(step: &mut Step, setup: &Setup) -> Result<Option<Findings>, RequestError> {
    let (settings, notice) = (setup.settings(), step.record.notice.clone());
    let decided = || Trigger::of(&notice, settings.username(), || settings.keywords.clone());
    let Some(trigger) = step.record.trigger.clone().map_or_else(decided, |trigger| Ok(Some(trigger)))? else {
        return Ok(None);
    };
    let rules = settings.projects.of(&notice.project)?;
    let needs_gerrit = notice.number.is_none()
        || match notice.hook {
            Hook::PatchsetCreated | Hook::ChangeRestored => {
                settings.gerrit.visibility_check
                    || notice.patchset.is_none()
                    || admission::needs_change(&rules, &notice)
            }
            Hook::CommentAdded => true,
            Hook::ChangeMerged => notice.patchset.is_none(),
            Hook::ChangeAbandoned | Hook::ChangeDeleted => false,
        };
    let is_online = !matches!(setup.mode, Mode::Offline(_));
    let sight = if needs_gerrit && is_online { inquiry::look(setup, &notice).await } else { Sight::NotAsked };
    let mut files = Vec::new();
    if let Some(change) = sight.change().filter(|change| !change.is_private && admission::needs_files(&rules, &notice))
    {
        match setup.gerrit(&notice)?.files(change.number, &notice.revision).await {
            Ok(listed) => files = listed,
            Err(fault) => step.warn(format!("going on without `skip_if_only`: {}", fault.problem.message)),
        }
    }
    let allowed = inquiry::is_allowed(setup, &notice).await;
    Ok(Some(Findings { trigger, rules, sight, files, allowed }))
}

/// Runs inside the step's transaction, so racing processes see each other's cooldowns and patch sets.
pub fn decide(step: &mut Step, setup: &Setup, findings: Option<Findings>) -> Result<Next, RequestError> {
    let Some(Findings { mut trigger, rules, sight, files, allowed }) = findings else {
        step.record.decide(Trigger::default());
        step.store.update(&step.record)?;
        return Ok(skip(step, "the comment asks for nothing"));
    };
    let now = clock::now();
    step.record.decide(trigger.clone());
    inquiry::fill_gaps(setup, &mut step.record.notice, &sight)?;
    step.store.update(&step.record)?;
    let notice = step.record.notice.clone();
    if notice.hook == Hook::ChangeAbandoned {
        displace(step, setup, Role::Abandons, now)?;
        step.info("the change's waiting work is dropped, and its runs are cancelled");
        return Ok(Next::Done);
    }
    if let Some(why) = obsolete(step, &trigger, &sight)? {
        return Ok(skip(step, &why));
    }
    let can_answer = notice.hook == Hook::CommentAdded && !matches!(sight, Sight::Hidden);
    if let Some(why) = admission::by_notice(&rules, &notice)? {
        if can_answer {
            answer(step, setup, Answer::Disabled, now)?;
        }
        return Ok(skip(step, &why));
    }
    let routes = setup.config.routes(&notice.project)?;
    routes.require_token()?;
    if routes.mirrors.is_empty() {
        explain(step, &routes);
        if can_answer && trigger.command.is_some() {
            answer(step, setup, Answer::NoHandler, now)?;
        }
        return Ok(skip(step, &format!("project `{}` has no mirror on GitHub or GitLab", notice.project)));
    }
    if let Some(next) = keep_private(step, setup, &trigger, &sight, now)? {
        return Ok(next);
    }
    let Some(event) = step.record.event() else { return Err(inquiry::gap(&notice, sight)) };
    match sight.change().map_or(Ok(Verdict::Go), |change| admission::by_change(&rules, &notice, change, &files))? {
        Verdict::Go => {}
        Verdict::Skip(why) => return Ok(skip(step, &why)),
        Verdict::Hold(why) => {
            return hold(step, setup, &trigger, Problem::quoting(why, "it starts once the change is ready"), now);
        }
    }
    let goes_on = screen(step, setup, &event, &mut trigger, &sight, allowed?, now)?;
    step.record.decide(trigger.clone());
    step.record.released = step.record.held.is_some().then_some(now);
    step.store.update(&step.record)?;
    if !goes_on {
        return Ok(Next::Done);
    }
    if trigger.verifies() {
        displace(step, setup, Role::Verifies, now)?;
        if notice.hook == Hook::CommentAdded || notice.by_administrator || !step.store.admitted(&event)?.is_empty() {
            clear_vote(step, setup);
        }
    }
    explain(step, &routes);
    for mirror in &routes.mirrors {
        step.info(format!("mirror {} on {}", mirror.repo, mirror.repo.host.platform));
        for route in route::routes(mirror, &event, setup.settings())? {
            step.spawn(Work::Survey { route, missing: false });
        }
    }
    Ok(Next::Done)
}

fn skip(step: &mut Step, why: &str) -> Next {
    step.info(format!("nothing is started: {why}"));
    Next::Done
}

/// Why what has happened since makes the event pointless.
fn obsolete(step: &Step, trigger: &Trigger, sight: &Sight) -> Result<Option<String>, RequestError> {
    let (record, was_held) = (&step.record, step.record.held.is_some());
    let is_comment = record.notice.hook == Hook::CommentAdded;
    // A comment on an outdated patch set goes on, to be answered.
    if let Some(overtaken) = step.overtaken(trigger.purpose())?.filter(|it| it.by_abandoning || was_held || !is_comment)
    {
        return Ok(Some(overtaken.why));
    }
    if was_held && !trigger.merges() && sight.change().is_some_and(|change| change.status != gerrit::Status::Open) {
        return Ok(Some("the change was closed while it was held".into()));
    }
    if was_held && !is_comment && step.store.is_verified_since(record)? {
        return Ok(Some("a keyword has verified this patch set meanwhile".into()));
    }
    let is_caught_up = record.origin == Origin::Gerrit
        && !is_comment
        && step.store.twins(&record.notice)?.iter().any(|twin| twin.origin == Origin::CatchUp);
    Ok(is_caught_up.then(|| "`g2p catch-up` has queued this event already".into()))
}

/// Holds a private change, and keeps holding a held one while Gerrit cannot tell.
fn keep_private(
    step: &mut Step,
    setup: &Setup,
    trigger: &Trigger,
    sight: &Sight,
    now: Time,
) -> Result<Option<Next>, RequestError> {
    let is_merged = step.record.notice.hook == Hook::ChangeMerged;
    let why = match (sight, step.record.held.clone()) {
        _ if sight.is_private() && setup.settings().gerrit.visibility_check && !is_merged => {
            Problem::quoting("the change is private, or hidden from us", "it starts once the change is visible")
        }
        (Sight::Failed(_), Some(why)) => why,
        (Sight::Failed(fault), None) if step.record.event().is_some() => {
            let guess = if is_merged { "taking patch set 1" } else { "going on without the checks that need it" };
            step.warn(format!("Gerrit cannot tell about the change, so {guess}: {fault}"));
            return Ok(None);
        }
        _ => return Ok(None),
    };
    hold(step, setup, trigger, why, now).map(Some)
}

fn hold(step: &mut Step, setup: &Setup, trigger: &Trigger, why: Problem, now: Time) -> Result<Next, RequestError> {
    if now.since(step.record.received) >= LONGEST_HOLD {
        return Ok(skip(step, &format!("{} after {}", why.message, spoken(LONGEST_HOLD))));
    }
    if step.record.held.replace(why.clone()).as_ref() != Some(&why) {
        step.store.update(&step.record)?;
        step.info(format!("held: {why}"));
        if step.record.notice.hook == Hook::PatchsetCreated && trigger.verifies() {
            displace(step, setup, Role::Verifies, now)?;
        }
    }
    Ok(Next::Hold { until: next_look(step.record.received, now), why })
}

/// Answers what a comment may not have, takes that out of the trigger, and says whether anything is left.
fn screen(
    step: &mut Step,
    setup: &Setup,
    event: &Event,
    trigger: &mut Trigger,
    sight: &Sight,
    is_allowed: bool,
    now: Time,
) -> Result<bool, RequestError> {
    if let Some(malformed) = trigger.malformed.clone() {
        step.info(format!("`{}` is no command: {}", malformed.line, malformed.why));
        answer(step, setup, Answer::Malformed(malformed), now)?;
    }
    if !is_allowed && !trigger.filters.is_empty() {
        let author = step.record.notice.author.as_deref().unwrap_or("a user without a username");
        skip(step, &format!("{author} is in neither `allow_users` nor `allow_groups`"));
        answer(step, setup, Answer::NotAllowed, now)?;
        trigger.filters.clear();
        return Ok(false);
    }
    let in_gerrit = sight.change().and_then(|change| change.current()).map(|(_, info)| info.patchset);
    let newest = in_gerrit.max(step.store.newest_verified(event.number)?);
    step.record.newer = newest.filter(|newest| event.hook == Hook::CommentAdded && *newest > event.patchset);
    if let Some(current) = step.record.newer.filter(|_| trigger.verifies()) {
        step.info(format!(
            "patch set {} is outdated and is not verified; the current one is {current}",
            event.patchset
        ));
        answer(step, setup, Answer::Outdated { current }, now)?;
        trigger.stop_verifying();
    }
    if let Some(command) = &trigger.command {
        if let Some(until) = step.store.cooldown(event.number, &command.name, setup.settings().chatops.cooldown, now)? {
            skip(step, &format!("`{}` is in cooldown for another {}", command.name, spoken(until.since(now))));
            answer(step, setup, Answer::Cooldown { until }, now)?;
            return Ok(false);
        }
        step.store.begin_cooldown(event.number, &command.name, step.record.id, now)?;
    }
    Ok(!trigger.filters.is_empty())
}

fn displace(step: &Step, setup: &Setup, role: Role, now: Time) -> Result<(), RequestError> {
    let Some(change) = step.record.notice.number else { return Ok(()) };
    let below = step.record.notice.patchset.filter(|_| matches!(role, Role::Verifies));
    step.store.set_role(step.record.id, role)?;
    step.store.rouse(change, below, now - setup.settings().report.deadline)?;
    Ok(step.store.rouse_held(change, now)?)
}

/// Says why each remote that leads to no mirror does not.
fn explain(step: &mut Step, routes: &Routes) {
    let excluded =
        routes.excluded.iter().map(|(remote, key)| (remote.name.clone(), format!("`{key}` leaves the project out")));
    let mut unused: Vec<_> =
        excluded.chain(routes.ignored.iter().map(|it| (it.name.clone(), it.why.clone()))).collect();
    for destination in &routes.destinations {
        match &destination.repo {
            Ok(_) => {}
            Err(Unused::NotAMirror(why)) => unused.push((destination.remote.name.clone(), why.clone())),
            Err(problem) => step.warn(format!("skipped remote `{}`: {problem}", destination.remote.name)),
        }
    }
    step.pass_over("replication.config", unused);
}
