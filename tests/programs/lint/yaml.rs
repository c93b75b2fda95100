//! Files as people save them, and files made to exhaust a parser.

use super::{Linted, SOUND, VERIFY, lint, path, workflow};
use crate::support::home::{Home, Ran, program};

fn lint_capped(content: &str) -> Linted {
    lint_capped_in(&Home::new(), VERIFY, content)
}

/// With 256 MiB of address space and ten seconds of processor time.
pub fn lint_capped_in(home: &Home, name: &str, content: &str) -> Linted {
    let path = path(name);
    home.write(&path, content);
    let script = "ulimit -v 262144 && ulimit -t 10 && exec \"$0\" lint";
    Linted { path, ran: Ran::of(home.command("sh").args(["-c", script]).arg(program("g2p"))) }
}

#[test]
fn every_encoding_gives_the_same_line() {
    let saved = format!("# Andr\u{e9}\n{SOUND}      \u{e9}: *input\n").replace('\n', "\r\n");
    let marked = format!("\u{FEFF}{saved}");
    let forms: [Vec<u8>; 4] = [
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        saved.chars().map(|letter| letter as u8).collect(),
        saved.replace('\n', "").into(),
    ];
    for form in forms {
        lint(VERIFY, form).errs(15, "the input `\u{e9}` is required");
    }
}

#[test]
fn faulty_yaml_is_named_with_its_line() {
    lint(VERIFY, workflow("jobs:\n\ta: b")).errs(17, "not valid YAML: ");
    lint(VERIFY, workflow("env:\n  A: [a,\njobs:\n  b: c")).errs(18, "not valid YAML: ");
    lint(VERIFY, workflow("name: a\0")).errs(16, "not valid YAML: a NUL character");
    lint(VERIFY, workflow("on: push")).errs(16, "the key `on` is there twice");
    lint(VERIFY, workflow("---\non: push")).errs(17, "a second YAML document begins here");
    lint(VERIFY, workflow("env: &a {A: *a}")).errs(16, "an alias stands inside its own anchor");
    lint(VERIFY, "").errs(1, "the file holds no workflow");
    lint("release.yaml", "a: b: c").warns(1, "not valid YAML: ");
}

#[test]
fn what_a_web_page_leaves_behind_is_named() {
    lint(VERIFY, format!("```yaml\n{SOUND}```")).errs(1, "not valid YAML: a Markdown fence");
    lint(VERIFY, format!("name:\u{a0}Verify\n# on\n{SOUND}")).errs(1, "not valid YAML: no-break spaces");
    lint(VERIFY, workflow("jobs:\n\u{a0}\u{a0}a: b")).errs(17, "not valid YAML: no-break spaces");
    lint(VERIFY, workflow("name: Note:\u{a0}a")).is_clean();
}

#[test]
fn loose_indentation_inside_brackets_and_quotes_passes() {
    lint(VERIFY, workflow("jobs:\n  a:\n    needs: [\n    b,\n    c\n    ]\n    name: 'a\n    b\n    c'\n---"))
        .is_clean();
}

#[test]
fn a_merge_key_is_followed_and_reported() {
    lint(VERIFY, format!("{SOUND}      OS:\n        <<: *input\n"))
        .ran
        .says(":14: the input `OS` is required")
        .says(":15: GitHub does not support the merge key");
}

#[test]
fn deep_nesting_is_refused() {
    let too_deep = "the YAML is nested deeper than the limit of 64 levels";
    let brackets = |depth| workflow(&format!("a: {}{}", "[".repeat(depth), "]".repeat(depth)));
    lint_capped(&brackets(63)).is_clean();
    lint_capped(&brackets(64)).errs(16, too_deep);
    lint_capped(&brackets(400_000)).errs(16, too_deep);
    lint_capped(&"- ".repeat(400_000)).errs(1, too_deep);
    let chain: String = (1..20_000).map(|n| format!("- &a{n} [*a{}]\n", n - 1)).collect();
    lint_capped(&format!("- &a0 x\n{chain}")).errs(65, too_deep);
}

#[test]
fn expansion_and_size_are_limited() {
    let too_much = "with its aliases expanded, the YAML passes the limit of 100000 values or 1 MiB";
    let laughs: String = (1..30).map(|n| format!("- &a{n} [{}]\n", format!("*a{},", n - 1).repeat(10))).collect();
    lint_capped(&format!("- &a0 x\n{laughs}")).errs(6, too_much);
    lint_capped(&format!("- &a {}\n- [{}]", "x".repeat(400_000), "*a,".repeat(1000))).errs(2, too_much);
    lint_capped(&format!("[{}]", "a,".repeat(500_000))).errs(1, too_much);
    lint_capped(&"#".repeat(2 << 20)).errs(1, "the file is larger than the limit of 1 MiB");
}

#[test]
fn endless_expressions_and_brackets_end_quickly() {
    for piece in ["(", "${{", "!", "a[", "format('{0}{0}', "] {
        let flood = piece.repeat(300_000 / piece.len());
        lint_capped(&workflow(&format!("env: {{A: &a \"${{{{ {flood}\"}}\njobs: {{a: {{steps: [run: *a]}}}}")))
            .is_clean();
    }
    lint_capped(&format!("a:\n  b: [\n{}", "c,\n".repeat(50_000))).errs(3, "not valid YAML: invalid indentation");
}
