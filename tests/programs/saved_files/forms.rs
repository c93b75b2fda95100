//! Encodings and spellings that must not change the plan, and those that must be pointed out.

use super::*;

const CLEAN_INI: &str = "# Für alle\n[mapping \"comment-added\"]\nprüfen = verify\n\n\
                         [code.example]\ntoken = abc\nplatform = github\n";
const CLEAN_REMOTE: &str =
    "[remote \"mirror\"]\n# Für alle\nurl = git@code.example:acme/${name}.git\nremoteNameStyle = dash\n";

/// Needs every setting of both files to come out right.
fn runs(ini: impl AsRef<[u8]>, replication: impl AsRef<[u8]>) -> serde_json::Value {
    let ran = comment(&site(ini, replication), "Patch Set 1:\n\nprüfen");
    assert_eq!(planned(&ran), "code.example/acme/a-b");
    ran.json()["workflows"].take()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|letter| u8::try_from(letter).unwrap()).collect()
}

#[test]
fn every_encoding_and_line_ending_gives_the_same_plan() {
    let forms: [fn(&str) -> Vec<u8>; 9] = [
        |text| format!("\u{FEFF}{text}").into(),
        |text| format!("\u{FEFF}{text}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        latin1,
        |text| [b"# \xE9\n", text.as_bytes()].concat(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| text.trim_end().into(),
        |text| format!("{text}\u{1A}").into(),
    ];
    let clean = runs(CLEAN_INI, CLEAN_REMOTE);
    for save in forms {
        assert_eq!(runs(save(CLEAN_INI), save(CLEAN_REMOTE)), clean);
    }
}

#[test]
fn every_spelling_of_the_ini_file_gives_the_same_plan() {
    let clean = runs(CLEAN_INI, CLEAN_REMOTE);
    for ini in [
        CLEAN_INI.to_uppercase(),
        CLEAN_INI.replace(" = ", ": "),
        CLEAN_INI.replace('\n', " \t\n    "),
        CLEAN_INI.replace('\n', " ; note\n"),
        CLEAN_INI.replace("platform", "\tplatform"),
        CLEAN_INI.replace("abc", "\" abc \"").replace("github", "“github”"),
        CLEAN_INI.replace("abc", "a%b%%c"),
        format!("[code.example]\nplatform = gitlab\n{CLEAN_INI}"),
        format!("[DEFAULT]\nplatform = git%(kind)s\n{}", CLEAN_INI.replace("platform = github", "kind = hub")),
        format!("{CLEAN_INI}[gitlab.com]\ntoken = <put yours here>\n"),
    ] {
        assert_eq!(runs(&ini, CLEAN_REMOTE), clean, "{ini}");
    }
}

#[test]
fn every_spelling_of_a_remote_gives_the_same_plan() {
    let clean = runs(CLEAN_INI, CLEAN_REMOTE);
    for remote in [
        CLEAN_REMOTE.replace("[remote", "[REMOTE").replace("url", "URL"),
        CLEAN_REMOTE.replace(" = ", "=").replace('\n', " ;note\n\t"),
        CLEAN_REMOTE.replace("acme", "\"ac\"\\\r\nme"),
        CLEAN_REMOTE.replace("remoteName", "remoteNameStyle = slash\n[gerrit]\n[remote \"mirror\"]\nremoteName"),
    ] {
        assert_eq!(runs(CLEAN_INI, &remote), clean, "{remote}");
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_file_line_and_cause() {
    for (ini, more, message) in [
        ("[github.com]\nhunter2", "", "platform.ini:2: this line is no setting"),
        ("[github.com]\ntoken = \"hunter2", "", "platform.ini:2: `token` holds a blank, a line break, a lone quote"),
        ("[github.com]\ntoken = hunter2\n  more", "", "platform.ini:2: `token` holds a blank, a line break"),
        ("[github.com]\ntoken = hunter2\ntoken_file = t", "", "platform.ini:3: `token_file` is set as well as `token`"),
        ("", "projects: a", "replication.config:3: `:` cannot follow the key `projects`"),
        ("", "projects = ^a\\.b", "replication.config:3: `\\.` is no valid escape"),
        ("", "projects = # a", "replication.config:3: `projects` of remote `github` has no value"),
        ("", "push = refs/*:refs/x", "replication.config:3: `refs/*:refs/x` is no refspec"),
        ("", "url = https://me:hunter2@github.com/a/b", "replication.config:3: the url `https://github.com/a/b` of"),
    ] {
        upload(&site(ini, format!("{GITHUB}{more}\n")), "a").exits(2).says(message).never_says("hunter2");
    }
}

#[test]
fn what_has_two_readings_is_used_with_a_warning() {
    for (password, warning) in [
        ("hunter2 #old", "platform.ini:3: a `#` or `;` with no blank after it is taken as part of `password`"),
        ("hunter2é", "platform.ini:3: `password` is not in UTF-8"),
    ] {
        let home = site(latin1(&format!("[gerrit]\nusername = ci\npassword = {password}\n")), GITHUB);
        upload(&home, "a").exits(0).says(warning).never_says("hunter2");
    }
    let plain = latin1("# é\n[gerrit]\nusername = ci # é\npassword = \"hunter2 #old\"\n");
    upload(&site(plain, GITHUB), "a").exits(0).never_says("platform.ini:");
}
