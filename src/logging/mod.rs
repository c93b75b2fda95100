//! Log lines, on standard error and in files. Nothing that goes wrong here fails the program.
//!
//! An event's `logger` field names its logger below `gerrit_to_platform`; a span's `cid` field is the correlation id.

pub mod settings;

use std::fmt;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::json;
use settings::{DEBUG, ERROR, INFO, LogSettings, Severity, WARNING};
use tracing::field::{Field, Visit};
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber, span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::clock;
use crate::config::ini::Ini;
use crate::secret::scrub;
use crate::text::{excerpt, one_line};

const ROOT: &str = "gerrit_to_platform";
/// The worker's log and its one predecessor each stay under this.
const MAX_WORKER_LOG_BYTES: u64 = 5 << 20;

struct Sinks {
    settings: LogSettings,
    worker_log: Option<PathBuf>,
    has_written: bool,
}

static SINKS: Mutex<Option<Sinks>> = Mutex::new(None);

fn sinks() -> MutexGuard<'static, Option<Sinks>> {
    SINKS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts logging, or takes new settings.
pub fn configure(ini: &Ini) {
    let mut settings = LogSettings::read(ini);
    let complaints = std::mem::take(&mut settings.complaints);
    let mut all = sinks();
    let (worker_log, has_written) = all.take().map(|old| (old.worker_log, old.has_written)).unwrap_or_default();
    *all = Some(Sinks { settings, worker_log, has_written });
    drop(all);
    if !tracing::dispatcher::has_been_set() {
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Lines));
    }
    complaints.iter().for_each(|complaint| tracing::warn!(logger = "config", "{complaint}"));
}

/// Whether a program that only has debug lines would write any, or complain of these settings.
pub fn has_anything_to_say(ini: &Ini) -> bool {
    let settings = LogSettings::read(ini);
    settings.lowest() <= DEBUG || !settings.complaints.is_empty()
}

/// From now on, everything from `info` up also goes to this size-bounded file.
pub fn keep_worker_log(file: PathBuf) {
    if let Some(sinks) = sinks().as_mut() {
        sinks.worker_log = Some(file);
    }
}

/// The id for a new event: the caller's, if `correlation_id_env` names one.
pub fn correlation_id() -> String {
    let inherited = sinks().as_ref().and_then(|sinks| std::env::var(sinks.settings.correlation_id_env.as_ref()?).ok());
    let fresh = || format!("{:08x}", fastrand::u32(..) ^ std::process::id().rotate_left(16));
    inherited.filter(|id| !id.is_empty()).map_or_else(fresh, |id| excerpt(&one_line(&id), 100))
}

pub fn shows_request_bodies() -> bool {
    sinks().as_ref().is_some_and(|sinks| sinks.settings.shows_request_bodies)
}

/// Whether such a line reaches standard error.
pub fn shows(logger: &str, severity: Severity) -> bool {
    sinks().as_ref().is_some_and(|sinks| severity >= sinks.settings.threshold(&format!("{ROOT}.{logger}")))
}

#[derive(Clone, Default)]
struct Fields {
    message: String,
    logger: Option<String>,
    cid: Option<String>,
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "logger" => self.logger = Some(value.to_owned()),
            "cid" => self.cid = Some(value.to_owned()),
            _ => self.message.push_str(value),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

fn severity(metadata: &Metadata) -> Severity {
    match *metadata.level() {
        Level::ERROR => ERROR,
        Level::WARN => WARNING,
        Level::INFO => INFO,
        _ => DEBUG,
    }
}

struct Lines;

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Lines {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        // Libraries' own lines may hold headers.
        if metadata.target().starts_with(ROOT) { Interest::sometimes() } else { Interest::never() }
    }

    fn enabled(&self, metadata: &Metadata, _: Context<S>) -> bool {
        let is_wanted =
            || severity(metadata) >= INFO || sinks().as_ref().is_some_and(|sinks| sinks.settings.lowest() <= DEBUG);
        metadata.target().starts_with(ROOT) && is_wanted()
    }

    fn on_new_span(&self, attributes: &span::Attributes, id: &span::Id, context: Context<S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(fields);
        }
    }

    fn on_event(&self, event: &Event, context: Context<S>) {
        let inherited = context.event_span(event).and_then(|span| span.extensions().get::<Fields>().cloned());
        let mut fields = inherited.unwrap_or_default();
        event.record(&mut fields);
        let module = event.metadata().target().rsplit("::").next().unwrap_or_default();
        let logger = format!("{ROOT}.{}", fields.logger.as_deref().unwrap_or(module));
        if let Some(sinks) = sinks().as_mut() {
            sinks.write(severity(event.metadata()), &logger, fields.cid.as_deref().unwrap_or("-"), &fields.message);
        }
    }
}

impl Sinks {
    fn write(&mut self, severity: Severity, logger: &str, cid: &str, message: &str) {
        let is_wanted = severity >= self.settings.threshold(logger);
        let worker_log = self.worker_log.as_ref().filter(|_| is_wanted || severity >= INFO);
        if !is_wanted && worker_log.is_none() {
            return;
        }
        let (ts, level, message) = (clock::wall().to_string(), settings::name(severity), one_line(&scrub(message)));
        let line = if self.settings.json {
            let fields = json!({"ts": ts, "level": level, "cid": cid, "logger": logger, "message": message, "schema_version": "1"});
            format!("{fields}\n")
        } else {
            format!("{ts} [{level:<5}] [cid={cid}] {logger}: {message}\n")
        };
        if let Some(file) = worker_log {
            if file.metadata().is_ok_and(|meta| meta.len() + line.len() as u64 > MAX_WORKER_LOG_BYTES) {
                let _ = fs::rename(file, file.with_extension("log.1"));
            }
            let _ = open(file, 0o600).and_then(|mut file| file.write_all(line.as_bytes()));
        }
        if is_wanted {
            let _ = io::stderr().write_all(line.as_bytes());
            self.write_own_file(&line);
        }
    }

    /// Opened for each line, so that it can be rotated from outside.
    fn write_own_file(&mut self, line: &str) {
        let Some(path) = &self.settings.file else { return };
        let is_first = !std::mem::replace(&mut self.has_written, true);
        let write = || {
            path.parent().filter(|_| is_first).map_or(Ok(()), fs::create_dir_all)?;
            let mut file = open(path, 0o644)?;
            if is_first && self.settings.overwrite {
                file.set_len(0)?;
            }
            file.write_all(line.as_bytes())
        };
        if let (Err(error), true) = (write(), is_first) {
            let _ = writeln!(
                io::stderr(),
                "cannot write the log file {}: {error}; check `file` under [logging]",
                path.display()
            );
        }
    }
}

fn open(path: &Path, mode: u32) -> io::Result<File> {
    // A pipe that nobody reads must not hold a hook.
    OpenOptions::new().create(true).append(true).mode(mode).custom_flags(nix::libc::O_NONBLOCK).open(path)
}
