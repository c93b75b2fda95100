//! Entry points of the fuzz targets. Each panics if a parser does, or if what it returns breaks a rule.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::config::git;
use crate::config::ini::Ini;
use crate::config::refspec::{self, Refspec};
use crate::config::remote_url::RemoteUrl;
use crate::config::settings::Settings;
use crate::domain::decide::RunHint;
use crate::domain::event::comment::{Comment, MAX_COMMAND_CHARS};
use crate::domain::event::{ChangeId, ChangeUrl, Hook, Notice, Origin};
use crate::domain::repo::Platform;
use crate::findings::{comment_text, read, select};
use crate::pattern::Pattern;
use crate::problem::{Place, Problem};
use crate::secret::Secret;
use crate::sources::accept::entries_of;
use crate::sources::hook_args::HookArgs;
use crate::sources::inbox::{self, Entry};
use crate::sources::saved::SavedEvents;
use crate::sources::webhooks::{hint, proof};
use crate::{lint, text};

const FILE: &str = "file";

/// One argument a line.
pub fn hook_arguments(bytes: &[u8]) {
    let mut words: Vec<OsString> = bytes.split(|&b| b == b'\n').map(|word| OsStr::from_bytes(word).into()).collect();
    let Ok(args) = HookArgs::parse(&words) else { return };
    for notice in Hook::ALL.into_iter().filter_map(|hook| args.notice(hook).ok()) {
        let queued = serde_json::to_string(&notice).unwrap();
        assert_eq!(serde_json::from_str::<Notice>(&queued).unwrap(), notice);
    }
    if args.has("comment") {
        words.extend(["--comment", "1", "--dry-run", "-1", "--config", "0"].map(OsString::from));
        let labelled = HookArgs::parse(&words).unwrap();
        let facts = |args: &HookArgs| (args.notice(Hook::CommentAdded), args.has("dry-run"), args.folder("config"));
        assert_eq!(facts(&labelled), facts(&args), "labels change nothing");
    }
}

pub fn comment(bytes: &[u8]) {
    let said = text::unix_lines(&text::utf8_or_latin1(bytes));
    let asks = |text: &str| {
        let comment = Comment::parse(text);
        (comment.command(), comment.prose())
    };
    let asked = asks(&said);
    if let Some(Ok(command)) = &asked.0 {
        assert!(said.contains(&command.line) && command.line.chars().count() <= MAX_COMMAND_CHARS);
        assert_eq!(asks(&command.line).0, asked.0, "a command needs no other line");
    }
    assert_eq!(asks(&said.replace('\n', "\r\n")), asked);
    let quoted: String = said.lines().flat_map(|line| ["> ", line, "\n"]).collect();
    let fence = "`".repeat(said.matches('`').count() + 3);
    for hidden in [quoted, format!("{fence}\n{said}\n{fence}")] {
        assert_eq!(asks(&hidden), (None, String::new()));
    }
}

pub fn change_link(bytes: &[u8]) {
    let written = text::utf8_or_latin1(bytes);
    if let Ok(id) = written.parse::<ChangeId>() {
        assert!(!id.input().is_empty() && written.ends_with(id.input()));
    }
    let Ok(link) = ChangeUrl::parse(&written, None) else { return };
    let id = ChangeId::of(&written, link.number);
    assert_eq!(id.as_str().parse::<ChangeId>().unwrap().number(), Some(link.number));
    // A base that holds a mark of a change's path is no server's address.
    if !["/+", "/#"].iter().any(|mark| link.base.contains(mark)) {
        let rebuilt = ChangeUrl::parse(&format!("{}/c/c/p/+/{}", link.base, link.number), Some("c/p"));
        assert_eq!(rebuilt, Ok(ChangeUrl { patchset: None, ..link }));
    }
}

