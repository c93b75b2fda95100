//! Each story here once broke a rule.

use super::failure_of;
use super::story::{
    Branch::*, Button::*, Call::*, Ending::*, Fault::*, File::*, Flaw::*, Kind::*, Outage::*, Repo::*, Server::*,
    Setting, Setting::*, Step, Step::*, Story, Who::*, Words::*,
};

const UPLOAD: Step = Upload(Rework, Member);
const RECHECK: Step = Say(Member, Recheck);

#[track_caller]
fn check(site: &[Setting], steps: &[Step]) {
    if let Some(failure) = failure_of(&Story { site: site.to_vec(), steps: steps.to_vec() }) {
        panic!("\n{failure}");
    }
}

#[test]
fn catching_up_twice_starts_a_merge_once() {
    check(&[], &[UPLOAD, Submit, CatchUp, CatchUp]);
}

#[test]
fn a_cancel_that_came_too_early_is_sent_again() {
    check(&[], &[NextRun(Passes, 1200), UPLOAD, Wait(1), UPLOAD]);
}

#[test]
fn a_cancelled_run_that_is_run_again_before_the_next_look_brings_no_plus() {
    check(&[], &[UPLOAD, Wait(5), Press(Member, CancelAll), Wait(5), RunAgain(0, Passes, 1)]);
}

#[test]
fn remerge_on_an_earlier_patch_set_of_a_merged_change_is_refused() {
    check(&[], &[UPLOAD, UPLOAD, Submit, SayOnOlder(Stranger, RecheckRemerge)]);
}

#[test]
fn a_merge_does_not_make_an_earlier_patch_set_trusted() {
    check(&[TrustedUploaders], &[Upload(Rework, Stranger), DelayEvent(40), UPLOAD, Submit]);
}

#[test]
fn an_unanswered_start_does_not_take_a_later_attempts_run() {
    check(&[Hosted(OldGitHub), NoAccount], &[Fail(Dispatch, AnswerLost), UPLOAD, Wait(1), RECHECK]);
}

#[test]
fn one_retry_brings_back_a_source_and_its_lost_run() {
    check(&[Has(Second, VerifyDocs)], &[UPLOAD, Wait(1), Break(NotFound(First)), Say(Member, Docs), Wait(1500)]);
}

#[test]
fn a_recheck_does_not_take_the_run_of_a_start_that_crashed() {
    check(&[Hosted(OldGitHub)], &[Fail(Dispatch, CrashAfter), UPLOAD, Wait(1), RECHECK]);
}

#[test]
fn no_run_is_kept_for_an_attempt_that_never_started() {
    let crash = Fail(Dispatch, CrashBefore);
    check(&[Hosted(OldGitHub), Has(Required, Verify)], &[UPLOAD, crash, crash, Move(Stable), Wait(1), Move(Main)]);
}

#[test]
fn a_merge_of_an_unheard_of_patch_set_makes_no_other_trusted() {
    check(&[TrustedUploaders], &[Upload(Rework, Stranger), DelayEvent(400), UPLOAD, Until(Look), Submit]);
}

#[test]
fn catching_up_twice_verifies_once() {
    check(&[Flawed(First, Verify, Main, NoJobs), Has(Required, NoVote)], &[UPLOAD, Wait(1), CatchUp, CatchUp]);
}

#[test]
fn restoring_brings_back_a_keywords_cancelled_run() {
    check(
        &[FewHooks, Has(First, VerifyDocs)],
        &[UPLOAD, Wait(35), Say(Member, Docs), Wait(2), Abandon, Wait(1), Say(Banned, Recheck), Wait(1), Restore],
    );
}

#[test]
fn two_rechecks_do_not_swap_runs_behind_a_start_that_crashed() {
    check(
        &[Hosted(OldGitHub)],
        &[UPLOAD, Wait(2), Fail(Dispatch, CrashBefore), RECHECK, Wait(1), RECHECK, Wait(1), RECHECK],
    );
}

#[test]
fn a_merge_names_the_merged_patch_set_while_gerrit_is_down() {
    check(&[], &[UPLOAD, UPLOAD, Break(GerritDown), Submit, Wait(1)]);
}

#[test]
fn a_retry_starts_nothing_for_a_change_just_seen_to_be_private() {
    check(&[], &[Fail(Dispatch, Permanent), UPLOAD, Wait(1), SetPrivate(true), Wait(10), RECHECK, Wait(1), Retry]);
}

#[test]
fn a_keyword_for_one_check_does_not_stand_in_for_a_restore() {
    check(
        &[Has(First, VerifyDocs)],
        &[UPLOAD, Until(List), Abandon, Say(Member, DocsRemerge), Say(Banned, Recheck), Restore],
    );
}

