//! Between the world's words and the core's.

use std::num::NonZeroU32;
use std::time::Duration;

use super::pulls;
use crate::domain::attempt::Attempt;
use crate::domain::change::{ChangeState, ChangeStatus, Policy};
use crate::domain::comments::{Answer, Topic};
use crate::domain::decide::{Admission, Input, RunHint, Trust};
use crate::domain::event::{ChangeKey, ChangeNumber, EventId, Hook, Notice, Origin, Patchset, Revision};
use crate::domain::jobs::Job;
use crate::domain::keywords::{Key, Keywords};
use crate::domain::lookup::{
    ChangeFacts, ChangeLookup, Dispatch, ListedRun, Listing, Look, PatchsetFacts, Progress, Replication, RunLink,
    RunStatus,
};
use crate::domain::pull_request;
use crate::domain::repo::{self, Host, Platform};
use crate::domain::request::Request;
use crate::domain::route::{self, Awaited, Route};
use crate::domain::rules::{Rule, Rules};
use crate::domain::selection::{Choice, Workflow};
use crate::domain::trigger::{Action, Target, Trigger};
use crate::problem::Problem;
use crate::simulator::story::{Branch, Button, Ending, File, Flaw, Kind, Outage, Repo, Server, Setting, Who};
use crate::simulator::world::gerrit::{Event, Happening, Status, Subject};
use crate::simulator::world::platforms::{CHANGE_NUMBER, Cause, Order, Reply, Source};
use crate::simulator::world::{COOLDOWN, Delivery, Millis, Way, World};
use crate::time::Time;

const START: Millis = 1_800_000_000_000;
const SAME_CODE: &str = "NO_CODE_CHANGE";

pub fn time(millis: Millis) -> Time {
    Time(START + millis)
}

pub fn millis(time: Time) -> Millis {
    time.0 - START
}

fn span(millis: Millis) -> Duration {
    Duration::from_millis(millis.unsigned_abs())
}

pub fn key() -> ChangeKey {
    ChangeKey { project: "p".into(), number: ChangeNumber(NonZeroU32::new(CHANGE_NUMBER).unwrap()) }
}

pub fn number(patchset: Patchset) -> usize {
    patchset.0.get() as usize
}

fn patchset(number: usize) -> Patchset {
    Patchset(NonZeroU32::new(number as u32).unwrap())
}

fn revision(patchset: usize) -> Revision {
    format!("abc{patchset:04}").parse().unwrap()
}

pub fn branch(name: &str) -> Branch {
    Branch::ALL.into_iter().find(|branch| branch.name() == name).unwrap()
}

pub fn status(status: Status) -> ChangeStatus {
    match status {
        Status::Open => ChangeStatus::Open,
        Status::Merged => ChangeStatus::Merged,
        Status::Abandoned => ChangeStatus::Abandoned,
        Status::Deleted => ChangeStatus::Deleted,
    }
}

pub fn job_name(job: &Job) -> String {
    match job {
        Job::Discover(event, source) => format!("Discover({}, {source})", event.0),
        _ => format!("{job:?}"),
    }
}

pub fn policy(world: &World) -> Policy {
    Policy {
        reports: world.reports(),
        votes: world.votes(),
        posts_findings: world.reports() && world.has(Setting::PostsFindings),
        holds_private: true,
        cancels_outdated: !world.has(Setting::KeepsOutdated),
        merges_open_changes: world.has(Setting::MergeOpenChanges),
        cooldown: span(COOLDOWN),
    }
}

