//! What `g2p install` will do. No I/O, so a dry run shows exactly that.

use std::path::{Path, PathBuf};

use super::occupant::{Form, HookState, Occupant};
use super::plan::{Action, Content, Plan};
use super::record::{Link, Placed, Record, remember};
use super::slot::Slot;
use super::survey::{self, SiteLink, Supplies, Survey};
use super::uninstall::drop_alias;
use super::wrapper::Wrapper;
use super::{CONFIG, name_key};
use crate::problem::Problem;

/// Hooks come last: Gerrit may run one at once, and by then its settings and the record are there.
pub fn plan(survey: &Survey, supplies: &Supplies) -> Result<Plan, Problem> {
    require_own_places(survey)?;
    let mut plan = Plan { warnings: supplies.warnings.clone(), ..Plan::default() };
    let record = record_after(survey, supplies);
    state(&mut plan, survey, &record)?;
    settings(&mut plan, survey, supplies);
    for slot in &survey.slots {
        hook(&mut plan, slot, &supplies.programs.join(slot.hook.name()), &record.programs)?;
    }
    Ok(plan)
}

fn require_own_places(survey: &Survey) -> Result<(), Problem> {
    for (index, slot) in survey.slots.iter().enumerate() {
        if let Some(first) = survey.slots.iter().take(index).find(|other| other.path == slot.path) {
            let message = format!("{} is the hook for both {} and {}", slot.path.display(), first.hook, slot.hook);
            let (key, config) = (name_key(slot.hook), survey.site.join(CONFIG));
            let hint =
                format!("give each its own name (`{key}` in {}), and link those to the script", config.display());
            return Err(Problem::usage(message, hint));
        }
    }
    Ok(())
}

fn replication_link(survey: &Survey) -> Link {
    // With only etc/replication/ this dangles, and still shows where that folder is.
    Link { path: survey.paths.own_replication(), target: survey.site.join("etc/replication.config") }
}

/// Our own link follows a site that has moved.
fn links_replication(survey: &Survey, supplies: &Supplies) -> bool {
    !supplies.has_own_replication || (survey.replication_link_is_ours && survey.site_link == SiteLink::Stale)
}

fn record_after(survey: &Survey, supplies: &Supplies) -> Record {
    let mut record = survey.record.clone().unwrap_or_default();
    remember(&mut record.programs, [supplies.programs.clone()]);
    for slot in &survey.slots {
        remember(&mut record.hooks, [Placed { hook: slot.hook, path: slot.path.clone() }]);
        remember(&mut record.folders, slot.missing_folders.iter().cloned());
    }
    if links_replication(survey, supplies) {
        record.replication = Some(replication_link(survey));
    }
    record
}

fn state(plan: &mut Plan, survey: &Survey, record: &Record) -> Result<(), Problem> {
    let path = survey.paths.site_link();
    match &survey.site_link {
        SiteLink::Here => {}
        SiteLink::Absent | SiteLink::Stale => link(plan, Link { path, target: survey.site.clone() }),
        SiteLink::NotALink => {
            let message = format!("{} is where the link to the site belongs", path.display());
            return Err(Problem::usage(message, "move it away"));
        }
        SiteLink::Elsewhere(other) => {
            return Err(Problem::usage(
                format!("{} already serves the site {}", survey.paths.state.display(), other.display()),
                "run `g2p uninstall` first, or give each Gerrit its own XDG_CONFIG_HOME and XDG_STATE_HOME",
            ));
        }
    }
    if survey.record.as_ref() != Some(record) {
        let file = survey::record_file(&survey.paths);
        let text = format!("{}, for `g2p uninstall`", file.display());
        plan.add("write", text, Action::put_private(file, Content::File { text: record.to_json()?, mode: 0o600 }));
    }
    Ok(())
}

fn settings(plan: &mut Plan, survey: &Survey, supplies: &Supplies) {
    if links_replication(survey, supplies) {
        link(plan, replication_link(survey));
    } else {
        plan.keep(&survey.paths.own_replication(), "it exists");
    }
    let ini = survey.paths.ini();
    let Some(starter) = &supplies.starter else {
        plan.next = Some("run `g2p doctor`".into());
        return plan.keep(&ini, "it exists");
    };
    let sections: Vec<_> = starter.hosts.keys().map(|host| format!("[{host}]")).collect();
    let todo = if sections.is_empty() {
        "no mirror on GitHub or GitLab was found; add its section and token".to_owned()
    } else {
        format!("set `token` under {}", sections.join(" and "))
    };
    plan.next = Some(format!("{todo} in {}, then run `g2p doctor`", ini.display()));
    let content = Content::File { text: starter.text(), mode: 0o600 };
    plan.add("write", ini.display().to_string(), Action::put_private(ini, content));
}

