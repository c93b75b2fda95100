//! What `g2p uninstall` will do. No I/O, so a dry run shows exactly that.

use std::path::{Path, PathBuf};

use super::existing_hook::{Form, HookState};
use super::hook_place::HookPlace;
use super::inventory::{self, Inventory, SiteLink};
use super::plan::{Action, Plan, staged};
use super::plugin::{JarState, PluginFiles};
use super::worker::RunningWorker;
use crate::problem::Problem;

/// The record and the link to the site go last, so that an interrupted run can be repeated.
pub fn plan(inventory: &Inventory) -> Plan {
    let mut plan = Plan::default();
    let record = inventory.record.clone().unwrap_or_default();
    for place in inventory.places.iter().chain(&inventory.former_places) {
        let was_placed = record.hooks.iter().any(|placed| placed.path == place.path);
        hook(&mut plan, place, &record.programs, was_placed);
    }
    plugin(&mut plan, &inventory.plugin);
    // With nothing left to start another.
    if let Some(running) = &inventory.worker {
        worker(&mut plan, running);
    }
    for folder in record.folders.iter().rev() {
        let text = format!("{}, if it is empty", folder.display());
        plan.add("remove", text, [Action::RemoveFolderIfEmpty(folder.clone())]);
    }
    match &record.replication {
        Some(link) if inventory.replication_link_is_ours => remove(&mut plan, &link.path),
        Some(link) => plan.add("skip", format!("{}: it has changed since install", link.path.display()), []),
        None => {}
    }
    if inventory.record.is_some() {
        remove(&mut plan, &inventory::record_file(&inventory.paths));
    }
    if matches!(inventory.site_link, SiteLink::Here | SiteLink::Stale) {
        remove(&mut plan, &inventory.paths.site_link());
    }
    if inventory.has_ini {
        plan.keep(&inventory.paths.ini(), "it holds your tokens");
    }
    plan
}

fn remove(plan: &mut Plan, path: &Path) {
    plan.add("remove", path.display().to_string(), [Action::Remove(path.to_owned())]);
}

fn plugin(plan: &mut Plan, files: &PluginFiles) {
    match files.jar_state {
        JarState::Missing => {}
        JarState::Foreign => plan.keep(&files.jar, "it is some other plugin"),
        JarState::Ours | JarState::Damaged => {
            let text = format!("{}; Gerrit unloads it within a minute", files.jar.display());
            plan.add("remove", text, [Action::Remove(staged(&files.jar)), Action::Remove(files.jar.clone())]);
        }
    }
    if files.has_config_file {
        remove(plan, &files.config_file);
    }
}

fn worker(plan: &mut Plan, worker: &RunningWorker) {
    if worker.is_ours_to_stop {
        let text = format!("the worker, process {}; whatever is still queued stays undone", worker.id);
        plan.add("stop", text, [Action::StopWorker(worker.clone())]);
    } else {
        plan.warnings.push(Problem::usage(
            format!(
                "the worker, process {}, was not started by a hook here, and goes on starting runs and voting",
                worker.id
            ),
            "stop it where it was started, as with `systemctl disable --now gerrit-to-platform`",
        ));
    }
}

fn hook(plan: &mut Plan, place: &HookPlace, folders: &[PathBuf], was_placed: bool) {
    let (path, kept) = (place.path.clone(), place.kept_path());
    let (is_empty, has_kept) = (place.present.form == Form::Nothing, place.kept.form != Form::Nothing);
    let (verb, text, action) = match (is_empty || place.present.is_disposable(folders), has_kept) {
        (true, true) => {
            ("restore", format!("{}: {}", path.display(), place.kept.state), Action::Move { from: kept, to: path })
        }
        (true, false) if is_empty => return,
        (true, false) => ("remove", path.display().to_string(), Action::Remove(path)),
        (false, true) => {
            let message = format!("{} has changed since install, so it is left alone", path.display());
            let hint = format!("what was there before is {}; move that back or delete it", kept.display());
            return plan.warnings.push(Problem::usage(message, hint));
        }
        (false, false) if place.present.state == HookState::CalledByScript => {
            let message = format!("{} is {}, which will go on starting runs", path.display(), place.present.state);
            return plan.warnings.push(Problem::usage(message, "take that call out of it"));
        }
        (false, false) if place.has_alias => {
            return plan.add(
                "remove",
                format!("{}, which leads nowhere", place.alias().0.display()),
                drop_alias(place),
            );
        }
        (false, false) if was_placed => return plan.keep(&path, "it is not what install put there"),
        (false, false) => return plan.keep(&path, &place.present.state),
    };
    let leftover = Action::Remove(staged(&place.path));
    plan.add(verb, text, drop_alias(place).into_iter().chain([leftover, action]));
}

pub(super) fn drop_alias(place: &HookPlace) -> Vec<Action> {
    let (alias, _) = place.alias();
    match alias.parent() {
        Some(folder) if place.has_alias => {
            vec![Action::Remove(alias.clone()), Action::RemoveFolderIfEmpty(folder.to_owned())]
        }
        _ => Vec::new(),
    }
}
