//! From a pull request's commits to the patch sets that are to be pushed. No I/O.

use super::known::Known;
use super::link::hash;
use super::message::{Draft, Stamp};
use super::obstacle::Obstacle;
use crate::config::import::Shape;
use crate::domain::event::Revision;
use crate::gerrit::Status;

pub const MAX_SQUASHED: usize = 1000;
pub const MAX_CHANGES: usize = 50;

#[derive(Clone, Debug)]
pub struct Commit {
    pub id: Revision,
    pub tree: Revision,
    pub parents: Vec<Revision>,
    pub author: Signature,
    pub committed: i64,
    pub message: String,
}

#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub email: String,
    pub seconds: i64,
    /// Such as `+0100`.
    pub zone: String,
}

pub struct Wanted<'a> {
    /// Oldest first, and never empty.
    pub commits: &'a [Commit],
    pub shape: Shape,
    /// The title and description, if they are to be the message.
    pub text: Option<&'a str>,
    pub is_author_trusted: bool,
    pub trailers: &'a [String],
    pub url: &'a str,
    pub branch: &'a str,
    pub changes: &'a [Known],
    /// Those of the dropped changes.
    pub spent_ids: &'a [String],
    pub may_overwrite: bool,
}

/// One place in the chain, from the bottom up.
#[derive(Debug)]
pub enum Link<'a> {
    /// Gerrit has it already.
    Keep(&'a Known),
    Make(Box<NewCommit<'a>>),
}

#[derive(Debug)]
pub struct NewCommit<'a> {
    /// `None` for a new change.
    pub change: Option<&'a Known>,
    pub change_id: String,
    pub tree: &'a Revision,
    pub author: &'a Signature,
    /// It follows from the facts alone, so two imports at once make the same commit.
    pub committed: i64,
    pub message: String,
}

impl<'a> Link<'a> {
    pub fn as_new(&self) -> Option<&NewCommit<'a>> {
        if let Self::Make(new) = self { Some(new) } else { None }
    }
}

pub fn plan<'a>(wanted: &Wanted<'a>) -> Result<Vec<Link<'a>>, Obstacle> {
    let groups = groups(wanted)?;
    let paired = pair(&groups, wanted);
    let mut links: Vec<Link> = Vec::new();
    for (group, change) in groups.iter().zip(&paired) {
        let text = wanted.text.filter(|_| groups.len() == 1);
        let stamp = Stamp::new(group.last.id.clone(), text);
        let is_on_same_parent = |change: &Known| match links.last() {
            None => true,
            Some(Link::Keep(below)) => change.imported.parent.as_ref() == Some(&below.imported.revision),
            Some(Link::Make(_)) => false,
        };
        let is_same = |change: &Known| change.imported.stamp.as_ref().is_some_and(|it| it.agrees_with(&stamp));
        links.push(match change {
            Some(change) if is_same(change) && (!change.is_open() || is_on_same_parent(change)) => Link::Keep(change),
            Some(change) if change.status == Status::Merged => return Err(Obstacle::AlreadyMerged(change.number)),
            _ => Link::Make(Box::new(new_commit(group, change.filter(|it| it.is_open()), text, &stamp, wanted))),
        });
    }
    let is_kept =
        |change: &Known| links.iter().any(|link| matches!(link, Link::Keep(it) if it.number == change.number));
    let touched = wanted.changes.iter().filter(|change| change.is_open() && !is_kept(change));
    reviewers_work(touched, wanted.branch).filter(|_| !wanted.may_overwrite).map_or(Ok(links), Err)
}

/// What a reviewer has done to one of these changes, and an upload would undo.
pub fn reviewers_work<'a>(mut changes: impl Iterator<Item = &'a Known>, branch: &str) -> Option<Obstacle> {
    changes.find_map(|change| match &change.taken_by {
        Some(who) => Some(Obstacle::TakenOver { change: change.number, by: who.clone() }),
        None if change.is_moved && change.branch != branch => {
            Some(Obstacle::Moved { change: change.number, to: change.branch.clone() })
        }
        None => None,
    })
}