pub fn ini(bytes: &[u8]) {
    let saved = text::decode(bytes);
    assert!(!saved.contains('\r'));
    match Ini::parse(&saved, Path::new(FILE)).and_then(|ini| Settings::read(&ini)) {
        Err(problem) => names_a_line(&problem, &saved),
        Ok(settings) => {
            let comment = Comment::parse("Patch Set 1: Verified+1\n\nrecheck");
            let faults =
                [settings.keywords.and_then(|all| all.asked_by(&comment)).err(), settings.projects.of("a").err()];
            faults.iter().flatten().chain(&settings.ignored).for_each(|problem| names_a_line(problem, &saved));
        }
    }
}

pub fn git_config(bytes: &[u8]) {
    let saved = text::decode(bytes);
    let entries = match git::parse(&saved, Path::new(FILE)) {
        Ok(entries) => entries,
        Err(problem) => return names_a_line(&problem, &saved),
    };
    let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
    for entry in entries {
        let subsection = entry.subsection.as_deref().map(|name| format!(" {}", quoted(name).replace('\n', "\\\n")));
        let value = quoted(entry.value.as_deref().unwrap_or_default()).replace('\n', "\\n");
        let written = format!("[s{}]\nk = {value} # note\n", subsection.unwrap_or_default());
        let again = git::parse(&written, Path::new(FILE)).unwrap().remove(0);
        assert_eq!((again.subsection, again.value), (entry.subsection, entry.value.filter(|value| !value.is_empty())));
    }
}

/// Four lines: a URL, a refspec, a pattern, and a name to try them on.
pub fn remote(bytes: &[u8]) {
    let written = text::utf8_or_latin1(bytes);
    let [url, spec, pattern, name] = written.splitn(4, '\n').collect::<Vec<_>>()[..] else { return };

    let url = RemoteUrl::parse(url);
    assert_eq!(url.with_name(name).host, url.host, "a project's name cannot choose the host");
    assert!(!url.host.is_some_and(|host| host.contains(['@', '/'])));
    let of_ours = RemoteUrl::parse("https://host/o/x${name}x.git").with_name(name);
    assert_eq!(of_ours.repo(), format!("o/x{name}x"));

    let pushed = |spec: &str, name: &str| refspec::pushed_as(&[Refspec::parse(spec)?], name);
    if let (Some(there), Some((from, to))) = (pushed(spec, name), spec.split_once(':'))
        && !(from.is_empty() || to.is_empty() || to.contains(':') || spec.contains(['+', '^']))
    {
        assert_eq!(pushed(&format!("{to}:{from}"), &there).as_deref(), Some(name));
    }

    let matches = |pattern: &str| Pattern::new(pattern, &Place::new(Path::new(FILE), 1))?.matches(name);
    if let (Some(body), Ok(found)) = (pattern.strip_prefix('^'), matches(pattern))
        && let Ok(in_full) = matches(&format!("^(?:)^{body}"))
    {
        assert_eq!(found, in_full, "the shortcut on a literal start changes nothing");
    }
}

pub fn workflow(bytes: &[u8]) {
    let saved = text::decode(bytes);
    for name in ["gerrit-verify.yaml", "gerrit-required-merge.yaml"] {
        let report = lint::check(name, &saved, &lint::Context::default());
        let lines = 1..=saved.lines().count().max(1);
        assert!(report.findings.iter().all(|finding| lines.contains(&finding.line)), "{report:?}");
    }
}

pub fn findings(bytes: &[u8]) {
    let Ok(all) = read::report(bytes, FILE, None) else { return };
    let files = ["src/main.c", "main.c", "src/lib.rs"].map(String::from);
    let selected = select(all.clone(), &files);
    assert_eq!(select([all.clone(), all].concat(), &files), selected, "a second job adds nothing");
    for finding in &selected.kept {
        assert!(files.contains(&finding.path) && finding.line != Some(0));
        let text = comment_text(finding);
        assert!(text.len() < 16_384 && text.chars().all(|letter| letter == '\n' || !letter.is_control()));
        let comment = Comment::parse(&text);
        assert!(comment.command().is_none() && comment.prose().trim_end().ends_with(':'), "{text} leaves its code");
    }
}