pub fn arrival(world: &World, id: EventId, delivery: &Delivery) -> Input {
    let Event { what, who, patchset: number, branch, at } = delivery.event;
    let hook = match what {
        Happening::Uploaded(_) => Hook::PatchsetCreated,
        Happening::Merged => Hook::ChangeMerged,
        Happening::Abandoned => Hook::ChangeAbandoned,
        Happening::Restored => Hook::ChangeRestored,
        _ => Hook::CommentAdded,
    };
    let mut notice = Notice::new(hook, key().id(), key().project, branch.name().into(), revision(number));
    let is_told = delivery.way != Way::Hook || matches!(hook, Hook::PatchsetCreated | Hook::CommentAdded);
    notice.patchset = is_told.then(|| patchset(number));
    notice.actor.username = Some(format!("{who:?}"));
    let mut action = None;
    match what {
        Happening::Uploaded(Kind::SameCode) => notice.kind = Some(SAME_CODE.into()),
        Happening::Said(words) => notice.set_comment(Some(format!("Patch Set {number}:\n\n{}", words.text()))),
        Happening::Pressed(button) => {
            notice.digest = at as u32;
            action = Some(Trigger::of_action(self::action(world, button)));
        }
        _ => {}
    }
    let is_unreadable = matches!(what, Happening::Said(_)) && world.suffers(Outage::BrokenIni);
    let trigger = action.or_else(|| trigger(&notice)).filter(|_| !is_unreadable);
    let origin = match delivery.way {
        Way::Hook => Origin::Hook,
        Way::Plugin => Origin::Plugin,
        Way::CatchUp => Origin::CatchUp,
    };
    Input::Arrived { id, origin, notice: Box::new(notice), trigger }
}

fn action(world: &World, button: Button) -> Action {
    let name = |file| match file {
        File::Verify if world.has(Setting::ByPullRequest) => pull_request::name(platform(world, Repo::First)).into(),
        _ => file.name(Repo::First),
    };
    let target = |file: File| Target { workflow: Some(name(file)), repository: None };
    match button {
        Button::RerunFailed => Action::Rerun(Target::default()),
        Button::Rerun(file) => Action::Rerun(target(file)),
        Button::CancelAll => Action::Cancel(Target::default()),
        Button::Cancel(file) => Action::Cancel(target(file)),
    }
}

pub fn trigger(notice: &Notice) -> Option<Trigger> {
    let keys = [("recheck", "verify"), ("remerge", "merge"), ("redocs", "docs")];
    let keywords = || {
        let keys = keys.map(|(word, filter)| (Key::Word(word.into()), filter.into())).into();
        Ok(Keywords { keys, ..Keywords::default() })
    };
    Trigger::of(notice, None, keywords).unwrap()
}

pub fn lookup(world: &World) -> ChangeLookup {
    let gerrit = &world.gerrit;
    if world.is_hidden() {
        return ChangeLookup::Hidden;
    }
    let facts = |number| PatchsetFacts {
        number: patchset(number),
        revision: revision(number),
        uploader: None,
        real_uploader: None,
    };
    ChangeLookup::Seen(Box::new(ChangeFacts {
        status: status(gerrit.status),
        branch: gerrit.branch.name().into(),
        is_private: gerrit.private_since.is_some(),
        is_wip: gerrit.wip_since.is_some(),
        patchsets: (1..=gerrit.current()).map(facts).collect(),
        our_vote: gerrit.patchsets.last().map(|current| current.vote),
        ..ChangeFacts::default()
    }))
}

