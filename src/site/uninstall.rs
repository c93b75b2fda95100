//! What `g2p uninstall` will do. No I/O, so a dry run shows exactly that.

use std::path::{Path, PathBuf};

use super::occupant::Form;
use super::plan::{Action, Plan, staged};
use super::slot::Slot;
use super::survey::{self, SiteLink, Survey};
use crate::problem::Problem;

/// The record and the link to the site go last, so that an interrupted run can be repeated.
pub fn plan(survey: &Survey) -> Plan {
    let mut plan = Plan::default();
    let record = survey.record.clone().unwrap_or_default();
    for slot in survey.slots.iter().chain(&survey.former_slots) {
        let was_placed = record.hooks.iter().any(|placed| placed.path == slot.path);
        hook(&mut plan, slot, &record.programs, was_placed);
    }
    for folder in record.folders.iter().rev() {
        let text = format!("{}, if it is empty", folder.display());
        plan.add("remove", text, [Action::RemoveFolderIfEmpty(folder.clone())]);
    }
    match &record.replication {
        Some(link) if survey.replication_link_is_ours => remove(&mut plan, &link.path),
        Some(link) => plan.add("skip", format!("{}: it has changed since install", link.path.display()), []),
        None => {}
    }
    if survey.record.is_some() {
        remove(&mut plan, &survey::record_file(&survey.paths));
    }
    if matches!(survey.site_link, SiteLink::Here | SiteLink::Stale) {
        remove(&mut plan, &survey.paths.site_link());
    }
    if survey.has_ini {
        plan.keep(&survey.paths.ini(), "it holds your tokens");
    }
    plan
}

fn remove(plan: &mut Plan, path: &Path) {
    plan.add("remove", path.display().to_string(), [Action::Remove(path.to_owned())]);
}

fn hook(plan: &mut Plan, slot: &Slot, folders: &[PathBuf], was_placed: bool) {
    let (path, kept) = (slot.path.clone(), slot.kept_path());
    let (is_empty, has_kept) = (slot.present.form == Form::Nothing, slot.kept.form != Form::Nothing);
    let (verb, text, action) = match (is_empty || slot.present.is_disposable(folders), has_kept) {
        (true, true) => {
            ("restore", format!("{}: {}", path.display(), slot.kept.state), Action::Move { from: kept, to: path })
        }
        (true, false) if is_empty => return,
        (true, false) => ("remove", path.display().to_string(), Action::Remove(path)),
        (false, true) => {
            let message = format!("{} has changed since install, so it is left alone", path.display());
            let hint = format!("what was there before is {}; move that back or delete it", kept.display());
            return plan.warnings.push(Problem::usage(message, hint));
        }
        (false, false) if slot.has_alias => {
            return plan.add("remove", format!("{}, which leads nowhere", slot.alias().0.display()), drop_alias(slot));
        }
        (false, false) if was_placed => return plan.keep(&path, "it is not what install put there"),
        (false, false) => return plan.keep(&path, &slot.present.state),
    };
    let leftover = Action::Remove(staged(&slot.path));
    plan.add(verb, text, drop_alias(slot).into_iter().chain([leftover, action]));
}

pub(super) fn drop_alias(slot: &Slot) -> Vec<Action> {
    let (alias, _) = slot.alias();
    match alias.parent() {
        Some(folder) if slot.has_alias => {
            vec![Action::Remove(alias.clone()), Action::RemoveFolderIfEmpty(folder.to_owned())]
        }
        _ => Vec::new(),
    }
}
