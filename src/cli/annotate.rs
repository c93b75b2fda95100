//! `g2p annotate`

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::change::ChangeArg;
use super::output::{self, BAD, GOOD, WARN};
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::domain::event::{ChangeNumber, Patchset, Revision};
use crate::domain::finding::{Finding, Level};
use crate::findings::read::{self, Format, MAX_REPORT_BYTES};
use crate::findings::select_knowing;
use crate::gerrit::{Base, Detail, Gerrit};
use crate::http::Http;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::site::locate;
use crate::{text, text_file};

/// Post a compiler's or linter's findings on their lines, as one review
#[derive(clap::Args)]
#[command(after_help = "Examples:
  make 2>&1 | g2p annotate 12345 --dry-run
  g2p annotate 12345 results.sarif --patchset 3
  g2p annotate https://review.example.org/c/widget/+/12345 gl-code-quality-report.json")]
pub struct Args {
    /// The change's number, PROJECT~NUMBER, or link
    change: ChangeArg,
    /// Compiler-style lines, SARIF or GitLab's code-quality JSON [default: standard input]
    file: Option<PathBuf>,
    /// The patch set that was checked [default: the link's, else the current one]
    #[arg(long, value_name = "N")]
    patchset: Option<Patchset>,
    /// The kind of input [default: told from its first characters]
    #[arg(long)]
    format: Option<Format>,
    /// The top of the checkout that was checked [default: the Git checkout around this folder]
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Show what would be posted, and post nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// The patch set to comment on.
struct Target {
    /// The change's id in a URL.
    id: String,
    patchset: Patchset,
    commit: Revision,
    files: Vec<String>,
}

#[derive(Serialize)]
struct Outcome<'a> {
    change: ChangeNumber,
    patchset: Patchset,
    dry_run: bool,
    findings: Vec<&'a Finding>,
    already_there: usize,
    over_limit: usize,
    elsewhere: usize,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let (settings, http) = (Settings::read(&Ini::read_if_present(&paths.ini())?)?, Http::default());
    if settings.gerrit.account.is_none() && !args.dry_run {
        let hint = format!("set `username` and `password` under [gerrit] in {}", paths.ini().display());
        return Err(Problem::usage("posting findings needs a Gerrit account", hint));
    }
    let gerrit = locate(&http, &settings.gerrit, paths, args.change.link.as_ref())?;
    if let Some(account) = &settings.gerrit.account {
        // Only a loaded secret is masked, and this must happen before any text is cut short.
        account.password.load()?;
    }
    let all = read_report(&args)?;
    let known = paths_in_checkout(&all, args.root.as_deref())?;
    block_on(async {
        let target = target(&gerrit, &args).await?;
        let selected = select_knowing(all, &target.files, &known);
        let unposted = gerrit.unposted(&target.id, &target.commit, &selected).await?;
        if !args.dry_run {
            gerrit.post_unposted(&target.id, &target.commit, &unposted).await?;
        }
        let outcome = Outcome {
            change: args.change.number,
            patchset: target.patchset,
            dry_run: args.dry_run,
            findings: unposted.findings,
            already_there: unposted.already_there,
            over_limit: unposted.over_limit,
            elsewhere: selected.elsewhere,
        };
        if args.json {
            output::json(&outcome);
        } else {
            show(&outcome);
        }
        Ok(Exit::Done)
    })
}

async fn target(gerrit: &Gerrit<'_>, args: &Args) -> Result<Target, Problem> {
    let change = args.change.in_gerrit(gerrit, &[Detail::AllRevisions]).await?;
    let wanted = args.patchset.or(args.change.patchset());
    let patchsets = change.revisions.iter().map(|(commit, info)| (info.patchset, commit));
    let matching = patchsets.filter(|(patchset, _)| wanted.is_none_or(|wanted| wanted == *patchset));
    let Some((patchset, commit)) = matching.max_by_key(|(patchset, _)| *patchset) else {
        let message = format!("change {} has no patch set {}", args.change, wanted.unwrap_or(Patchset::FIRST));
        return Err(Problem::usage(message, "name the patch set that was checked, or none for the current one"));
    };
    Ok(Target {
        files: gerrit.files(&change, commit, Base::AutoMerge).await?,
        id: change.rest_id.clone(),
        patchset,
        commit: commit.clone(),
    })
}