/// `None` if it cannot do without the look, and that has failed.
pub fn admission(
    world: &World,
    state: &ChangeState,
    request: &Request,
    trigger: Option<Trigger>,
    look: Look,
) -> Option<Admission> {
    let notice = state.notice_now(request, &look);
    let rules = Rules {
        skip_kinds: world.has(Setting::SkipKinds).then(|| Rule { value: vec![SAME_CODE.into()], name: "kinds".into() }),
        skip_wip: Some(Rule { value: world.has(Setting::SkipWip), name: "skip_wip".into() }),
        ..Rules::default()
    };
    let mut ruling = rules.judge(&notice, look.found.facts(), &[]).unwrap();
    let uploaded = notice.patchset.map(|patchset| world.gerrit.patchset(number(patchset)));
    let is_unasked = matches!(notice.hook, Hook::PatchsetCreated | Hook::ChangeRestored);
    if is_unasked && look.found.facts().is_some() && uploaded.is_some_and(|it| it.kind == Kind::Skipped) {
        ruling.skip = Some("the subject matches skip_subject".into());
    }
    let (is_merge, is_merged) = (notice.hook == Hook::ChangeMerged, state.status == ChangeStatus::Merged);
    let skips_screening = request.admitted.is_some() || is_merge;
    let is_hidden = look.found.is_private() && !is_merge && !is_merged;
    let is_upload =
        |other: &Request| other.notice.hook == Hook::PatchsetCreated && other.notice.revision == notice.revision;
    let knows_uploader = look.found.facts().is_some() || state.requests.iter().any(is_upload);
    let has_trust_rule = world.has(Setting::TrustedUploaders);
    let may_merge = is_merge || is_merged || world.has(Setting::MergeOpenChanges);
    let needs_facts = (trigger.as_ref().is_some_and(Trigger::merges) && !may_merge)
        // The product takes the newest patch set that it has heard of. See "Limits" in docs/simulator.md.
        || (is_merge && state.newest_patchset().map_or(1, number) != world.gerrit.current())
        || (has_trust_rule && !skips_screening && !knows_uploader);
    let lacks_facts =
        (needs_facts && matches!(look.found, ChangeLookup::Failed)) || (notice.patchset.is_none() && !is_hidden);
    if lacks_facts && notice.hook != Hook::ChangeAbandoned && ruling.off.is_none() {
        return None;
    }

    let actor = [Who::Member, Who::Stranger].into_iter().find(|who| notice.actor.is_named(&format!("{who:?}")));
    let (is_allowed, trust) = if skips_screening {
        (true, Trust { uploader: !has_trust_rule, commenter: true })
    } else if is_hidden {
        // Nobody is asked about the people of a change that will be held.
        (false, Trust { uploader: false, commenter: false })
    } else {
        let uploader = world.trusts(uploaded.filter(|_| knows_uploader).map_or(Who::Stranger, |it| it.uploader));
        let commenter = !has_trust_rule || (!uploader && request.is_asked_for() && actor == Some(Who::Member));
        (actor.is_some() || !request.is_asked_for(), Trust { uploader, commenter })
    };
    let route = |source: &Source| route(world, *source, &notice);
    let routes = world.sources.iter().filter(|_| notice.patchset.is_some()).map(route).collect();
    Some(Admission {
        event: request.id,
        trigger,
        look,
        notice,
        ruling,
        routes,
        policy: policy(world),
        is_allowed,
        trust,
    })
}

fn platform(world: &World, repo: Repo) -> Platform {
    if world.server(repo) == Server::GitLab { Platform::GitLab } else { Platform::GitHub }
}

fn route(world: &World, source: Source, notice: &Notice) -> Route {
    let platform = platform(world, source.mirror);
    let host = Host { section: platform.to_string(), platform, port: None };
    let mirror = repo::Repo { host, path: format!("{:?}", source.mirror) };
    let (branch, commit) = (notice.branch.clone(), notice.revision.clone());
    let awaited = match notice.hook {
        Hook::ChangeMerged => Awaited::InBranch { branch: branch.clone(), commit },
        _ => Awaited::Ref { name: "the patch set".into(), commit },
    };
    let has_pull = source.repo == Repo::First && world.has(Setting::ByPullRequest);
    let pull_request = has_pull.then(|| Box::new(pulls::plan(world, mirror.clone())));
    let source = route::Source { mirror, required: (source.repo == Repo::Required).then(|| "Required".into()) };
    Route { source, branch, awaited: Some(awaited), delay: span(world.replication_delay()), pull_request }
}

pub fn place(source: &route::Source) -> Source {
    let mirror = if source.mirror.path == "First" { Repo::First } else { Repo::Second };
    Source { mirror, repo: if source.required.is_some() { Repo::Required } else { mirror } }
}

pub fn workflow(choice: &Choice) -> (Repo, File) {
    let repo = place(&choice.source).repo;
    // A pull request has no file.
    (repo, File::ALL.into_iter().find(|file| file.name(repo) == choice.file).unwrap_or(File::Verify))
}

fn cause(notice: &Notice) -> Cause {
    match notice.hook {
        Hook::ChangeMerged => Cause::Merge,
        Hook::CommentAdded => Cause::Comment,
        _ => Cause::Upload,
    }
}

/// A 404 reads as a missing ref.
pub fn replication(world: &mut World, mirror: Repo, notice: &Notice) -> Replication {
    let has_commit = world.has_commit(mirror, notice.patchset.map_or(1, number), cause(notice));
    if has_commit && !world.suffers(Outage::NotFound(mirror)) {
        return Replication::Done;
    }
    world.record.has_seen_lack = true;
    Replication::Lacking
}