#[test]
fn a_patch_set_that_inherits_no_result_after_all_is_verified() {
    check(&[SkipKinds, Has(Second, VerifyDocs)], &[UPLOAD, Upload(SameCode, Member), Say(Member, Docs)]);
}

#[test]
fn a_start_that_crashed_leaves_two_later_attempts_their_runs() {
    check(
        &[Hosted(OldGitHub), SameOwner, Has(Second, NoVote)],
        &[Fail(Dispatch, CrashAfter), UPLOAD, Wait(1), RECHECK, Until(Poll), RECHECK],
    );
}

#[test]
fn a_rerun_on_a_patch_set_that_inherits_does_not_cost_the_vote() {
    check(
        &[SkipKinds, KeepsOutdated, Has(First, VerifyDocs)],
        &[UPLOAD, Upload(SameCode, Member), Press(Member, Rerun(Verify))],
    );
}

#[test]
fn a_merge_does_not_hide_a_move() {
    check(&[SlowReplication], &[UPLOAD, Wait(1), Move(Stable), Until(Look), Submit]);
}

#[test]
fn a_merges_run_is_not_cancelled_for_a_verify_run_of_the_same_file() {
    check(
        &[Hosted(OldGitHub), Has(First, VerifyAndMerge)],
        &[UPLOAD, Fail(Dispatch, LateRequest(2)), Fail(Dispatch, LateRequest(2)), Wait(1), Submit],
    );
}

#[test]
fn a_lost_request_does_not_take_the_run_of_a_slow_one() {
    check(
        &[Hosted(OldGitHub)],
        &[Fail(Dispatch, RequestLost), Fail(Dispatch, LateAnswer(9)), UPLOAD, Wait(1), RECHECK, Wait(13), RECHECK],
    );
}

#[test]
fn of_two_runs_of_one_attempt_the_later_counts() {
    check(
        &[Hosted(OldGitHub)],
        &[
            NextRun(Passes, 50),
            NextRun(Fails, 1),
            Fail(Dispatch, AnswerLost),
            Fail(Search, Permanent),
            UPLOAD,
            Wait(70),
        ],
    );
}

#[test]
fn a_required_run_for_one_mirror_does_not_count_for_another() {
    check(
        &[SameOwner, Plugin, Has(Second, NoVote), Has(Required, Verify)],
        &[
            CrashAfterCommits(6),
            UPLOAD,
            Fail(Dispatch, CrashAfter),
            Until(Dispatch),
            Fail(Dispatch, CrashAfter),
            Wait(1),
        ],
    );
}

#[test]
fn the_deadline_counts_from_the_request_that_started_the_run() {
    check(
        &[],
        &[NextRun(Passes, 100), Fail(Dispatch, RequestLost), Break(ReadOnly(First)), UPLOAD, Wait(70), MonthPasses],
    );
}

#[test]
fn the_end_of_a_hold_does_not_repeat_a_run_that_was_replaced() {
    check(
        &[SkipWip, Has(Second, VerifyDocs)],
        &[
            UPLOAD,
            Press(Member, Rerun(VerifyDocs)),
            Fail(AskReplication, Temporary),
            Until(List),
            SetWip(true),
            Wait(1),
            SetWip(false),
        ],
    );
}

#[test]
fn two_rechecks_do_not_withdraw_each_other() {
    let blind = [Fail(Look, Permanent); 4];
    let steps = [UPLOAD, RECHECK, Wait(1), Move(Stable), SetPrivate(true), RECHECK, Wait(1), SetPrivate(false)];
    check(&[], &[&blind[..], &steps].concat());
}

#[test]
fn a_run_that_is_run_again_during_a_hold_counts() {
    check(
        &[SkipWip, Has(Second, Verify)],
        &[Fail(Dispatch, CrashAfter), UPLOAD, Wait(1), SetWip(true), Wait(35), RunAgain(0, Fails, 20), SetWip(false)],
    );
}

#[test]
fn a_late_answer_that_the_change_is_private_turns_nobody_away() {
    check(&[], &[UPLOAD, Wait(10), Fail(Look, LateAnswer(25)), SetPrivate(true), RECHECK, Wait(1), SetPrivate(false)]);
}

#[test]
fn a_merge_does_not_take_a_keywords_run_for_its_own() {
    let crash = Fail(Dispatch, CrashAfter);
    check(
        &[Has(Second, VerifyAndMerge), ByPullRequest],
        &[UPLOAD, crash, crash, Submit, Fail(Dispatch, AnswerLost), RECHECK, Wait(1)],
    );
    check(
        &[ByPullRequest],
        &[UPLOAD, Say(Member, RecheckRemerge), Fail(Dispatch, RequestLost), Submit, crash, Wait(1)],
    );
}
