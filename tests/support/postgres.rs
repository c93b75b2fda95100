//! A real PostgreSQL on loopback.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use super::home::Ran;

pub const PASSWORD: &str = "data/base@password";

pub struct Postgres {
    folder: tempfile::TempDir,
    pub port: u16,
}

impl Postgres {
    /// `settings` are lines of postgresql.conf, and `files` go beside that.
    pub fn start(settings: &str, files: &[(&str, &str)]) -> Self {
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let server = Self { folder: tempfile::tempdir().unwrap(), port };
        std::fs::write(server.folder.path().join("password"), PASSWORD).unwrap();
        server.hand_over();
        server.run("initdb", &["-U", "g2p", "--auth=scram-sha-256", "--pwfile=password", "--no-sync", "-E", "UTF8"]);
        let own = format!("port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n{settings}");
        for (name, text) in [("postgresql.auto.conf", own.as_str())].iter().chain(files) {
            std::fs::write(server.folder.path().join("data").join(name), text).unwrap();
        }
        server.hand_over();
        server.up();
        server
    }

    /// Of a new, empty database.
    pub fn url(&self) -> String {
        new_database(&format!("postgres://g2p:data%2Fbase%40password@127.0.0.1:{}", self.port))
    }

    pub fn up(&self) {
        self.run("pg_ctl", &["start", "--log", "log"]);
    }

    /// As in a crash.
    pub fn down(&self) {
        self.run("pg_ctl", &["stop", "--mode", "immediate"]);
    }

    /// The server refuses to run as root, and wants its files private.
    fn hand_over(&self) {
        if nix::unistd::geteuid().is_root() {
            Ran::of(Command::new("chown").args(["-R", "postgres"]).arg(self.folder.path())).exits(0);
        }
        Ran::of(Command::new("chmod").args(["-R", "go="]).arg(self.folder.path())).exits(0);
    }

    fn command(&self, name: &str) -> Command {
        use std::os::unix::process::CommandExt;
        let mut command = Command::new(program(name));
        command.current_dir(self.folder.path()).args(["-D", "data"]);
        if nix::unistd::geteuid().is_root() {
            let user = nix::unistd::User::from_name("postgres").unwrap().unwrap();
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    fn run(&self, name: &str, args: &[&str]) {
        Ran::of(self.command(name).args(args)).exits(0);
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.command("pg_ctl").args(["stop", "--mode", "immediate"]).output();
    }
}

fn program(name: &str) -> PathBuf {
    Path::new(Ran::of(Command::new("pg_config").arg("--bindir")).exits(0).stdout.trim()).join(name)
}

/// What `psql` prints, without headings.
pub fn sql(database: &str, statements: &str) -> String {
    let mut psql = Command::new(program("psql"));
    Ran::of(psql.args(["-XAtq", "-v", "ON_ERROR_STOP=1", database, "-c", statements])).exits(0).stdout.trim().to_owned()
}

/// `server` is a URL without a database.
pub fn new_database(server: &str) -> String {
    let name = format!("test_{}", fastrand::u64(..));
    sql(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
    format!("{server}/{name}")
}

/// Puts the database's clock forward.
pub fn pass_time(database: &str, span: Duration) {
    let body = sql(database, "SELECT prosrc FROM pg_proc WHERE proname = 'now_millis'");
    let function = "CREATE OR REPLACE FUNCTION g2p.now_millis() RETURNS BIGINT LANGUAGE sql";
    sql(database, &format!("{function} AS '{body} + {}'", span.as_millis()));
}