pub fn listing(world: &mut World, source: Source, target: Branch) -> Listing {
    let repo = source.repo;
    if !world.exists(repo) || world.suffers(Outage::NotFound(repo)) {
        return Listing::NoRepository;
    }
    if world.server(repo) == Server::GitLab && world.suffers(Outage::NoBranch(repo)) {
        return Listing::NoBranch;
    }
    let branch = World::branch_to_run_on(repo, target);
    let workflow = |file: File| Workflow { file: file.name(repo), id: None, inactive: None };
    let workflows = world.list(source, branch).into_iter().map(workflow).collect();
    Listing::Found { workflows, branch: branch.name().into() }
}

pub fn order(request: &Request, attempt: &Attempt) -> Order {
    Order {
        source: place(&attempt.choice.source),
        file: workflow(&attempt.choice).1,
        patchset: number(request.notice.patchset.expect("a run is for a patch set")),
        target: branch(&request.notice.branch),
        runs_on: branch(&attempt.choice.branch),
        cause: cause(&request.notice),
    }
}

fn link(id: usize) -> RunLink {
    RunLink { id: id as u64, url: Some(format!("run {id}")) }
}

pub fn dispatch(world: &mut World, order: Order) -> Dispatch {
    match world.dispatch(order) {
        Reply::Started(id) => {
            Dispatch::Started((world.server(order.source.repo) != Server::OldGitHub).then(|| link(id)))
        }
        Reply::Flawed(Flaw::Absent) => Dispatch::NotOnBranch,
        Reply::Flawed(Flaw::NoJobs) => Dispatch::NothingToRun,
        Reply::Flawed(Flaw::Rejected) => Dispatch::Rejected(Problem::failed("the file is rejected", "mend it")),
    }
}

/// The platforms give times in whole seconds.
pub fn runs(world: &World, repo: Repo, file: File) -> Vec<ListedRun> {
    let listed = world.search(repo, file).into_iter().map(|(id, run)| {
        let (name, branch) = run.listed_as();
        ListedRun { link: link(id), name, branch: Some(branch.name().into()), created: time(run.created / 1000 * 1000) }
    });
    listed.collect()
}

pub fn progress(world: &mut World, id: u64) -> Option<Progress> {
    let run = &world.runs[id as usize];
    let is_out_of_reach = world.suffers(Outage::NotFound(run.order.source.repo));
    world.record.has_missed_run |= is_out_of_reach;
    if run.has_vanished(world.now) || is_out_of_reach {
        return None;
    }
    let (ending, ends) = run.revival.unwrap_or((run.ending?, run.ends));
    let status = match ending {
        Ending::Manual if world.now < ends => RunStatus::Manual,
        _ if world.now < ends => RunStatus::Running,
        // A job that is cut short can fail.
        Ending::Fails => RunStatus::Failed,
        _ if run.is_cancelled_by_us && run.revival.is_none() => RunStatus::Cancelled,
        Ending::Passes | Ending::Manual => RunStatus::Passed,
        Ending::TimesOut | Ending::Vanishes => RunStatus::Cancelled,
        Ending::Unclear => RunStatus::Unclear,
        Ending::SkipsAll => RunStatus::Skipped,
    };
    Some(Progress { status, round: Some(run.round), took: None, failed_jobs: Vec::new() })
}

pub fn webhook(world: &World, id: usize, has_ended: bool) -> Input {
    let platform = platform(world, world.runs[id].order.source.repo);
    Input::RunHint(RunHint { platform, run: id as u64, has_ended })
}

pub fn subject(topic: &Topic) -> Subject {
    match topic {
        Topic::Started => Subject::Started,
        Topic::Summary => Subject::Results,
        Topic::Answer(Answer::Untrusted) => Subject::AwaitsTrust,
        Topic::Answer(Answer::NotMerged) => Subject::NotMerged,
        Topic::Answer(_) => Subject::OtherAnswer,
        Topic::Manual(_) => Subject::Manual,
    }
}
