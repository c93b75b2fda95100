//! What `g2p install` will do. No I/O, so a dry run shows exactly that.

use std::path::{Path, PathBuf};

use super::existing_hook::{ExistingHook, Form, HookState};
use super::hook_place::HookPlace;
use super::inventory::{self, InstallInputs, Inventory, SiteLink};
use super::plan::{Action, Content, Plan};
use super::plugin::{JarState, PluginConfig, PluginFiles};
use super::record::{InstallRecord, Link, Placed, remember};
use super::uninstall::drop_alias;
use super::wrapper::Wrapper;
use super::{CONFIG, name_key};
use crate::problem::Problem;

/// The plugin and the hooks come last: Gerrit may run them at once, and by then the settings and the record are there.
pub fn plan(inventory: &Inventory, inputs: &InstallInputs) -> Result<Plan, Problem> {
    require_own_places(inventory)?;
    let mut plan = Plan { warnings: inputs.warnings.clone(), ..Plan::default() };
    let record = record_after(inventory, inputs);
    state(&mut plan, inventory, &record)?;
    settings(&mut plan, inventory, inputs);
    plugin(&mut plan, inventory, inputs)?;
    for place in &inventory.places {
        hook(&mut plan, place, &inputs.programs.join(place.hook.name()), &record.programs)?;
    }
    Ok(plan)
}

fn require_own_places(inventory: &Inventory) -> Result<(), Problem> {
    for (index, place) in inventory.places.iter().enumerate() {
        if let Some(first) = inventory.places.iter().take(index).find(|other| other.path == place.path) {
            let message = format!("{} is the hook for both {} and {}", place.path.display(), first.hook, place.hook);
            let (key, config) = (name_key(place.hook), inventory.site.join(CONFIG));
            let hint =
                format!("give each its own name (`{key}` in {}), and link those to the script", config.display());
            return Err(Problem::usage(message, hint));
        }
    }
    Ok(())
}

fn replication_link(inventory: &Inventory) -> Link {
    // With only etc/replication/ this dangles, and still shows where that folder is.
    Link { path: inventory.paths.own_replication(), target: inventory.site.join("etc/replication.config") }
}

/// Our own link follows a site that has moved.
fn links_replication(inventory: &Inventory, inputs: &InstallInputs) -> bool {
    !inputs.has_own_replication || (inventory.replication_link_is_ours && inventory.site_link == SiteLink::Stale)
}

fn record_after(inventory: &Inventory, inputs: &InstallInputs) -> InstallRecord {
    let mut record = inventory.record.clone().unwrap_or_default();
    remember(&mut record.programs, [inputs.programs.clone()]);
    for place in &inventory.places {
        remember(&mut record.hooks, [Placed { hook: place.hook, path: place.path.clone() }]);
        remember(&mut record.folders, place.missing_folders.iter().cloned());
    }
    if inputs.jar.is_some() && !inventory.plugin.has_folder {
        remember(&mut record.folders, inventory.plugin.jar.parent().map(PathBuf::from));
    }
    if links_replication(inventory, inputs) {
        record.replication = Some(replication_link(inventory));
    }
    record
}

fn state(plan: &mut Plan, inventory: &Inventory, record: &InstallRecord) -> Result<(), Problem> {
    let path = inventory.paths.site_link();
    match &inventory.site_link {
        SiteLink::Here => {}
        SiteLink::Absent | SiteLink::Stale => link(plan, Link { path, target: inventory.site.clone() }),
        SiteLink::NotALink => {
            let message = format!("{} is where the link to the site belongs", path.display());
            return Err(Problem::usage(message, "move it away"));
        }
        SiteLink::Elsewhere(other) => {
            return Err(Problem::usage(
                format!("{} already serves the site {}", inventory.paths.state.display(), other.display()),
                "run `g2p uninstall` first, or give each Gerrit its own XDG_CONFIG_HOME and XDG_STATE_HOME",
            ));
        }
    }
    if inventory.record.as_ref() != Some(record) {
        let file = inventory::record_file(&inventory.paths);
        let text = format!("{}, for `g2p uninstall`", file.display());
        plan.add(
            "write",
            text,
            Action::put_private(file, Content::File { bytes: record.to_json()?.into(), mode: 0o600 }),
        );
    }
    Ok(())
}

fn settings(plan: &mut Plan, inventory: &Inventory, inputs: &InstallInputs) {
    if links_replication(inventory, inputs) {
        link(plan, replication_link(inventory));
    } else {
        plan.keep(&inventory.paths.own_replication(), "it exists");
    }
    let ini = inventory.paths.ini();
    let Some(starter) = &inputs.starter else {
        plan.next = Some("run `g2p doctor`".into());
        return plan.keep(&ini, "it exists");
    };
    let sections: Vec<_> = starter.hosts.keys().map(|host| format!("[{host}]")).collect();
    let todo = if sections.is_empty() {
        "no mirror on GitHub or GitLab was found; add its section and token".to_owned()
    } else {
        format!("set `token` under {}", sections.join(" and "))
    };
    plan.next = Some(format!("{todo} in {}, then run `g2p account --admin USER` and `g2p doctor`", ini.display()));
    let content = Content::File { bytes: starter.text().into(), mode: 0o600 };
    plan.add("write", ini.display().to_string(), Action::put_private(ini, content));
}

