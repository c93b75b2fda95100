//! What we write on a temporary pull request. The change's text reaches the templates already harmless there.

use std::path::Path;

use minijinja::value::Serde;
use serde::Serialize;

use super::markdown::{code, inert, link};
use super::{MAX_MESSAGE_BYTES, environment, template_fault};
use crate::config::settings::ReportSettings;
use crate::domain::attempt::Attempt;
use crate::domain::event::Notice;
use crate::problem::Problem;
use crate::secret::scrub;
use crate::text::{excerpt, one_line};
use crate::text_file;

type Template = (&'static str, &'static str);

const TITLE: Template = ("pull_request_title.txt", include_str!("templates/pull_request_title.txt"));
const BODY: Template = ("pull_request_body.md", include_str!("templates/pull_request_body.md"));
const CLOSE: Template = ("pull_request_close.md", include_str!("templates/pull_request_close.md"));
pub(super) const TEMPLATES: [Template; 3] = [TITLE, BODY, CLOSE];
/// GitLab's limit, and one below GitHub's.
const MAX_TITLE_LETTERS: usize = 255;

#[derive(Default, Serialize)]
struct Context {
    change: Option<u32>,
    patchset: Option<u32>,
    commit: String,
    url: Option<String>,
    project: String,
    branch: String,
    subject: Option<String>,
    state: Option<&'static str>,
    reason: Option<String>,
}

pub struct Wording<'a> {
    folder: Option<&'a Path>,
    notice: &'a Notice,
    /// Why the site's own templates could not be used.
    complaints: Vec<Problem>,
}

impl<'a> Wording<'a> {
    pub fn new(settings: &'a ReportSettings, notice: &'a Notice) -> Self {
        Self { folder: settings.templates.as_deref(), notice, complaints: Vec::new() }
    }

    pub fn title_and_body(&mut self, subject: &str) -> (String, String) {
        let context = |safe: fn(&str) -> String| Context {
            subject: Some(subject).filter(|subject| !subject.is_empty()).map(safe),
            ..context(self.notice, safe)
        };
        let (for_title, for_body) = (context(plain), context(quoted));
        let mut title = self.render(TITLE, &for_title);
        if title.is_empty() {
            title = render(TITLE.0.as_ref(), TITLE.1, &for_title).unwrap_or_default();
        }
        let title = title.split_whitespace().collect::<Vec<_>>().join(" ");
        (excerpt(&title, MAX_TITLE_LETTERS), self.render(BODY, &for_body))
    }

    /// Empty if the site wants none.
    pub fn closing_comment(&mut self, attempt: &Attempt) -> String {
        let reason = attempt.unwanted.as_deref().map(quoted);
        self.render(CLOSE, &Context { state: Some(attempt.state_name()), reason, ..context(self.notice, quoted) })
    }

    pub fn complaints(&self) -> impl Iterator<Item = String> {
        self.complaints.iter().map(|problem| format!("using the built-in text: {problem}"))
    }

    fn render(&mut self, (name, built_in): Template, context: &Context) -> String {
        if let Some(file) = self.folder.map(|folder| folder.join(name)).filter(|file| file.exists()) {
            match text_file::read(&file).and_then(|source| render(&file, &source, context)) {
                Ok(text) => return text,
                Err(problem) => self.complaints.push(problem),
            }
        }
        render(name.as_ref(), built_in, context).unwrap_or_default()
    }
}

fn context(notice: &Notice, safe: fn(&str) -> String) -> Context {
    Context {
        change: notice.number.map(|number| number.0.get()),
        patchset: notice.patchset.map(|patchset| patchset.0.get()),
        commit: notice.revision.as_str().to_owned(),
        url: notice.url.as_deref().and_then(link),
        project: safe(&notice.project),
        branch: safe(&notice.branch),
        ..Context::default()
    }
}

fn plain(text: &str) -> String {
    inert(&excerpt(&one_line(&scrub(text)), 200))
}

fn quoted(text: &str) -> String {
    code(&plain(text))
}

fn render(file: &Path, source: &str, context: &Context) -> Result<String, Problem> {
    let text = environment().render_str(source, Serde(context)).map_err(|error| template_fault(file, &error))?;
    let text = scrub(text.trim());
    Ok(text[..text.floor_char_boundary(MAX_MESSAGE_BYTES)].to_owned())
}
