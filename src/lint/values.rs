//! What `inputs.NAME` and `env.NAME` stand for at one place, in terms of the inputs that Gerrit's event sends.

use std::collections::HashMap;
use std::rc::Rc;

use super::expression::{self, Piece};
use super::workflow::entries;
use super::yaml::Node;
use crate::domain::inputs::{GERRIT_COMMENT, NINE, TARGET_REPO};

/// The contexts that hold every input of the run.
pub const ALL_INPUTS: [&str; 4] = ["inputs", "github", "github.event", "github.event.inputs"];
/// A value beyond these is summarised, or each call could double it.
const MAX_PIECES: usize = 16;
const MAX_BYTES: usize = 256;

/// By lower-case name.
type Table = HashMap<String, Vec<Piece>>;

#[derive(Clone, Default)]
pub struct Values {
    /// None in the workflow that was started, whose inputs are the run's own.
    inputs: Option<Rc<Arguments>>,
    env: Option<Rc<Env>>,
}

struct Arguments {
    each: Table,
    together: Vec<Piece>,
}

struct Env {
    own: Table,
    outer: Option<Rc<Env>>,
}

impl Values {
    /// The text and the values in it, in order.
    pub fn pieces(&self, text: &str) -> Vec<Piece> {
        expression::pieces(text, self)
    }

    /// Adds the `env` of a workflow, job or step.
    pub fn inside(&self, owner: &Node) -> Self {
        let own: Table = entries(Some(owner), "env").iter().map(|(name, value)| self.entry(name, value)).collect();
        let env = if own.is_empty() { self.env.clone() } else { Some(Rc::new(Env { own, outer: self.env.clone() })) };
        Self { inputs: self.inputs.clone(), env }
    }

    /// The values in a file that `call` uses, and which declares these inputs.
    pub fn passed_by(&self, call: &Node, declared: &[(Node, Node)]) -> Self {
        let defaults = declared.iter().filter_map(|(name, input)| Some(self.entry(name, input.get("default")?)));
        let given = entries(Some(call), "with").iter().map(|(name, value)| self.entry(name, value));
        let each: Table = defaults.chain(given).collect();
        let together = summary(each.values().flatten());
        Self { inputs: Some(Rc::new(Arguments { each, together })), env: self.env.clone() }
    }

    pub fn without_env(self) -> Self {
        Self { env: None, ..self }
    }

    /// `path` is in lower case, such as `github.workflow`.
    pub fn look_up(&self, path: String) -> Vec<Piece> {
        let of_run = |name: &str| match name {
            "*" | "?" => vec![Piece::Context("inputs".to_owned())],
            _ => vec![Piece::Input(name.to_uppercase())],
        };
        if let Some(name) = path.strip_prefix("github.event.inputs.") {
            return of_run(name);
        }
        let (context, name) = path.split_once('.').unwrap_or((&path, "*"));
        match (context, &self.inputs) {
            ("inputs", None) => of_run(name),
            ("inputs", Some(inputs)) if matches!(name, "*" | "?") => inputs.together.clone(),
            ("inputs", Some(inputs)) => inputs.each.get(name).cloned().unwrap_or_default(),
            ("env", _) => self.variable(name).cloned().unwrap_or_else(|| vec![Piece::Context(path.clone())]),
            _ => vec![Piece::Context(path.clone())],
        }
    }

    fn variable(&self, name: &str) -> Option<&Vec<Piece>> {
        std::iter::successors(self.env.as_deref(), |env| env.outer.as_deref()).find_map(|env| env.own.get(name))
    }

    fn entry(&self, name: &Node, value: &Node) -> (String, Vec<Piece>) {
        let pieces = self.pieces(value.text());
        let bytes: usize = pieces.iter().map(|piece| piece.as_str().len()).sum();
        let is_small = pieces.len() <= MAX_PIECES && bytes <= MAX_BYTES;
        (name.text().to_lowercase(), if is_small { pieces } else { summary(&pieces) })
    }
}

/// Something unknown, followed by each of Gerrit's inputs that is among the pieces.
fn summary<'a>(pieces: impl IntoIterator<Item = &'a Piece>) -> Vec<Piece> {
    let is_gerrits = |piece: &&Piece| {
        piece.is_input(&NINE) || piece.is_input(&[GERRIT_COMMENT, TARGET_REPO]) || piece.is_context(&ALL_INPUTS)
    };
    let mut kept = vec![Piece::Context("?".to_owned())];
    for piece in pieces.into_iter().filter(is_gerrits) {
        if !kept.contains(piece) {
            kept.push(piece.clone());
        }
    }
    kept
}