fn link(plan: &mut Plan, Link { path, target }: Link) {
    let text = format!("{} -> {}", path.display(), target.display());
    plan.add("link", text, Action::put_private(path, Content::Link(target)));
}

fn hook(plan: &mut Plan, slot: &Slot, program: &Path, folders: &[PathBuf]) -> Result<(), Problem> {
    let (path, present) = (slot.path.display(), &slot.present);
    let is_foreign = present.form != Form::Nothing && !present.is_disposable(folders);
    match (&present.state, &present.form) {
        (HookState::Unusable(_), _) => {
            return Err(Problem::usage(format!("{path} is {}", present.state), "move it away, or make it readable"));
        }
        (HookState::Ours, Form::Link(target)) if target == program => plan.keep(&slot.path, &present.state),
        (HookState::Ours, Form::File) if slot.path == program => plan.keep(&slot.path, &present.state),
        (_, Form::Wrapper(wrapper)) if wrapper.edited => {
            plan.keep(&slot.path, "someone has edited this wrapper");
            if wrapper.program != program {
                let hint = format!("set `ours` in it to {}", program.display());
                plan.warnings.push(Problem::usage(format!("{path} does not run this g2p's hook"), hint));
            }
        }
        (_, Form::Wrapper(_)) if slot.kept.form != Form::Nothing => chain(plan, slot, program, false),
        // An interrupted install had already moved the site's hook.
        (HookState::Missing, _) if slot.kept.state == HookState::Own => chain(plan, slot, program, false),
        _ if is_foreign && !slot.dependents.is_empty() => return Err(shared_hook(slot)),
        (HookState::Own, _) => chain(plan, slot, program, true),
        _ => {
            let mut text = format!("{path} -> {}", program.display());
            if is_foreign {
                text += &format!("; it was {}, kept as {}", present.state, slot.kept_path().display());
            }
            let actions = put(plan, slot, Content::Link(program.to_owned()), is_foreign);
            plan.add(if is_foreign { "replace" } else { "link" }, text, actions.into_iter().chain(drop_alias(slot)));
        }
    }
    Ok(())
}

/// The other link would start our hook for the wrong event.
fn shared_hook(slot: &Slot) -> Problem {
    let others: Vec<_> = slot.dependents.iter().map(|other| other.display().to_string()).collect();
    Problem::usage(
        format!("{} cannot be moved aside, because it is the target of {}", slot.path.display(), others.join(", ")),
        "give the script a name that is no hook's, and link each of these hooks to that",
    )
}

/// The site's hook is the present occupant if `displaces`, else the one kept earlier.
fn chain(plan: &mut Plan, slot: &Slot, program: &Path, displaces: bool) {
    let theirs: &Occupant = if displaces { &slot.present } else { &slot.kept };
    let (kept, wrapper) = (slot.kept_path(), Wrapper::around(program));
    if theirs.may_dispatch {
        plan.warnings.push(Problem::usage(
            format!("{} seems to call gerrit_to_platform itself, which would start each run twice", kept.display()),
            "if it does, take that call out of it",
        ));
    }
    let needs_alias = matches!(theirs.form, Form::Link(_));
    let is_current = slot.present.state == HookState::Chained && slot.present.form == Form::Wrapper(wrapper.clone());
    if is_current && needs_alias == slot.has_alias {
        return plan.keep(&slot.path, &slot.present.state);
    }
    let mut actions = if needs_alias {
        let (path, target) = slot.alias();
        vec![Action::make_parent(&path, 0o755), Action::Put { path, content: Content::Link(target), keep: None }]
    } else {
        drop_alias(slot)
    };
    actions.extend(put(plan, slot, Content::File { text: wrapper.into_text(), mode: 0o755 }, displaces));
    let (path, program, kept) = (slot.path.display(), program.display(), kept.display());
    plan.add("chain", format!("{path} runs {program}, then the site's own hook, kept as {kept}"), actions);
}

/// Puts `content` in the slot. If it `displaces` something, that is kept, and so is whatever was kept before.
fn put(plan: &mut Plan, slot: &Slot, content: Content, displaces: bool) -> Vec<Action> {
    let keep = displaces.then(|| slot.kept_path());
    if displaces && slot.kept.form != Form::Nothing && !slot.is_kept_already {
        let (from, to) = (slot.kept_path(), slot.spare_path.clone());
        let text = format!("{} to {}, to make room for a newer one", from.display(), to.display());
        plan.add("move", text, [Action::Move { from, to }]);
    }
    vec![Action::make_parent(&slot.path, 0o755), Action::Put { path: slot.path.clone(), content, keep }]
}
