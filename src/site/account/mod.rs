//! Our Gerrit account: `look` finds what is there, `steps` decides what is lacking, and `Job` does it.

mod files;
mod ini_edit;
mod steps;
mod wanted;

pub use steps::Step;
use steps::{ADMINISTRATORS, FULL_NAME, Found, SERVICE_USERS};
pub use wanted::Wanted;

use crate::clock;
use crate::config::paths::Paths;
use crate::config::secret_source::SecretSource;
use crate::config::settings::Account;
use crate::gerrit::Gerrit;
use crate::http::{Http, RequestError};
use crate::problem::Problem;
use crate::site::locate;

/// One run of `g2p account`.
pub struct Job<'a> {
    wanted: &'a Wanted,
    admin: Gerrit<'a>,
    found: Found,
}

impl<'a> Job<'a> {
    /// Changes nothing.
    pub async fn look(gerrit: Gerrit<'a>, admin: &'a Account, wanted: &'a Wanted) -> Result<Self, Problem> {
        let gerrit = gerrit.signed_in_as(admin);
        require_administrator(&gerrit, &admin.username).await?;
        let server = gerrit.server().await?;
        let account = gerrit.account_named(&wanted.username).await?;
        let (groups, password_works) = match account.as_ref().filter(|account| !account.inactive) {
            Some(account) => (gerrit.groups_of(account.id).await?, signs_in(&gerrit, wanted, &wanted.password).await?),
            None => (vec!["global:Registered-Users".into(), "global:Anonymous-Users".into()], false),
        };
        let found = Found {
            admin: admin.username.clone(),
            service_users: gerrit.group_uuid(SERVICE_USERS).await?,
            voters: gerrit.group_uuid(&wanted.voters_group()).await?,
            label: gerrit.label(&server.root_project, &wanted.label).await?,
            voting_groups: gerrit.voting_groups(&server.root_project, &wanted.label).await?,
            server,
            account,
            groups,
            password_works,
        };
        Ok(Self { wanted, admin: gerrit, found })
    }

    pub fn steps(&self) -> Result<Vec<Step>, Problem> {
        steps::plan(self.wanted, &self.found)
    }

    pub async fn carry_out(&self, step: &Step) -> Result<(), Problem> {
        let (admin, project) = (&self.admin, &self.found.server.root_project);
        match step {
            Step::Keep(_) => {}
            Step::CreateAccount(username) => admin.create_account(username, FULL_NAME).await?,
            Step::SetEmail(address) => admin.set_email(self.account_id().await?, address).await?,
            Step::Join(group) => admin.add_member(group, self.account_id().await?).await?,
            Step::CreateGroup(group) => {
                let owner = admin.group_uuid(ADMINISTRATORS).await?;
                admin.create_group(group, owner.as_deref(), self.account_id().await?).await?;
            }
            Step::CreateLabel { label, .. } => admin.create_label(project, label).await?,
            Step::AllowVotes { label, group, .. } => {
                let uuid = admin.group_uuid(group).await?.ok_or_else(|| vanished(group))?;
                admin.allow_votes(project, label, &uuid).await?;
            }
            Step::NewPassword { .. } => self.new_password().await?,
            Step::EditIni { file, bytes, .. } => files::replace(file, bytes, file)?,
        }
        Ok(())
    }

    async fn account_id(&self) -> Result<u32, Problem> {
        let username = &self.wanted.username;
        Ok(self.admin.account_named(username).await?.ok_or_else(|| vanished(username))?.id)
    }

    async fn new_password(&self) -> Result<(), Problem> {
        let (id, server, wanted) = (self.account_id().await?, &self.found.server, self.wanted);
        let secret = if server.has_tokens {
            self.admin.add_token(id, &format!("g2p-{}", clock::now().0), server.max_token_minutes).await?
        } else {
            self.admin.replace_http_password(id).await?
        };
        files::replace(&wanted.password_file, format!("{}\n", secret.expose()).as_bytes(), &wanted.ini_file)?;
        if signs_in(&self.admin, wanted, &SecretSource::Inline(secret)).await? {
            return Ok(());
        }
        Err(Problem::failed(
            format!("Gerrit refuses the password that it has just given `{}`", wanted.username),
            "check that no front server asks for a password of its own under /a/",
        ))
    }
}

/// Gerrit, by the ini file's `url` or the site's own address.
pub fn find_gerrit<'a>(http: &'a Http, wanted: &'a Wanted, paths: &Paths) -> Result<Gerrit<'a>, Problem> {
    locate(http, &wanted.gerrit, paths, None)
}

fn vanished(name: &str) -> Problem {
    Problem::failed(format!("Gerrit does not find `{name}`, which was there a moment ago"), "run this again")
}

async fn require_administrator(gerrit: &Gerrit<'_>, username: &str) -> Result<(), Problem> {
    match gerrit.is_administrator().await {
        Ok(true) => Ok(()),
        Ok(false) => Err(Problem::failed(
            format!("`{username}` is no administrator of this Gerrit"),
            "give `--admin` a user with the Administrate Server capability",
        )),
        Err(error) if error.is(401) => Err(Problem::failed(
            format!("Gerrit refuses the password of `{username}`"),
            "give the token or HTTP password from that user's settings page, under HTTP Credentials",
        )),
        Err(error) => Err(error.into()),
    }
}

/// Only a clear refusal is a no: trouble with the server must not cost a working password.
async fn signs_in(gerrit: &Gerrit<'_>, wanted: &Wanted, password: &SecretSource) -> Result<bool, RequestError> {
    if password.file().is_some_and(|file| !file.metadata().is_ok_and(|meta| meta.len() > 0)) {
        return Ok(false);
    }
    let account = Account { username: wanted.username.clone(), password: password.clone() };
    match gerrit.signed_in_as(&account).own_username().await {
        Err(error) if error.is(401) => Ok(false),
        answer => answer.map(|_| true),
    }
}