fn read_report(args: &Args) -> Result<Vec<Finding>, Problem> {
    let (name, source): (&Path, Box<dyn Read>) = match args.file.as_deref().filter(|file| *file != "-") {
        Some(file) => (file, Box::new(File::open(file).map_err(|error| text_file::unreadable(file, &error))?)),
        None if args.file.is_none() && io::stdin().is_terminal() => {
            return Err(Problem::usage("there is no report to read", "name a file, or pipe a tool's output in"));
        }
        None => (Path::new("standard input"), Box::new(io::stdin())),
    };
    let mut bytes = Vec::new();
    source
        .take(MAX_REPORT_BYTES as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| text_file::unreadable(name, &error))?;
    let all = read::report(&bytes, &name.to_string_lossy(), args.format)?;
    let is_guessed = !bytes.contains(&0) && str::from_utf8(&bytes).is_err();
    if is_guessed && all.iter().any(|finding| !finding.message.is_ascii() || !finding.path.is_ascii()) {
        let name = text::one_line(&name.to_string_lossy());
        let warning = format!("{name} is not all UTF-8, so Windows-1252 is assumed; if that is wrong, use iconv first");
        let _ = writeln!(anstream::stderr(), "{WARN}warning:{WARN:#} {warning}");
    }
    Ok(all)
}

/// For each reported path that names a file on this machine: its path from the top of the checkout, or its absolute
/// path if it lies outside.
fn paths_in_checkout(all: &[Finding], root: Option<&Path>) -> Result<HashMap<String, String>, Problem> {
    let root = match root {
        Some(root) => root.canonicalize().ok().filter(|root| root.is_dir()).ok_or_else(|| {
            Problem::usage(format!("`--root {}` is no folder", root.display()), "name the top of the checkout")
        })?,
        None => {
            let here = Path::new(".").canonicalize().unwrap_or_default();
            let Some(top) = here.ancestors().find(|folder| folder.join(".git").exists()) else {
                return Ok(HashMap::new());
            };
            top.to_owned()
        }
    };
    let reported: HashSet<&String> = all.iter().map(|finding| &finding.path).collect();
    let mut known = HashMap::new();
    for path in reported {
        // Tools count from where they ran or from the top. If both give a file, the nearer is meant.
        if let Some(file) = real_file(Path::new(path)).or_else(|| real_file(&root.join(path))) {
            known.insert(path.clone(), file.strip_prefix(&root).unwrap_or(&file).to_string_lossy().into_owned());
        }
    }
    Ok(known)
}

fn real_file(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok().filter(|file| file.is_file())
}

fn show(outcome: &Outcome) {
    for finding in &outcome.findings {
        let (style, level) = match finding.level {
            Level::Error => (BAD, "error  "),
            Level::Warning => (WARN, "warning"),
            Level::Notice => (GOOD, "notice "),
        };
        let line = finding.line.map(|line| format!(":{line}")).unwrap_or_default();
        let title = finding.title.as_ref().map(|title| format!("{title}: ")).unwrap_or_default();
        let first_line = finding.message.lines().next().unwrap_or_default();
        output::tagged(style, level, format!("{}{line}: {title}{first_line}", finding.path));
    }
    let verb = if outcome.dry_run { "Would post" } else { "Posted" };
    let count = match outcome.findings.len() {
        0 => "nothing".to_owned(),
        1 => "1 finding".to_owned(),
        many => format!("{many} findings"),
    };
    output::line(format!("{verb} {count} on change {}, patch set {}.", outcome.change, outcome.patchset));
    let left_out = [
        (outcome.already_there, "Already there"),
        (outcome.over_limit, "Not shown for lack of room"),
        (outcome.elsewhere, "Not matched to a file of the patch set"),
    ];
    for (count, why) in left_out.iter().filter(|(count, _)| *count > 0) {
        output::line(format!("{why}: {count}."));
    }
    if outcome.findings.is_empty() && left_out.iter().all(|(count, _)| *count == 0) {
        output::line("The input holds no findings. Compilers print theirs on standard error, which `2>&1` passes on.");
    }
}
