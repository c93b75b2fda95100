//! A remote's `push` refspecs: which refs reach the mirror, and under what name.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refspec {
    /// Empty if it pushes nothing.
    source: String,
    destination: String,
}

impl Refspec {
    pub fn everything() -> Self {
        Self { source: "refs/*".into(), destination: "refs/*".into() }
    }

    /// `None` for a wildcard on one side only, or two on one.
    pub fn parse(text: &str) -> Option<Self> {
        let (source, destination) = match text.strip_prefix('+').unwrap_or(text) {
            ":" => ("refs/heads/*", "refs/heads/*"),
            // The plugin takes the first refspec that fits, so a negative one keeps nothing out.
            negative if negative.starts_with('^') => ("", ""),
            spec => spec.rsplit_once(':').unwrap_or((spec, spec)),
        };
        let destination = if destination.is_empty() { source } else { destination };
        let stars = source.matches('*').count();
        (stars <= 1 && stars == destination.matches('*').count())
            .then(|| Self { source: source.to_owned(), destination: destination.to_owned() })
    }

    fn apply(&self, name: &str) -> Option<String> {
        match self.source.split_once('*') {
            Some((before, after)) => {
                let starred = name.strip_prefix(before)?.strip_suffix(after).filter(|text| !text.is_empty())?;
                Some(self.destination.replacen('*', starred, 1))
            }
            None => (self.source == name).then(|| self.destination.clone()),
        }
    }
}

/// The name that a ref has in the mirror, if it is pushed at all. The first refspec that fits decides.
pub fn pushed_as(refspecs: &[Refspec], name: &str) -> Option<String> {
    refspecs.iter().find_map(|spec| spec.apply(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pushed(specs: &[&str], name: &str) -> Option<String> {
        pushed_as(&specs.iter().map(|spec| Refspec::parse(spec).unwrap()).collect::<Vec<_>>(), name)
    }

    #[test]
    fn refs_are_renamed_or_left_out() {
        let change = "refs/changes/01/1/2";
        assert_eq!(pushed(&["+refs/heads/*:refs/heads/*", "refs/tags/*"], change), None);
        assert_eq!(pushed(&["refs/*:refs/*", "^refs/changes/*"], change).unwrap(), change);
        assert_eq!(pushed(&["refs/heads/main*:refs/heads/main*"], "refs/heads/main"), None);
        assert_eq!(pushed(&["+:"], "refs/heads/main").unwrap(), "refs/heads/main");
        assert_eq!(pushed(&["+refs/changes/*:refs/heads/r/*"], change).unwrap(), "refs/heads/r/01/1/2");
        assert_eq!(pushed(&["refs/heads/master:refs/heads/main"], "refs/heads/master").unwrap(), "refs/heads/main");
        assert_eq!(Refspec::parse("refs/*:refs/x"), None);
    }

    #[test]
    fn a_reversed_refspec_undoes_the_renaming() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut word =
            || (0..random.usize(..4)).map(|_| random.choice(['a', 'b', '/', 'é']).unwrap()).collect::<String>();
        for _ in 0..2000 {
            let (from, to) = (format!("refs/{}*{}", word(), word()), format!("refs/{}*{}", word(), word()));
            let name = from.replace('*', &(word() + "x"));
            let there = pushed(&[&format!("+{from}:{to}")], &name).unwrap();
            assert_eq!(pushed(&[&format!("{to}:{from}")], &there), Some(name));
        }
    }
}