pub fn events(bytes: &[u8]) {
    let read = |size: usize| {
        let mut events = SavedEvents::default();
        let mut messages: Vec<_> = bytes.chunks(size).flat_map(|piece| events.push(piece)).collect();
        messages.extend(events.finish());
        messages
    };
    let messages = read(usize::MAX);
    assert_eq!(read(bytes.len() % 7 + 1), messages, "where the input is cut changes nothing");
    for message in messages {
        match entries_of(&message, Origin::Ingest) {
            Ok(entries) => entries.iter().for_each(survives_the_inbox),
            Err(why) => assert!(why.len() < 1000 && !why.contains(char::is_control), "{why}"),
        }
    }
}

/// The bytes as they are, and under a checksum that fits, so that their JSON is read too.
pub fn inbox(bytes: &[u8]) {
    let sound =
        Entry::new(inbox::Content::Run { run: RunHint { platform: Platform::GitHub, run: 1, has_ended: true } });
    let summed = [format!("{:08x} ", crc32fast::hash(bytes)).as_bytes(), bytes].concat();
    for before in [bytes, &summed] {
        let file = [before, &sound.encode()].concat();
        let entries: Vec<_> = inbox::lines(&file).filter_map(|line| Entry::decode(line).ok()).collect();
        assert_eq!(entries.last().map(|entry| &entry.id), Some(&sound.id), "the next entry is unharmed");
        entries.iter().for_each(survives_the_inbox);
    }
}

fn survives_the_inbox(entry: &Entry) {
    let written = entry.encode();
    let read: Vec<_> = inbox::lines(&written).map(|line| Entry::decode(line).unwrap().id).collect();
    assert_eq!(read, [entry.id.as_str()]);
}

/// Three parts between line breaks: a request's target, the value of every header with a proof, and the body.
pub fn webhook(bytes: &[u8]) {
    let [target, value, body] = bytes.splitn(3, |&byte| byte == b'\n').collect::<Vec<_>>()[..] else { return };
    let mut request = hyper::Request::post(target);
    for name in ["x-hub-signature-256", "x-gitlab-token", "authorization"] {
        request = request.header(name, value);
    }
    if let Ok(request) = request.body(body.to_vec().into()) {
        // Longer than the input, which therefore cannot hold it.
        let secret = Secret::new("s".repeat(bytes.len().next_power_of_two() + 1));
        assert!(![proof::is_githubs, proof::is_gitlabs, proof::is_gerrits].iter().any(|is| is(&request, &secret)));
    }
    let _ = hint::of_gitlab(body);
    let hint = hint::of_github(body).ok();
    if std::str::from_utf8(body).is_ok() && !body.starts_with(b"payload=") {
        let form = format!("payload={}", url::form_urlencoded::byte_serialize(body).collect::<String>());
        assert_eq!(hint::of_github(form.as_bytes()).ok(), hint, "a form gives what its JSON gives");
    }
}

pub fn gitreview(bytes: &[u8]) {
    crate::import::gitreview::assert_sound(bytes);
}

/// The title, and below it the description.
pub fn pull_request_text(bytes: &[u8]) {
    let written = text::utf8_or_latin1(bytes);
    let (title, description) = written.split_once('\n').unwrap_or((&written, ""));
    crate::import::message::assert_harmless(title, description);
}

fn names_a_line(problem: &Problem, saved: &str) {
    let mut parts = problem.message.split(':');
    let (file, line) = (parts.next(), parts.next().and_then(|line| line.parse().ok()));
    assert!(
        file == Some(FILE) && line.is_some_and(|line| (1..=saved.split('\n').count()).contains(&line)),
        "{problem}"
    );
    assert!(!problem.hint.is_empty());
}
