//! Files as people save them. Plans are made from a folder of workflows, without the network.

mod forms;
mod limits;
mod mirrors;
mod tokens;

use std::collections::BTreeSet;
use std::process::Command;

use crate::support::home::{Home, INI, REPLICATION, Ran, program};

const GITHUB: &str = "[remote \"github\"]\nurl = git@github.com:acme/${name}.git\n";
const MAPPING: &str = "[mapping \"comment-added\"]\nrecheck = verify\n";

fn site(ini: impl AsRef<[u8]>, replication: impl AsRef<[u8]>) -> Home {
    let home = Home::new();
    home.write(INI, ini);
    home.write(REPLICATION, replication);
    for name in ["verify", "comment-handler"] {
        home.write(&format!("workflows/gerrit-{name}.yaml"), "on: workflow_dispatch\n");
    }
    home
}

/// A hook, stopped at 1 GB of address space or 10 seconds of processor time.
fn hook(home: &Home, name: &str, project: &str) -> Command {
    let mut command = home.command("sh");
    command.args(["-c", "ulimit -v 1000000 && ulimit -t 10 && exec \"$@\"", "sh"]).arg(program(name));
    command.args(["--workflows", "workflows", "--json", "--project", project, "--branch", "main", "--commit", "abcd"]);
    command.args(["--change", "p~1", "--change-url", "https://review.example.org/1", "--patchset", "1"]);
    command
}

fn upload(home: &Home, project: &str) -> Ran {
    Ran::of(&mut hook(home, "patchset-created", project))
}

fn comment(home: &Home, text: &str) -> Ran {
    Ran::of(hook(home, "comment-added", "a/b").args(["--comment", text]))
}

/// The `host/path` of each planned run, sorted and between blanks.
#[track_caller]
fn planned(ran: &Ran) -> String {
    let plan = ran.exits(0).json();
    let runs = plan["workflows"].as_array().unwrap();
    let places: BTreeSet<_> = runs
        .iter()
        .map(|run| format!("{}/{}", run["host"].as_str().unwrap(), run["repository"].as_str().unwrap()))
        .collect();
    assert_eq!(places.len(), runs.len(), "a run is planned twice: {plan}");
    Vec::from_iter(places).join(" ")
}