/// The commits that become one change.
struct Group<'a> {
    /// Those that say something: merges only if there is nothing else.
    written: Vec<&'a Commit>,
    first: &'a Commit,
    last: &'a Commit,
}

impl Group<'_> {
    fn has_subject_of(&self, change: &Known) -> bool {
        self.first.message.lines().next() == Some(&change.imported.subject)
    }

    fn has_date_of(&self, change: &Known) -> bool {
        self.first.author.seconds == change.imported.authored
    }
}

fn groups<'a>(wanted: &Wanted<'a>) -> Result<Vec<Group<'a>>, Obstacle> {
    let (commits, is_merge) = (wanted.commits, |commit: &Commit| commit.parents.len() > 1);
    let most = if wanted.shape == Shape::Squash { MAX_SQUASHED } else { MAX_CHANGES };
    let Some(last) = commits.last() else { return Err(Obstacle::Empty) };
    if commits.len() > most {
        return Err(Obstacle::TooManyCommits(most));
    }
    if wanted.shape == Shape::Squash {
        let mut written: Vec<_> = commits.iter().filter(|commit| !is_merge(commit)).collect();
        written.extend(written.is_empty().then_some(last));
        return Ok(vec![Group { first: written[0], written, last }]);
    }
    if commits.iter().any(is_merge) {
        return Err(Obstacle::HasMerges);
    }
    Ok(commits.iter().map(|commit| Group { written: vec![commit], first: commit, last: commit }).collect())
}

/// Each group's change. Rewriting a commit changes its id, but seldom both its subject and its author's date.
fn pair<'a>(groups: &[Group], wanted: &Wanted<'a>) -> Vec<Option<&'a Known>> {
    let tests: [fn(&Group, &Known) -> bool; 4] = [
        |group, change| change.imported.stamp.as_ref().is_some_and(|stamp| stamp.commit == group.last.id),
        |group, change| !change.is_abandoned() && group.has_subject_of(change) && group.has_date_of(change),
        |group, change| change.is_open() && group.has_subject_of(change),
        |group, change| change.is_open() && group.has_date_of(change),
    ];
    let mut free: Vec<&Known> = wanted.changes.iter().filter(|change| change.branch == wanted.branch).collect();
    let mut paired = vec![None; groups.len()];
    for is_alike in tests {
        for (group, place) in groups.iter().zip(&mut paired).filter(|(_, place)| place.is_none()) {
            *place = free.iter().position(|change| is_alike(group, change)).map(|index| free.remove(index));
        }
    }
    free.retain(|change| change.is_open());
    let mut unpaired: Vec<_> = paired.iter_mut().filter(|place| place.is_none()).collect();
    if let [only] = unpaired.as_mut_slice()
        && (free.len() == 1 || groups.len() == 1)
    {
        **only = free.first().copied();
    }
    paired
}

fn new_commit<'a>(
    group: &Group<'a>,
    change: Option<&'a Known>,
    text: Option<&str>,
    stamp: &Stamp,
    wanted: &Wanted,
) -> NewCommit<'a> {
    let change_id = change.map_or_else(|| new_change_id(&group.last.id, wanted), |change| change.change_id.clone());
    let messages: Vec<&str> = group.written.iter().map(|commit| commit.message.as_str()).collect();
    let mut authors = Vec::new();
    for Signature { name, email, .. } in group.written.iter().map(|commit| &commit.author) {
        let address = format!("<{email}>");
        if !authors.iter().any(|author: &String| author.ends_with(&address)) {
            authors.push(format!("{name} {address}"));
        }
    }
    let (texts, signed_in) = text.map_or((messages.clone(), Vec::new()), |text| (vec![text], messages));
    let (is_trusted, trailers) = (wanted.is_author_trusted, wanted.trailers.to_vec());
    let message = Draft { texts, signed_in, authors, is_trusted, trailers, stamp, change_id: &change_id }.write();
    // Gerrit refuses a commit that an earlier patch set had, as when a force-push is undone.
    let earlier_patchsets = change.map_or(0, |change| change.current.0.get());
    let committed = group.last.committed.saturating_add(earlier_patchsets.into());
    NewCommit { change, change_id, tree: &group.last.tree, author: &group.first.author, committed, message }
}

