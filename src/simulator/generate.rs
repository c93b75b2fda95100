//! A random story for each seed.

use fastrand::Rng;

use super::story::{
    Branch, Button, Call, Ending, Fault, File, Flaw, Kind, Likeness, Outage, Repo, Server, Setting, Step, Story, Who,
    Words,
};

const CALLS: [Call; 16] = {
    use Call::*;
    [
        Look,
        Look,
        LookToVote,
        PostVote,
        PostVote,
        FindComment,
        PostComment,
        PostFindings,
        AskReplication,
        List,
        Dispatch,
        Dispatch,
        Dispatch,
        Search,
        Poll,
        Cancel,
    ]
};
const REPOS: [Repo; 4] = [Repo::First, Repo::First, Repo::Second, Repo::Required];
const KINDS_OF_STEP: usize = 18;
/// The first so many kinds are what people do in Gerrit.
const KINDS_BY_PEOPLE: usize = 8;

pub fn story(seed: u64) -> Story {
    let rng = &mut Rng::with_seed(seed);
    let site = site(rng);
    // Each story leaves most kinds of step out, so that the others meet each other often.
    let mut kinds: Vec<usize> = (0..KINDS_OF_STEP).collect();
    rng.shuffle(&mut kinds);
    kinds.truncate(rng.usize(2..=6));
    kinds.extend((0..2).map(|_| rng.usize(..KINDS_BY_PEOPLE)));

    let mut steps = Vec::new();
    for _ in 0..rng.usize(0..=3) {
        steps.extend(steps_of_kind(pick(rng, &kinds), rng));
    }
    // Only a long run shows whether it is cancelled.
    steps.extend((rng.u8(..10) == 0).then_some(Step::NextRun(Ending::Passes, 1200)));
    steps.push(Step::Upload(Kind::Rework, who(rng)));
    for _ in 0..rng.usize(1..=10) {
        steps.extend(pause(rng));
        steps.extend(steps_of_kind(pick(rng, &kinds), rng));
    }
    steps.extend(pause(rng));
    // Most changes come back into view, where more can be asked of the ending.
    for (away, back) in [
        (Step::Abandon, Step::Restore),
        (Step::SetPrivate(true), Step::SetPrivate(false)),
        (Step::SetWip(true), Step::SetWip(false)),
    ] {
        steps.extend((steps.contains(&away) && rng.u8(..4) > 0).then_some(back));
    }
    Story { site, steps }
}

/// The same seed's story, in which people also run jobs again on the platforms, and webhooks come.
pub fn story_with_webhooks(seed: u64) -> Story {
    let (mut story, rng) = (story(seed), &mut Rng::with_seed(!seed));
    let upload = story.steps.iter().position(|step| matches!(step, Step::Upload(..))).unwrap_or(0);
    for _ in 0..rng.usize(1..=4) {
        let ending = pick(rng, &[Ending::Passes, Ending::Passes, Ending::Fails, Ending::Fails, Ending::TimesOut]);
        let back = pick(rng, &[0, 0, 0, 1, 2]);
        let again = Step::RunAgain(back, ending, pick(rng, &[1, 20, 100]));
        let steps = [Step::Wait(pick(rng, &[1, 5, 35, 35, 70])), pick(rng, &[again, again, Step::Webhook(back)])];
        let at = rng.usize(upload + 1..=story.steps.len());
        story.steps.splice(at..at, steps);
    }
    story
}

