//! What lies where Gerrit looks for a hook. It is read, never run.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::{env, fmt};

use nix::unistd::{AccessFlags, access};

use super::script::programs_called;
use super::wrapper::Wrapper;
use crate::domain::event::Hook;

/// Enough for any script that we could recognise.
const HEAD_BYTES: u64 = 64 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HookState {
    /// Our program for this event, with `g2p` beside it.
    Ours,
    /// The wrapper, which runs our program and the site's own hook.
    Chained,
    /// A script of the site's own that calls our program.
    CalledByScript,
    Missing,
    /// A script of the Python package, or a link to one.
    Python,
    /// A link to this path, or a wrapper that runs it, and nothing is there.
    Dangling(PathBuf),
    NotExecutable,
    /// The site's own hook, alone.
    Own,
    /// A program of ours that cannot work here: it is for another event, or has no `g2p` beside it.
    Misplaced,
    /// A folder, or something that cannot be read; with the reason.
    Unusable(String),
}

impl HookState {
    pub fn runs_ours(&self) -> bool {
        matches!(self, Self::Ours | Self::Chained | Self::CalledByScript)
    }
}

/// Completes "PATH is …".
impl fmt::Display for HookState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ours => f.write_str("our hook"),
            Self::Chained => f.write_str("our hook, chained with the site's own"),
            Self::CalledByScript => f.write_str("a script of the site's that calls our hook"),
            Self::Missing => f.write_str("missing"),
            Self::Python => f.write_str("the Python package's hook"),
            Self::Dangling(target) => write!(f, "pointing at {}, which does not exist", target.display()),
            Self::NotExecutable => f.write_str("not executable"),
            Self::Own => f.write_str("the site's own hook"),
            Self::Misplaced => f.write_str("a program of ours that is for another event or has no g2p beside it"),
            Self::Unusable(why) => write!(f, "unusable: {why}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Form {
    Nothing,
    /// With its target as written.
    Link(PathBuf),
    Wrapper(Wrapper),
    File,
}

#[derive(Clone, Debug)]
pub struct ExistingHook {
    pub state: HookState,
    pub form: Form,
    /// Its text suggests that it starts the Python package or our hook itself.
    pub may_dispatch: bool,
}

impl ExistingHook {
    pub fn at(path: &Path, hook: Hook) -> Self {
        let link = fs::read_link(path).ok();
        let (state, wrapper, may_dispatch) = match head(path) {
            Ok(head) => {
                let wrapper = Wrapper::parse(&head);
                (state_of(path, hook, &head, wrapper.as_ref()), wrapper, may_dispatch(&head, hook))
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                (link.clone().map_or(HookState::Missing, HookState::Dangling), None, false)
            }
            Err(error) => (HookState::Unusable(error.to_string()), None, false),
        };
        let form = match (link, wrapper) {
            (Some(target), _) => Form::Link(target),
            (None, Some(wrapper)) => Form::Wrapper(wrapper),
            (None, None) if state == HookState::Missing => Form::Nothing,
            (None, None) => Form::File,
        };
        Self { state, form, may_dispatch }
    }

    /// Whether this is a link or an unedited wrapper of ours, which can be dropped with nothing lost.
    /// `folders` are where our programs have been, for links that dangle by now.
    pub fn is_disposable(&self, folders: &[PathBuf]) -> bool {
        match &self.form {
            Form::Wrapper(wrapper) => !wrapper.edited,
            Form::Link(target) => match self.state {
                HookState::Ours | HookState::Misplaced => true,
                HookState::Dangling(_) => folders.iter().any(|folder| target.parent() == Some(folder)),
                _ => false,
            },
            Form::Nothing | Form::File => false,
        }
    }
}

fn head(path: &Path) -> io::Result<String> {
    // Opening a named pipe would wait for a writer.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(HEAD_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn state_of(path: &Path, hook: Hook, head: &str, wrapper: Option<&Wrapper>) -> HookState {
    if is_python_entry_point(head) {
        return HookState::Python;
    }
    if !is_executable(path) {
        return HookState::NotExecutable;
    }
    match wrapper {
        Some(Wrapper { program, .. }) if !program.exists() => HookState::Dangling(program.clone()),
        Some(_) => HookState::Chained,
        None if head.contains('\0') => state_of_binary(path, hook),
        None if programs_called(hook.name(), head).iter().any(|it| is_our_program(it, hook)) => {
            HookState::CalledByScript
        }
        None => HookState::Own,
    }
}

fn is_our_program(path: &Path, hook: Hook) -> bool {
    is_executable(path)
        && head(path).is_ok_and(|head| head.contains('\0'))
        && state_of_binary(path, hook) == HookState::Ours
}

fn state_of_binary(path: &Path, hook: Hook) -> HookState {
    let real = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let named = Hook::ALL.into_iter().find(|hook| real.ends_with(hook.name()));
    let is_copy = || env::current_exe().is_ok_and(|g2p| same_content(&real, &g2p.with_file_name(hook.name())));
    match named.filter(|_| real.with_file_name("g2p").is_file()) {
        Some(named) if named == hook => HookState::Ours,
        Some(_) => HookState::Misplaced,
        None if is_copy() => HookState::Misplaced,
        None => HookState::Own,
    }
}

/// Whether this is only what pip or uv writes to start the package. A script that does more is the site's own.
fn is_python_entry_point(text: &str) -> bool {
    const IMPORT: &str = "from gerrit_to_platform.";
    const WHOLE: [&str; 5] = ["", "import re", "import sys", "sys.exit(app())", "' '''"];
    const STARTS: [&str; 7] =
        [IMPORT, "#", "if __name__", "sys.argv[0]", "if sys.argv[0]", "elif sys.argv[0]", "'''exec'"];
    let is_boilerplate = |line: &str| WHOLE.contains(&line) || STARTS.iter().any(|start| line.starts_with(start));
    text.contains(IMPORT) && text.lines().map(str::trim).all(is_boilerplate)
}

fn may_dispatch(text: &str, hook: Hook) -> bool {
    ["gerrit_to_platform", "gerrit-to-platform", &format!("bin/{hook}")].iter().any(|sign| text.contains(sign))
}

pub fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

pub fn same_content(one: &Path, other: &Path) -> bool {
    let size = |path: &Path| fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| file.len());
    size(one).is_some_and(|bytes| size(other) == Some(bytes))
        && matches!((fs::read(one), fs::read(other)), (Ok(one), Ok(other)) if one == other)
}