/// The same in every import of this commit, and never one that the contributor chose.
fn new_change_id(commit: &Revision, wanted: &Wanted) -> String {
    let is_spent = |id: &String| wanted.spent_ids.contains(id) || wanted.changes.iter().any(|it| it.change_id == *id);
    let id =
        |round: u32| format!("I{}", hash(&format!("{} {} {} {round}", wanted.url, wanted.branch, commit.as_str()), 40));
    (0..).map(id).find(|id| !is_spent(id)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With the subject and date of [`Known::sample`] of that number.
    fn commit(id: &str, subject: u32, authored: i64) -> Commit {
        let author = Signature { name: "Vi".into(), email: "vi@h".into(), seconds: authored, zone: "+0000".into() };
        let (id, tree) = (id.parse().unwrap(), "7777".parse().unwrap());
        Commit { id, tree, parents: Vec::new(), author, committed: 0, message: format!("Subject {subject}\n") }
    }

    fn planned(shape: Shape, commits: &[Commit], changes: &[Known]) -> Result<String, Obstacle> {
        let wanted = Wanted {
            commits,
            shape,
            text: None,
            is_author_trusted: true,
            trailers: &[],
            url: "u",
            branch: "main",
            changes,
            spent_ids: &[],
            may_overwrite: false,
        };
        let word = |link: &Link| match link {
            Link::Keep(change) => format!("keep {}", change.number),
            Link::Make(new) => new.change.map_or("new".into(), |change| format!("update {}", change.number)),
        };
        Ok(plan(&wanted)?.iter().map(word).collect::<Vec<_>>().join(", "))
    }

    #[test]
    fn rewritten_commits_find_their_changes_and_only_those_that_differ_are_pushed() {
        let changes = [Known::sample(1, "aaaa"), Known::sample(2, "bbbb"), Known::sample(3, "cccc")];
        let first = commit("aaaa", 1, 1);
        for (commits, expected) in [
            ([first.clone(), commit("bbbb", 2, 2), commit("dddd", 9, 9)], "keep 1, keep 2, update 3"),
            ([first.clone(), commit("dddd", 3, 3), commit("eeee", 2, 2)], "keep 1, update 3, update 2"),
            ([commit("dddd", 9, 9), commit("eeee", 8, 1), commit("ffff", 2, 7)], "update 3, update 1, update 2"),
            ([first, commit("dddd", 8, 8), commit("eeee", 9, 9)], "keep 1, new, new"),
        ] {
            assert_eq!(planned(Shape::Commits, &commits, &changes).unwrap(), expected);
        }
    }

    #[test]
    fn a_reviewers_patch_set_stops_only_what_would_replace_it() {
        let changes = [Known { taken_by: Some("Rev".into()), ..Known::sample(1, "aaaa") }];
        let commits = [commit("aaaa", 1, 1), commit("bbbb", 2, 2)];
        assert_eq!(planned(Shape::Commits, &commits, &changes).unwrap(), "keep 1, new");
        assert!(matches!(planned(Shape::Squash, &commits, &changes), Err(Obstacle::TakenOver { .. })));
    }

    #[test]
    fn a_merged_commit_is_built_on_but_never_rewritten() {
        let changes = [Known { status: Status::Merged, ..Known::sample(1, "aaaa") }, Known::sample(2, "bbbb")];
        let on_top = |first| planned(Shape::Commits, &[commit(first, 1, 1), commit("cccc", 2, 2)], &changes);
        assert_eq!(on_top("aaaa").unwrap(), "keep 1, update 2");
        assert!(matches!(on_top("dddd"), Err(Obstacle::AlreadyMerged(_))));
    }

    #[test]
    fn too_many_commits_are_refused() {
        let commits = vec![commit("aaaa", 1, 1); MAX_SQUASHED + 1];
        assert_eq!(planned(Shape::Squash, &commits, &[]), Err(Obstacle::TooManyCommits(1000)));
        assert_eq!(planned(Shape::Squash, &commits[1..], &[]).unwrap(), "new");
        assert_eq!(planned(Shape::Commits, &commits[..51], &[]), Err(Obstacle::TooManyCommits(50)));
    }
}
