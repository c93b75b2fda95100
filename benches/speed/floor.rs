//! A hook against the least that any program can do.

use std::process::Command;
use std::time::Duration;

use crate::support::home::program;
use crate::support::site::Site;
use crate::{median, time};

const ROUNDS: usize = 301;
/// Lets the worker finish with the event before, so that it is not measured too.
const PAUSE: Duration = Duration::from_millis(30);
const HOOKS: [&str; 6] =
    ["patchset-created", "comment-added", "change-merged", "change-abandoned", "change-restored", "change-deleted"];
/// It starts and, given a file, appends one event and syncs it.
const FLOOR: &str = "#include <fcntl.h>
#include <unistd.h>
int main(int count, char **words) {
    static char event[600];
    if (count < 2) return 0;
    int file = open(words[1], O_WRONLY | O_CREAT | O_APPEND, 0600);
    return write(file, event, sizeof event) < 0 || fdatasync(file);
}";

pub fn run() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[github.com]\nstarts_per_minute = 0\nstarts_per_hour = 0");
    let (source, floor) = (site.home.write("floor.c", FLOOR), site.home.path("floor"));
    assert!(Command::new("cc").arg("-O2").arg(source).arg("-o").arg(&floor).status().unwrap().success());
    let round = |_| {
        let mut append = site.command(&floor);
        append.arg("appended");
        let upload = site.created(site.change()).gerrit_command();
        let chatter = site.comment(site.change(), "Done").gerrit_command();
        [upload, append, chatter, site.command(&floor)].map(|mut command| {
            std::thread::sleep(PAUSE);
            time(&mut command).1
        })
    };
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
    let [upload, append, chatter, empty] = [0, 1, 2, 3].map(|column| median(rounds.iter().map(|row| row[column])));
    let largest = HOOKS.map(|hook| program(hook).metadata().unwrap().len()).into_iter().max().unwrap();
    println!("| | Hook | Floor | Ratio |\n|---|--:|--:|--:|");
    println!("| An event, against one synced append (ms) | {upload:.2} | {append:.2} | {:.2} |", upload / append);
    println!(
        "| A comment with no trigger, against an empty program (ms) | {chatter:.2} | {empty:.2} | {:.2} |",
        chatter / empty
    );
    println!("| The largest hook's file (MB) | {:.1} | | |\n", largest as f64 / 1e6);
}
