//! Which file of the patch set a tool means.
//!
//! Tools name files from wherever the checkout lay, and we know only the files that the patch set changes. So a path
//! is split into a *root* and a changed file, and the split counts only if the report as a whole bears that root out.

use std::collections::{HashMap, HashSet};

use percent_encoding::percent_decode_str;

pub const MAX_PATH_BYTES: usize = 1024;
const MAX_DEPTH: usize = 64;
/// Folders of other people's code, whose files are often named like the project's own.
const FOREIGN_FOLDERS: [&str; 10] = [
    "/node_modules/",
    "/site-packages/",
    "/dist-packages/",
    "/vendor/",
    "/third_party/",
    "/.cargo/",
    "/.rustup/",
    "/pkg/mod/",
    "/usr/include/",
    "/usr/lib/",
];
/// GitHub's runners keep the workspace in `FOLDER/REPOSITORY/REPOSITORY`.
const RUNNER_FOLDERS: [&str; 4] = ["work", "_work", "__w", "a"];

/// The changed file for each reported path that has one.
pub fn resolve<'a>(reported: &HashSet<&'a str>, files: &'a [String]) -> HashMap<&'a str, &'a str> {
    let files: HashSet<&str> = files.iter().map(String::as_str).filter(|file| !file.starts_with('/')).collect();
    let mut cleaned = Vec::new();
    for &path in reported {
        if files.contains(path) {
            // A name may really hold a backslash.
            cleaned.push((path, path.to_owned()));
        } else if let Some(clean) = clean(path) {
            cleaned.push((path, clean));
        }
    }
    let roots = roots(&cleaned.iter().map(|(_, clean)| clean.as_str()).collect(), &files);
    let mut resolved = HashMap::new();
    for (path, clean) in &cleaned {
        let under_root = || splits(clean, &files).into_iter().find(|(root, _)| roots.contains(root));
        if let Some(file) = files.get(clean.as_str()).copied().or_else(|| Some(under_root()?.1)) {
            resolved.insert(*path, file);
        }
    }
    resolved
}

/// With single forward slashes, and without `.`, inner `..` or a runner's workspace.
fn clean(path: &str) -> Option<String> {
    if path.len() > MAX_PATH_BYTES {
        return None;
    }
    let path = match path.trim().strip_prefix("file:") {
        Some(rest) => percent_decode_str(rest).decode_utf8_lossy().replace('\\', "/"),
        None => path.trim().replace('\\', "/"),
    };
    let has_drive = matches!(path.as_bytes(), [letter, b':', b'/', ..] if letter.is_ascii_alphabetic());
    let mut parts: Vec<&str> = Vec::new();
    for part in path.split('/').filter(|part| !matches!(*part, "" | ".")) {
        if part == ".." && parts.last().is_some_and(|last| *last != "..") {
            parts.pop();
        } else {
            parts.push(part);
        }
    }
    if parts.is_empty() || parts.len() > MAX_DEPTH {
        return None;
    }
    if !has_drive && !path.starts_with('/') {
        return Some(parts.join("/"));
    }
    let is_workspace = |three: &[&str]| RUNNER_FOLDERS.contains(&three[0]) && three[1] == three[2];
    Some(match parts.windows(3).position(is_workspace) {
        Some(start) => parts[start + 3..].join("/"),
        None => format!("/{}", parts.join("/")),
    })
}

/// Each leading part of a path that ends in a slash.
fn folders(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(slash, _)| &path[..=slash])
}

/// Every way to read a path as a root and a changed file.
fn splits<'p, 'f>(path: &'p str, files: &HashSet<&'f str>) -> Vec<(&'p str, &'f str)> {
    folders(path).filter_map(|root| Some((root, *files.get(&path[root.len()..])?))).collect()
}

/// The folders in which the checkout must have lain. None is inside another, so no path has two.
fn roots<'p>(paths: &HashSet<&'p str>, files: &HashSet<&str>) -> HashSet<&'p str> {
    let mut matches: HashMap<&str, Vec<&str>> = HashMap::new();
    for path in paths {
        if let [(root, file)] = splits(path, files)[..] {
            matches.entry(root).or_default().push(file);
        }
    }
    let relative: Vec<&str> = paths.iter().copied().filter(|path| is_relative(path)).collect();
    let shared = shared_folder(&relative);
    let own_folders: HashSet<&str> = files.iter().filter_map(|file| folders(file).next()).collect();
    let with_siblings = parents_of_several(paths);
    matches.retain(|root, matched| {
        // `docs/README.md` may as well be a file of its own as `README.md` in a checkout named `docs`.
        let is_convincing = matched.len() > 1 || matched[0].contains('/');
        if is_foreign(root) {
            false
        } else if is_relative(root) {
            let is_own = folders(root).next().is_some_and(|top| own_folders.contains(top));
            is_convincing && !is_own && shared.starts_with(root)
        } else {
            let parent = folders(&root[..root.len() - 1]).last().unwrap_or_default();
            is_convincing || !(own_folders.contains(&root[parent.len()..]) || with_siblings.contains(parent))
        }
    });
    let is_outermost = |root: &&str| folders(root).all(|outer| outer == *root || !matches.contains_key(outer));
    matches.keys().copied().filter(is_outermost).collect()
}

