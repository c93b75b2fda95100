//! Which token reaches the platform, seen by a listener on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc;
use std::thread;

use super::*;

/// The `Authorization` headers of a dry run with this line in the host's section, and this token file.
fn sent(line: &str, file: &[u8]) -> (Ran, BTreeSet<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (sender, seen) = mpsc::channel();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            for header in BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()) {
                if let Some(value) = header.strip_prefix("authorization: ") {
                    let _ = sender.send(value.to_owned());
                }
            }
            let _ = stream.write_all(b"HTTP/1.1 404 Not Found\r\nconnection: close\r\ncontent-length: 0\r\n\r\n");
        }
    });
    let home =
        site(format!("[gerrit]\nurl = {url}\nvisibility_check = no\n[github.com]\napi_url = {url}\n{line}"), GITHUB);
    home.write("config/gerrit_to_platform/token", file);
    let ran =
        home.g2p(&["dispatch", "1", "--dry-run", "--patchset=1", "--project=a", "--branch=main", "--commit=abcd"]);
    (ran, seen.try_iter().collect())
}

#[test]
fn the_token_is_sent_without_what_surrounds_it() {
    let wide: Vec<u8> = "\u{FEFF}a%Bc\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (line, file) in [
        ("Token: ' a%%Bc ' ; ours", &b""[..]),
        ("token_file = token", &wide),
        ("token_file = \"token\" # beside this file", b"# ours\n\x93a%Bc\x94 \n\n"),
    ] {
        let (ran, headers) = sent(line, file);
        assert_eq!(Vec::from_iter(headers), ["Bearer a%Bc"], "{line}: {ran:?}");
    }
}

#[test]
fn a_doubtful_token_file_is_named_and_never_sent() {
    let (ran, headers) = sent("token_file = token", b"hunter2\nhunter3\n");
    ran.says("token:2: a second line makes it unclear").never_says("hunter");
    assert_eq!(headers, BTreeSet::new());
}
