//! `g2p account`, up to its first request. tests/real_gerrit/account.rs has the rest.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Stdio;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::pty::openpty;
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::support::eventually;
use crate::support::home::{INI, Ran, program};
use crate::support::site::{Site, run};

const ARGS: [&str; 3] = ["account", "--admin", "alice"];

fn site() -> Site {
    let site = Site::with(&[]);
    site.configure("[gerrit]\nurl = @URL@/gerrit");
    site
}

fn account(site: &Site, input: &[u8], more: &[&str]) -> Ran {
    let input = File::open(site.home.write("input", input)).unwrap();
    run(site.command(program("g2p")).args(ARGS).args(more).stdin(input))
}

#[track_caller]
fn assert_signed_in_with(site: &Site, password: &str) {
    let request = site.world.seen("").pop().unwrap().request;
    assert_eq!(request.header("authorization"), format!("Basic {}", STANDARD.encode(format!("alice:{password}"))));
}

#[test]
fn a_password_file_works_however_it_was_saved() {
    let utf16: Vec<u8> = "\u{FEFF}sésame\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for input in ["sésame".as_bytes(), "\u{FEFF}sésame \r\n\r\n".as_bytes(), &utf16] {
        let site = site();
        account(&site, input, &[]).exits(1).says("Gerrit refuses the password of `alice`").never_says("sésame");
        assert_signed_in_with(&site, "sésame");
    }
}

#[test]
fn a_terminal_is_asked_without_echo() {
    let (site, terminal) = (site(), openpty(None, None).unwrap());
    let mut command = site.command("setsid");
    command.args(["--ctty", "--wait"]).arg(program("g2p")).args(ARGS).stdin(terminal.slave).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    drop(command);
    let mut screen = File::from(terminal.master);
    eventually("echo is off", || (!tcgetattr(&screen).unwrap().local_flags.contains(LocalFlags::ECHO)).then_some(()));
    screen.write_all(b"open-sesame\n").unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));

    let mut shown = [0; 200];
    let length = screen.read(&mut shown).unwrap();
    assert_eq!(String::from_utf8_lossy(&shown[..length]).trim_end(), "Token or HTTP password of alice:");
    assert_signed_in_with(&site, "open-sesame");
}

#[test]
fn bad_input_is_refused_before_any_request() {
    let site = site();
    account(&site, b"\n", &[]).exits(2).says("no password was given for `alice`");
    account(&site, b"one\ntwo\n", &[]).exits(2).says("more than one line");
    account(&site, b"x", &["--username", "1000000"]).exits(2).says("`1000000` cannot be the account's username");
    account(&site, b"x", &["--label", "Verified+1"]).exits(2).says("`Verified+1` cannot be a label");
    site.configure("[gerrit]\nusername = ci");
    account(&site, b"x", &["--username", "bot"]).exits(2).says("ini:11: the account is `ci`, not `bot`");
    account(&site, b"x", &[]).exits(2).says("Gerrit's address is unknown");
    std::fs::remove_file(site.home.path(INI)).unwrap();
    account(&site, b"x", &[]).exits(2).says("run `g2p install");
    assert!(site.world.seen("").is_empty());
}
