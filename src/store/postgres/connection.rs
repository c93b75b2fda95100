//! One connection, used as if it were blocking. A thread of its own drives it, and hears the notifications.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Notify, oneshot};
use tokio_postgres::config::{SslMode, TargetSessionAttrs};
use tokio_postgres::types::ToSql;
use tokio_postgres::{AsyncMessage, Client, Config, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::values::{numbered, read_row};
use crate::config::store::StoreSettings;
use crate::store::sql::{Row, Value};
use crate::store::{StoreError, Stored};
use crate::text_file;

const CONNECT_TIME: Duration = Duration::from_secs(5);
/// Longer than a frozen process can keep a lock.
const ANSWER_TIME: Duration = Duration::from_secs(10);

pub struct Connection {
    client: Client,
    statements: RefCell<HashMap<String, Statement>>,
    has_timed_out: Cell<bool>,
    runtime: Handle,
    /// The thread ends when this is dropped.
    _alive: oneshot::Sender<()>,
}

impl Connection {
    pub fn open(settings: &StoreSettings, announced: Arc<Notify>) -> Stored<Self> {
        let mut config: Config = settings.url.expose().parse().map_err(|error| explained(&error))?;
        config.ssl_mode(if settings.uses_tls { SslMode::Require } else { SslMode::Disable });
        config.application_name("g2p").target_session_attrs(TargetSessionAttrs::ReadWrite);
        let tls = MakeRustlsConnect::new(tls(settings)?);

        let (runtime, (alive, dropped)) = (Builder::new_current_thread().enable_all().build()?, oneshot::channel());
        let handle = runtime.handle().clone();
        std::thread::Builder::new().spawn(move || {
            let _ = runtime.block_on(dropped);
            runtime.shutdown_background();
        })?;
        let (client, mut connection) = wait(&handle, CONNECT_TIME, config.connect(tls)).ok_or_else(silent)??;
        handle.spawn(async move {
            while let Some(Ok(message)) = std::future::poll_fn(|context| connection.poll_message(context)).await {
                if matches!(message, AsyncMessage::Notification(_)) {
                    announced.notify_one();
                }
            }
        });
        Ok(Self {
            client,
            statements: RefCell::default(),
            has_timed_out: Cell::new(false),
            runtime: handle,
            _alive: alive,
        })
    }

    pub fn is_open(&self) -> bool {
        !self.client.is_closed() && !self.has_timed_out.get()
    }

    /// Several statements without values are one transaction.
    pub fn batch(&self, sql: &str) -> Stored<()> {
        self.ask(self.client.batch_execute(sql))
    }

    pub fn execute(&self, sql: &str, values: &[Value]) -> Stored<usize> {
        let count = self.ask(self.client.execute(&self.prepared(sql)?, &borrowed(values)))?;
        Ok(count as usize)
    }

    pub fn query(&self, sql: &str, values: &[Value]) -> Stored<Vec<Row>> {
        let rows = self.ask(self.client.query(&self.prepared(sql)?, &borrowed(values)))?;
        rows.iter().map(|row| read_row(row).map_err(|error| explained(&error))).collect()
    }

    fn prepared(&self, sql: &str) -> Stored<Statement> {
        if let Some(statement) = self.statements.borrow().get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.ask(self.client.prepare(&numbered(&sql.replace(" INDEXED BY jobs_due", ""))))?;
        self.statements.borrow_mut().insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }

    fn ask<T>(&self, request: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Stored<T> {
        wait(&self.runtime, ANSWER_TIME, request).unwrap_or_else(|| {
            self.has_timed_out.set(true);
            Err(silent())
        })
    }
}

/// `None` if it takes too long.
fn wait<T>(
    runtime: &Handle,
    limit: Duration,
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Option<Stored<T>> {
    let _entered = runtime.enter();
    // The caller may be a task of another runtime, which cannot yield here when its budget is spent.
    let outcome = pollster::block_on(tokio::task::unconstrained(tokio::time::timeout(limit, request)));
    Some(outcome.ok()?.map_err(|error| explained(&error)))
}

fn silent() -> StoreError {
    StoreError::new("the server does not answer")
}

fn borrowed(values: &[Value]) -> Vec<&(dyn ToSql + Sync)> {
    values.iter().map(|value| value as _).collect()
}

/// The driver's own words are only "db error" and the like.
fn explained(error: &dyn Error) -> StoreError {
    let causes = std::iter::successors(Some(error), |error| (*error).source());
    StoreError::new(causes.last().map(ToString::to_string).unwrap_or_default())
}

fn tls(settings: &StoreSettings) -> Stored<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(Arc::new(crate::http::cryptography()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|error| explained(&error))?;
    let mut roots = RootCertStore::empty();
    match &settings.root_certificate {
        _ if !settings.uses_tls => {}
        Some(file) => {
            let pem = text_file::read(file).map_err(|problem| StoreError::new(problem.message))?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
            if roots.is_empty() {
                return Err(StoreError::new(format!("{} holds no certificate in PEM form", file.display())));
            }
        }
        None => {
            let builder = builder.with_platform_verifier().map_err(|error| explained(&error))?;
            return Ok(builder.with_no_client_auth());
        }
    }
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
