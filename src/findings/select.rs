//! Which findings to post.

use std::collections::{HashMap, HashSet};

use super::wording::tidy;
use super::{collection, paths};
use crate::domain::finding::Finding;

/// The most comments in one review.
const MAX_COMMENTS: usize = 50;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Selected {
    /// The gravest first, with Gerrit's paths. Their text is short, and free of secrets and control characters.
    pub kept: Vec<Finding>,
    /// On files of the patch set, but past the most that one review holds.
    pub over_limit: usize,
    /// On other files, or on a path that could mean several.
    pub elsewhere: usize,
}

/// `files` are those that the patch set changes. Duplicates and noise are not counted anywhere.
pub fn select(all: Vec<Finding>, files: &[String]) -> Selected {
    select_knowing(all, files, &HashMap::new())
}

/// For a caller that has the checkout: `known` gives the true path, from its top, of some reported paths.
pub fn select_knowing(all: Vec<Finding>, files: &[String], known: &HashMap<String, String>) -> Selected {
    let all: Vec<Finding> = all.into_iter().map(tidy).filter(|finding| !is_noise(finding)).collect();
    let mut resolved = paths::resolve(&all.iter().map(|finding| finding.path.as_str()).collect(), files);
    let changed: HashSet<&String> = files.iter().collect();
    for (reported, path) in known {
        if changed.contains(path) {
            resolved.insert(reported, path);
        } else {
            resolved.remove(reported.as_str());
        }
    }

    let (mut kept, mut elsewhere) = (Vec::new(), HashSet::new());
    for finding in &all {
        match resolved.get(finding.path.as_str()) {
            Some(&path) => kept.push(Finding { path: path.to_owned(), ..finding.clone() }),
            None => drop(elsewhere.insert((&finding.path, finding.line, &finding.message))),
        }
    }
    collection::sort(&mut kept);
    // One job's warning is another's error, and titles often name the job. The gravest stands for all.
    let mut seen = HashSet::new();
    kept.retain(|finding| seen.insert((finding.path.clone(), finding.line, finding.message.clone())));
    let over_limit = kept.len().saturating_sub(MAX_COMMENTS);
    kept.truncate(MAX_COMMENTS);
    Selected { kept, over_limit, elsewhere: elsewhere.len() }
}

/// GitHub files what it says of a job itself, such as its exit code, under `.github`.
fn is_noise(finding: &Finding) -> bool {
    matches!(finding.path.as_str(), "" | ".github") || finding.message.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::finding::Level;
    use crate::findings::example;

    #[test]
    fn noise_and_duplicates_are_dropped_and_other_files_counted() {
        let grave = Finding { level: Level::Error, title: Some("windows".into()), ..example("src/a.c", 1, "x") };
        let workflow = example(".github/workflows/a.yaml", 2, "y");
        let all = vec![
            example("/w/src/a.c", 1, "x\r\n"),
            Finding { path: r"src\a.c".into(), ..grave.clone() },
            workflow.clone(),
            example("src/a.c", 2, " \n"),
            example(".github", 88, "Process completed with exit code 1."),
            example("b.c", 1, "old"),
            example("b.c", 1, "old"),
        ];
        let selected = select(all, &["src/a.c".into(), workflow.path.clone()]);
        assert_eq!(selected, Selected { kept: vec![grave, workflow], over_limit: 0, elsewhere: 1 });
    }

    #[test]
    fn the_gravest_are_kept_in_whatever_order_they_come() {
        let mut random = fastrand::Rng::with_seed(13);
        let files = ["src/a.c".to_owned(), "a.c".to_owned()];
        for _ in 0..50 {
            let mut all = Vec::new();
            for line in 1..=random.u32(..150) {
                let level = random.choice([Level::Error, Level::Warning, Level::Notice]).unwrap();
                let finding = Finding { level, ..example(random.choice(["./src/a.c", "a.c"]).unwrap(), line, "x") };
                all.extend(vec![finding; random.usize(1..3)]);
            }
            let distinct: HashSet<Finding> = all.iter().cloned().collect();
            let selected = select(all.clone(), &files);
            let mut levels: Vec<Level> = distinct.iter().map(|finding| finding.level).collect();
            levels.sort();
            levels.truncate(50);
            assert_eq!(selected.kept.iter().map(|finding| finding.level).collect::<Vec<_>>(), levels);
            assert_eq!(selected.kept.len() + selected.over_limit, distinct.len());
            random.shuffle(&mut all);
            assert_eq!(select(all, &files), selected);
        }
    }
}
