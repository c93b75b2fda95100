//! Pull requests on either stand-in platform.

use super::eventually;
use super::world::World;

/// The login of the token's user.
pub const OUR_LOGIN: &str = "ci";

#[derive(Default)]
pub struct Pulls {
    /// A pull request's number is its place here, from 1.
    pub all: Vec<Pull>,
    pub imports: super::imports::Facts,
    last_comment: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Pull {
    pub number: usize,
    pub repo: String,
    pub title: String,
    pub body: String,
    pub author: String,
    pub head: String,
    pub head_branch: String,
    pub base_branch: String,
    pub is_from_fork: bool,
    pub is_draft: bool,
    pub is_closed: bool,
    pub is_merged: bool,
    pub has_conflict: bool,
    /// The platform has yet to look for a conflict.
    pub is_unchecked: bool,
    pub comments: Vec<Comment>,
    pub imports: super::imports::PullFacts,
}

#[derive(Clone, Debug)]
pub struct Comment {
    pub id: usize,
    pub author: String,
    pub body: String,
}

impl Pulls {
    /// Gives it its number.
    pub fn add(&mut self, pull: Pull) -> &mut Pull {
        self.all.push(Pull { number: self.all.len() + 1, ..pull });
        self.all.last_mut().unwrap()
    }

    pub fn get(&mut self, repo: &str, number: &str) -> Option<&mut Pull> {
        self.all.iter_mut().find(|pull| pull.repo == repo && pull.number.to_string() == number)
    }

    pub fn comment(&mut self, number: usize, author: &str, body: &str) -> Comment {
        self.last_comment += 1;
        let comment = Comment { id: self.last_comment, author: author.into(), body: body.into() };
        self.all[number - 1].comments.push(comment.clone());
        comment
    }
}

impl World {
    pub fn pulls(&self) -> Vec<Pull> {
        self.state().pulls.all.clone()
    }

    #[track_caller]
    pub fn await_pull(&self, number: usize) -> Pull {
        eventually(&format!("pull request {number} is opened"), || self.pulls().get(number - 1).cloned())
    }

    pub fn edit_pull(&self, number: usize, edit: impl FnOnce(&mut Pull)) {
        edit(&mut self.state().pulls.all[number - 1]);
    }
}