/// The same seed's story, on a site whose first mirror gets pull requests.
pub fn story_with_pull_requests(seed: u64) -> Story {
    let (mut story, rng) = (story(seed), &mut Rng::with_seed(!seed));
    story.site.retain(|setting| match setting {
        Setting::Has(Repo::First, file) | Setting::Flawed(Repo::First, file, ..) => !file.verifies(),
        _ => true,
    });
    story.site.push(Setting::ByPullRequest);
    story.site.extend(rng.bool().then_some(Setting::Expects));
    story.steps.retain(|step| !matches!(step, Step::Decoy(..)));
    for _ in 0..rng.usize(0..=3) {
        let call = pick(rng, &[Call::MakeBranch, Call::Dispatch, Call::Cancel]);
        let step = match rng.u8(..3) {
            0 => Step::Fail(call, fault(rng)),
            1 => Step::NextRun(ending(rng), pick(rng, &[5, 20, 50, 100])),
            _ => Step::Say(Who::Member, Words::Recheck),
        };
        story.steps.insert(rng.usize(..=story.steps.len()), step);
    }
    story
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn site(rng: &mut Rng) -> Vec<Setting> {
    use Setting::*;
    let percentages = [
        (Hosted(Server::OldGitHub), 20),
        (Hosted(Server::GitLab), 20),
        (SameOwner, 40),
        (NoRequiredRepo, 10),
        (SlowReplication, 10),
        (NoVoting, 4),
        (NoAccount, 4),
        (SeesPrivate, 30),
        (CopiesVotes, 50),
        (SkipWip, 50),
        (SkipKinds, 40),
        (TrustedUploaders, 25),
        (MergeOpenChanges, 10),
        (KeepsOutdated, 15),
        (PostsFindings, 15),
        (Plugin, 30),
        (FewHooks, 25),
        (Bot, 3),
    ];
    let mut site: Vec<Setting> =
        percentages.into_iter().filter(|(_, percent)| rng.u8(..100) < *percent).map(|(setting, _)| setting).collect();
    for _ in 0..rng.usize(0..=3) {
        let (repo, file) = (pick(rng, &REPOS), if rng.u8(..3) == 0 { File::Verify } else { pick(rng, &File::ALL) });
        site.push(Has(repo, file));
        if rng.u8(..5) == 0 {
            let flaw = pick(rng, &[Flaw::Absent, Flaw::Rejected, Flaw::NoJobs]);
            site.push(Flawed(repo, file, pick(rng, &[Branch::Main, Branch::Stable]), flaw));
        }
    }
    site
}

fn pause(rng: &mut Rng) -> Option<Step> {
    match rng.u8(..10) {
        0..=1 => None,
        2..=4 => Some(Step::Until(pick(rng, &CALLS))),
        _ if rng.u8(..20) == 0 => Some(Step::MonthPasses),
        _ => Some(Step::Wait(pick(rng, &[1, 1, 2, 5, 10, 25, 35, 35, 70, 70, 400, 1500]))),
    }
}

fn who(rng: &mut Rng) -> Who {
    pick(rng, &[Who::Member, Who::Member, Who::Member, Who::Member, Who::Stranger, Who::Stranger, Who::Banned])
}

fn ending(rng: &mut Rng) -> Ending {
    use Ending::*;
    pick(rng, &[Passes, Passes, Fails, Fails, Fails, Fails, TimesOut, Unclear, SkipsAll, Vanishes, Manual])
}

fn steps_of_kind(kind: usize, rng: &mut Rng) -> Vec<Step> {
    use Step::*;
    let step = match kind {
        0 => Upload(pick(rng, &[Kind::Rework, Kind::Rebase, Kind::SameCode, Kind::SameCode, Kind::Skipped]), who(rng)),
        1 => Say(who(rng), Words::Recheck),
        2 => {
            use Words::*;
            let words = pick(rng, &[Recheck, Remerge, RecheckRemerge, Docs, DocsRemerge, Command, Malformed]);
            if rng.u8(..3) == 0 { SayOnOlder(who(rng), words) } else { Say(who(rng), words) }
        }
        3 => {
            let file = pick(rng, &[File::Verify, File::Verify, File::VerifyDocs, File::Merge]);
            let buttons = [Button::RerunFailed, Button::Rerun(file), Button::CancelAll, Button::Cancel(file)];
            Press(who(rng), pick(rng, &buttons))
        }
        4 => Move(pick(rng, &[Branch::Main, Branch::Main, Branch::Stable, Branch::Stable, Branch::MetaConfig])),
        5 => pick(rng, &[SetPrivate(true), SetPrivate(false), SetWip(true), SetWip(false)]),
        6 => pick(rng, &[Abandon, Abandon, Abandon, Restore, Restore, Restore, Delete]),
        7 => pick(rng, &[Submit, CatchUp, Upload(Kind::Rework, Who::Stranger)]),
        8 | 9 => NextRun(ending(rng), pick(rng, &[1, 5, 20, 20, 50, 100, 1200])),
        10 => {
            use Likeness::*;
            let decoy = Decoy(pick(rng, &[LongerNumber, LongerPatchset, OtherBranch, OtherWorkflow]), ending(rng));
            // Most servers name the run that they start, so only a lost answer makes us search.
            return vec![
                decoy,
                Fail(Call::Dispatch, pick(rng, &[Fault::AnswerLost, Fault::CrashAfter, Fault::RequestLost])),
            ];
        }
        11..=13 => return vec![Fail(pick(rng, &CALLS), fault(rng)); pick(rng, &[1, 1, 1, 2, 5])],
        14 | 15 => return outage(rng),
        16 => DelayEvent(pick(rng, &[1, 5, 40, 100, 400])),
        _ => {
            let crash = CrashAfterCommits(rng.u8(..12));
            pick(rng, &[Crash, crash, crash, RepeatInput, Retry, CatchUp, FixFiles])
        }
    };
    vec![step]
}

fn fault(rng: &mut Rng) -> Fault {
    use Fault::*;
    let late = pick(rng, &[2, 9, 25]);
    let (request, answer) = (LateRequest(late), LateAnswer(late));
    let errors = [Temporary, RateLimit, Parked, Permanent, RequestLost, AnswerLost, AnswerLost];
    if rng.bool() { pick(rng, &errors) } else { pick(rng, &[request, answer, answer, CrashBefore, CrashAfter]) }
}

fn outage(rng: &mut Rng) -> Vec<Step> {
    use Outage::*;
    let repo = pick(rng, &REPOS);
    let outages = [
        Down(repo),
        NotFound(repo),
        TokenRefused(repo),
        ReadOnly(repo),
        NoBranch(repo),
        NoReplication(repo),
        NoReplication(repo),
        GerritDown,
        PasswordRefused,
        MayNotVote,
        CommentsRefused,
        BrokenIni,
    ];
    match rng.u8(..8) {
        0 => vec![Step::Mend],
        1 => vec![Step::Mend, Step::Retry],
        2..=4 => vec![Step::Break(pick(rng, &outages))],
        // An outage matters most when new work meets it, and it lasts.
        _ => {
            let (upload, recheck) = (Step::Upload(Kind::Rework, Who::Member), Step::Say(Who::Member, Words::Recheck));
            let work = pick(rng, &[upload, upload, recheck, Step::Submit]);
            let (fate, wait) = (Step::NextRun(ending(rng), 20), Step::Wait(pick(rng, &[70, 70, 400, 1500])));
            vec![Step::Break(pick(rng, &outages)), fate, work, wait]
        }
    }
}
