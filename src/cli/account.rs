//! `g2p account`.

use std::io::{self, IsTerminal, Read};

use super::install::conclude;
use super::output;
use crate::config::paths::Paths;
use crate::config::secret_source::SecretSource;
use crate::config::settings::Account;
use crate::http::Http;
use crate::problem::{Exit, Problem};
use crate::queue::executor::block_on;
use crate::secret::Secret;
use crate::site::account::{Job, Wanted, find_gerrit};
use crate::text;

const EXAMPLES: &str = "\
Examples:
  g2p account --admin alice --dry-run
  g2p account --admin alice --username ci < alices-token";

const MAX_PASSWORD_BYTES: u64 = 64 << 10;

/// Create the Gerrit account that reports and votes, with its token and rights
///
/// It asks for the administrator's token or HTTP password, or reads that from standard input, and keeps it nowhere.
/// The account joins Service Users, the label is added if All-Projects lacks it, and the ini file is told of both.
/// Run it as often as you like: whatever works already stays.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The username of a Gerrit administrator
    #[arg(long, value_name = "USER")]
    admin: String,
    /// The account to create [default: the ini file's, else g2p]
    #[arg(long, value_name = "NAME")]
    username: Option<String>,
    /// The label to vote on [default: the ini file's, else Verified]
    #[arg(long, value_name = "NAME")]
    label: Option<String>,
    /// An address to give the account, which it needs for importing pull requests
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// Show what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let (wanted, http) = (Wanted::read(paths, args.username, args.label, args.email)?, Http::default());
    let gerrit = find_gerrit(&http, &wanted, paths)?;
    let admin = Account { password: SecretSource::Inline(password_of(&args.admin)?), username: args.admin };
    block_on(async {
        let job = Job::look(gerrit, &admin, &wanted).await?;
        let steps = job.steps()?;
        for step in &steps {
            if !args.dry_run {
                job.carry_out(step).await.map_err(|problem| Problem {
                    message: format!("cannot {} {step}: {}", step.verb(), problem.message),
                    ..problem
                })?;
            }
            output::tagged(output::GOOD, &format!("{:8}", step.verb()), step.to_string());
        }
        conclude(steps.iter().any(|step| step.changes_anything()), args.dry_run, Some("run `g2p doctor`"));
        Ok(Exit::Done)
    })
}

fn password_of(admin: &str) -> Result<Secret, Problem> {
    const HINT: &str = "type it when asked, or give it alone on standard input";
    let given = if io::stdin().is_terminal() {
        rpassword::prompt_password(format!("Token or HTTP password of {}: ", text::one_line(admin)))
    } else {
        let mut bytes = Vec::new();
        io::stdin().take(MAX_PASSWORD_BYTES).read_to_end(&mut bytes).map(|_| text::decode(&bytes))
    };
    let given = given.map_err(|error| Problem::usage(format!("cannot read the password: {error}"), HINT))?;
    match given.trim() {
        "" => Err(Problem::usage(format!("no password was given for `{admin}`"), HINT)),
        password if password.contains('\n') => Err(Problem::usage("the password has more than one line", HINT)),
        password => Ok(Secret::new(password.to_owned())),
    }
}
