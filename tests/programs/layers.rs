//! Imports run one way.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

/// A module may import only those before it.
const ORDER: [&str; 28] = [
    "secret",
    "time",
    "loopback",
    "text",
    "problem",
    "text_file",
    "pattern",
    "domain",
    "simulator",
    "clock",
    "config",
    "logging",
    "wake",
    "http",
    "queue",
    "findings",
    "lint",
    "report",
    "store",
    "gerrit",
    "platform",
    "sources",
    "handlers",
    "site",
    "import",
    "worker",
    "doctor",
    "cli",
];

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => path.extension().filter(|it| *it == "rs").map(|_| path.to_owned()).into_iter().collect(),
    }
}

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Each file of a module, with its code and without its comments.
fn code_of(module: &str) -> Vec<(PathBuf, String)> {
    let (folder, file) = (source_folder().join(module), source_folder().join(module).with_extension("rs"));
    let code = |file: &Path| {
        let text = fs::read_to_string(file).unwrap();
        text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
    };
    let files = files_under(if folder.exists() { &folder } else { &file });
    files.into_iter().map(|file| (file.clone(), code(&file))).collect()
}

fn imports(code: &str) -> BTreeSet<String> {
    let paths = Regex::new(r"crate::(?:(\w+)|\{([^;]*)\};)").unwrap();
    let mut modules = BTreeSet::new();
    for found in paths.captures_iter(code) {
        let names = found.get(1).or(found.get(2)).unwrap().as_str().split(',');
        modules.extend(names.map(|name| name.trim().split("::").next().unwrap().to_owned()));
    }
    modules
}

#[test]
fn every_module_imports_only_those_before_it() {
    let entries = fs::read_dir(source_folder()).unwrap().map(|entry| entry.unwrap().path());
    for module in entries.map(|path| path.file_stem().unwrap().to_str().unwrap().to_owned()) {
        assert!(ORDER.contains(&module.as_str()) || ["lib", "bin", "fuzz"].contains(&module.as_str()), "{module}");
    }
    for (place, module) in ORDER.iter().enumerate() {
        for (file, code) in code_of(module) {
            let later: Vec<_> = imports(&code).into_iter().filter(|it| ORDER[place + 1..].contains(&&**it)).collect();
            assert!(later.is_empty(), "{} imports {later:?}", file.display());
        }
    }
}

#[test]
fn the_domain_has_no_input_output_clock_or_dice() {
    let impure =
        Regex::new(r"std::(fs|io|net|env|process|thread)|::now\(|Instant|tokio|tracing|fastrand|text_file").unwrap();
    for (file, code) in code_of("domain") {
        let product = code.split("#[cfg(test)]").next().unwrap();
        assert_eq!(impure.find(product).map(|found| found.as_str()), None, "{}", file.display());
    }
}

#[test]
fn the_queue_knows_nothing_of_gerrit() {
    for (file, code) in code_of("queue") {
        assert!(!imports(&code).contains("domain"), "{}", file.display());
    }
}