/// The folders in which the paths of the project's own files part ways.
fn parents_of_several<'p>(paths: &HashSet<&'p str>) -> HashSet<&'p str> {
    let mut own: Vec<&str> = paths.iter().copied().filter(|path| !is_foreign(path)).collect();
    own.sort_unstable();
    own.windows(2).map(shared_folder).filter(|folder| !matches!(*folder, "" | "/")).collect()
}

/// The deepest folder that holds all of these paths.
fn shared_folder<'p>(paths: &[&'p str]) -> &'p str {
    let (Some(first), Some(last)) = (paths.iter().min(), paths.iter().max()) else { return "" };
    folders(first).take_while(|folder| last.starts_with(folder)).last().unwrap_or_default()
}

fn is_foreign(root: &str) -> bool {
    let root = format!("/{root}");
    FOREIGN_FOLDERS.iter().any(|folder| root.contains(folder))
}

/// A path that climbs out of a build folder says as little about the root as an absolute one.
fn is_relative(path: &str) -> bool {
    !path.starts_with('/') && !path.starts_with("../")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the first path of a report resolves to.
    fn first(report: &[&str], files: &[&str]) -> Option<String> {
        let files: Vec<String> = files.iter().map(ToString::to_string).collect();
        resolve(&report.iter().copied().collect(), &files).get(report[0]).map(ToString::to_string)
    }

    #[test]
    fn every_spelling_of_a_path_finds_its_file() {
        for path in [
            "src/é 1.c",
            "./src//é 1.c",
            "build/../src/é 1.c",
            "../../src/é 1.c",
            r".\src\é 1.c",
            r"D:\a\widget\widget\src\é 1.c",
            r"C:\Users\dev\widget\src\é 1.c",
            "/builds/acme/widget/src/é 1.c",
            "/home/runner/work/widget/widget/code/src/é 1.c",
            "code/src/é 1.c",
            "file:///w/src/%C3%A9%201.c",
            "file:///c%3A/w/src/é 1.c",
        ] {
            assert_eq!(first(&[path], &["src/é 1.c", "README"]).as_deref(), Some("src/é 1.c"), "{path}");
        }
        assert_eq!(first(&[r"a\b"], &[r"a\b", "a/b"]).as_deref(), Some(r"a\b"));
    }

    #[test]
    fn a_file_that_is_only_named_alike_is_not_taken() {
        let cases: [(&[&str], &[&str]); 13] = [
            (&["main.c"], &["src/main.c"]),
            (&["/w/xsrc/main.c"], &["src/main.c"]),
            (&["/w/src/main.c"], &["src/main.c", "main.c"]),
            (&["docs/README.md"], &["README.md"]),
            (&["/home/runner/work/w/w/docs/README.md"], &["README.md"]),
            (&["/w/docs/README.md", "/w/src/a.c"], &["README.md", "src/a.c"]),
            (&["/w/docs/README.md", "/w/src/old.c"], &["README.md"]),
            (&["/w/docs/README.md"], &["README.md", "docs/new.md"]),
            (&["crates/b/src/lib.rs"], &["src/lib.rs", "crates/a/x.rs"]),
            (&["macros/src/lib.rs", "tests/other.rs"], &["src/lib.rs"]),
            (&["/w/node_modules/x/src/index.js"], &["src/index.js"]),
            (&["/usr/include/stdio.h"], &["stdio.h"]),
            (&["/COMMIT_MSG"], &["/COMMIT_MSG"]),
        ];
        for (report, files) in cases {
            assert_eq!(first(report, files), None, "{report:?}");
        }
    }

    #[test]
    fn the_rest_of_a_report_can_settle_the_root() {
        let files = ["src/main.c", "main.c", "lib/a.c"];
        assert_eq!(first(&["/w/src/main.c", "/w/lib/a.c"], &files).as_deref(), Some("src/main.c"));
        assert_eq!(first(&["/w/main.c", "/w/lib/old.c", "/opt/x.h"], &files).as_deref(), Some("main.c"));
        assert_eq!(first(&["code/main.c", "code/lib/a.c"], &files).as_deref(), Some("main.c"));
    }
}