/// The jar follows its settings, which Gerrit reads when it loads the jar.
fn plugin(plan: &mut Plan, inventory: &Inventory, inputs: &InstallInputs) -> Result<(), Problem> {
    let PluginFiles { jar, jar_state, config_file, config, .. } = &inventory.plugin;
    if inputs.jar.is_none() && *jar_state == JarState::Missing {
        return Ok(());
    }
    let wanted = PluginConfig::new(&inputs.programs, &inventory.paths);
    if config.as_ref() == Some(&wanted) {
        plan.keep(config_file, "it is up to date");
    } else {
        let content = Content::File { bytes: wanted.text()?.into(), mode: 0o644 };
        let text = format!("{}, for the plugin", config_file.display());
        plan.add("write", text, [Action::Put { path: config_file.clone(), content, keep: None }]);
    }
    match &inputs.jar {
        None => plan.keep(jar, "no other jar is at hand"),
        Some(new) if new.is_in_place => plan.keep(jar, "it is up to date"),
        Some(_) if *jar_state == JarState::Foreign => {
            return Err(Problem::usage(format!("{} is some other plugin", jar.display()), "move it away"));
        }
        Some(new) => {
            let text = format!("{} to {}; Gerrit loads it within a minute", new.source.display(), jar.display());
            let content = Content::File { bytes: new.bytes.clone(), mode: 0o644 };
            plan.add(
                "copy",
                text,
                [Action::make_parent(jar, 0o755), Action::Put { path: jar.clone(), content, keep: None }],
            );
        }
    }
    Ok(())
}

fn link(plan: &mut Plan, Link { path, target }: Link) {
    let text = format!("{} -> {}", path.display(), target.display());
    plan.add("link", text, Action::put_private(path, Content::Link(target)));
}

fn hook(plan: &mut Plan, place: &HookPlace, program: &Path, folders: &[PathBuf]) -> Result<(), Problem> {
    let (path, present) = (place.path.display(), &place.present);
    let is_foreign = present.form != Form::Nothing && !present.is_disposable(folders);
    match (&present.state, &present.form) {
        (HookState::Unusable(_), _) => {
            return Err(Problem::usage(format!("{path} is {}", present.state), "move it away, or make it readable"));
        }
        (HookState::Ours, Form::Link(target)) if target == program => plan.keep(&place.path, &present.state),
        (HookState::Ours, Form::File) if place.path == program => plan.keep(&place.path, &present.state),
        (HookState::CalledByScript, _) => plan.keep(&place.path, &present.state),
        (_, Form::Wrapper(wrapper)) if wrapper.edited => {
            plan.keep(&place.path, "someone has edited this wrapper");
            if wrapper.program != program {
                let hint = format!("set `ours` in it to {}", program.display());
                plan.warnings.push(Problem::usage(format!("{path} does not run this g2p's hook"), hint));
            }
        }
        (_, Form::Wrapper(_)) if place.kept.form != Form::Nothing => chain(plan, place, program, false),
        // An interrupted install had already moved the site's hook.
        (HookState::Missing, _) if place.kept.state == HookState::Own => chain(plan, place, program, false),
        _ if is_foreign && !place.dependents.is_empty() => return Err(shared_hook(place)),
        (HookState::Own, _) => chain(plan, place, program, true),
        _ => {
            let mut text = format!("{path} -> {}", program.display());
            if is_foreign {
                text += &format!("; it was {}, kept as {}", present.state, place.kept_path().display());
            }
            let actions = put(plan, place, Content::Link(program.to_owned()), is_foreign);
            plan.add(if is_foreign { "replace" } else { "link" }, text, actions.into_iter().chain(drop_alias(place)));
        }
    }
    Ok(())
}

/// The other link would start our hook for the wrong event.
fn shared_hook(place: &HookPlace) -> Problem {
    let others: Vec<_> = place.dependents.iter().map(|other| other.display().to_string()).collect();
    Problem::usage(
        format!("{} cannot be moved aside, because it is the target of {}", place.path.display(), others.join(", ")),
        "give the script a name that is no hook's, and link each of these hooks to that",
    )
}

/// The site's hook is the present one if `displaces`, else the one kept earlier.
fn chain(plan: &mut Plan, place: &HookPlace, program: &Path, displaces: bool) {
    let theirs: &ExistingHook = if displaces { &place.present } else { &place.kept };
    let (kept, wrapper) = (place.kept_path(), Wrapper::around(program));
    if theirs.may_dispatch {
        plan.warnings.push(Problem::usage(
            format!("{} seems to call gerrit_to_platform itself, which would start each run twice", kept.display()),
            "if it does, take that call out of it",
        ));
    }
    let needs_alias = matches!(theirs.form, Form::Link(_));
    let is_current = place.present.state == HookState::Chained && place.present.form == Form::Wrapper(wrapper.clone());
    if is_current && needs_alias == place.has_alias {
        return plan.keep(&place.path, &place.present.state);
    }
    let mut actions = if needs_alias {
        let (path, target) = place.alias();
        vec![Action::make_parent(&path, 0o755), Action::Put { path, content: Content::Link(target), keep: None }]
    } else {
        drop_alias(place)
    };
    actions.extend(put(plan, place, Content::File { bytes: wrapper.into_text().into(), mode: 0o755 }, displaces));
    let (path, program, kept) = (place.path.display(), program.display(), kept.display());
    plan.add("chain", format!("{path} runs {program}, then the site's own hook, kept as {kept}"), actions);
}

/// Puts `content` in the place. If it `displaces` something, that is kept, and so is whatever was kept before.
fn put(plan: &mut Plan, place: &HookPlace, content: Content, displaces: bool) -> Vec<Action> {
    let keep = displaces.then(|| place.kept_path());
    if displaces && place.kept.form != Form::Nothing && !place.is_kept_already {
        let (from, to) = (place.kept_path(), place.spare_path.clone());
        let text = format!("{} to {}, to make room for a newer one", from.display(), to.display());
        plan.add("move", text, [Action::Move { from, to }]);
    }
    vec![Action::make_parent(&place.path, 0o755), Action::Put { path: place.path.clone(), content, keep }]
}
