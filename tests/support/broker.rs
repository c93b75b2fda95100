//! Debian's RabbitMQ, on loopback only, with its own ports and folder. `.ci/broker --prepare` installs it.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use lapin::options::{ExchangeDeclareOptions, QueueDeclareOptions};
use lapin::{BasicProperties, Channel, Connection, ExchangeKind};

use super::home::Home;

const SERVER: &str = "/usr/lib/rabbitmq/bin/rabbitmq-server";
pub const EXCHANGE: &str = "gerrit.publish";
pub const PASSWORD: &str = "broker-password";

pub struct Broker {
    server: Option<Process>,
    epmd: Process,
    pub port: u16,
    pub tls_port: u16,
    distribution_port: u16,
    epmd_port: u16,
    home: Home,
}

/// It is killed when dropped. If the tests are killed instead, the watchdog's input ends and that does it.
struct Process {
    child: Child,
    watchdog: Child,
}

impl Process {
    fn start(command: &mut Command) -> Self {
        let child = command.spawn().unwrap();
        let mut watchdog = Command::new("sh");
        watchdog.args(["-c", "read -r _; kill -KILL $0", &child.id().to_string()]).stdin(Stdio::piped());
        Self { child, watchdog: watchdog.spawn().unwrap() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        for process in [&mut self.watchdog, &mut self.child] {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

impl Broker {
    /// With the user `ci`, and the durable exchange that Gerrit would publish to.
    pub fn start() -> Self {
        assert!(Path::new(SERVER).exists(), "RabbitMQ is not installed; run .ci/broker");
        let listeners = [(); 4].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [port, tls_port, distribution_port, epmd_port] = listeners.map(|it| it.local_addr().unwrap().port());
        let (home, identity) = (Home::new(), rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
        let certificate = home.write("certificate.pem", identity.cert.pem());
        let key = home.write("key.pem", identity.signing_key.serialize_pem());
        let config = format!(
            "listeners.tcp.1 = 127.0.0.1:{port}\nlisteners.ssl.1 = 127.0.0.1:{tls_port}\n\
             ssl_options.certfile = {}\nssl_options.keyfile = {}\n\
             default_user = ci\ndefault_pass = {PASSWORD}\n",
            certificate.display(),
            key.display()
        );
        home.write("rabbitmq.conf", config);
        home.write("plugins", "[].\n");
        let epmd =
            Process::start(home.command("epmd").args(["-address", "127.0.0.1", "-port", &epmd_port.to_string()]));
        let mut broker = Self { server: None, epmd, port, tls_port, distribution_port, epmd_port, home };
        broker.resume();
        let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
        let declare = async |channel: Channel| {
            channel.exchange_declare(EXCHANGE.into(), ExchangeKind::Topic, durable, Default::default()).await
        };
        broker.on_channel(declare).unwrap();
        broker
    }

    /// As in a crash.
    pub fn kill(&mut self) {
        self.server = None;
    }

    /// Starts the server with the ports and the messages that it had, and waits for it.
    pub fn resume(&mut self) {
        let (home, log) = (&self.home, File::create(self.home.path("output")).unwrap());
        let mut server = home.command(SERVER);
        for (name, file) in [
            ("CONFIG_FILE", "rabbitmq.conf"),
            ("ADVANCED_CONFIG_FILE", "none.config"),
            ("CONF_ENV_FILE", "none.env"),
            ("ENABLED_PLUGINS_FILE", "plugins"),
            ("MNESIA_BASE", "data"),
        ] {
            server.env(format!("RABBITMQ_{name}"), home.path(file));
        }
        server.env("RABBITMQ_LOG_BASE", home.path("log")).env("RABBITMQ_LOGS", "-").env("LANG", "C.UTF-8");
        server
            .env("RABBITMQ_NODENAME", "rabbit@localhost")
            .env("RABBITMQ_DIST_PORT", self.distribution_port.to_string());
        server.env("ERL_EPMD_PORT", self.epmd_port.to_string()).env("ERL_EPMD_ADDRESS", "127.0.0.1");
        // These flags reach the helper nodes that it starts, too.
        server.env("ERL_FLAGS", "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +S 1:1");
        // The script then becomes the server, and so its id is the one to kill.
        server.env("RUNNING_UNDER_SYSTEMD", "true").stdout(log.try_clone().unwrap()).stderr(log);
        let mut server = Process::start(&mut server);
        let began = Instant::now();
        while self.on_channel(async |_| Ok(())).is_err() {
            let is_starting = server.child.try_wait().unwrap().is_none() && began.elapsed() < Duration::from_mins(4);
            assert!(is_starting, "RabbitMQ does not start:\n{}", home.read("output"));
            std::thread::sleep(Duration::from_millis(250));
        }
        self.server = Some(server);
    }

    pub fn url(&self) -> String {
        format!("amqp://ci:{PASSWORD}@127.0.0.1:{}/%2f", self.port)
    }

    /// For `SSL_CERT_FILE`.
    pub fn certificate(&self) -> PathBuf {
        self.home.path("certificate.pem")
    }

    /// As persistent messages. Returns once the broker has confirmed them all, or fails if it is down.
    pub fn publish<M: ToString>(&self, messages: impl IntoIterator<Item = M>) -> lapin::Result<()> {
        self.on_channel(async |channel| {
            channel.confirm_select(Default::default()).await?;
            let mut confirmations = Vec::new();
            for message in messages.into_iter().map(|message| message.to_string()) {
                let (options, persistent) = (Default::default(), BasicProperties::default().with_delivery_mode(2));
                let sent =
                    channel.basic_publish(EXCHANGE.into(), "event".into(), options, message.as_bytes(), persistent);
                confirmations.push(sent.await?);
            }
            for confirmation in confirmations {
                assert!(confirmation.await?.is_ack());
            }
            Ok(())
        })
    }

    /// The messages that wait in a queue, not counting those that a reader holds, and its readers.
    pub fn messages_and_readers(&self, queue: &str) -> (u32, u32) {
        let passive = QueueDeclareOptions { passive: true, ..Default::default() };
        let found =
            self.on_channel(async |channel| channel.queue_declare(queue.into(), passive, Default::default()).await);
        found.map(|queue| (queue.message_count(), queue.consumer_count())).unwrap()
    }

    /// The local addresses on which the server and epmd listen, in the kernel's hexadecimal.
    pub fn listens_on(&self) -> Vec<String> {
        let ids = self.server.iter().chain([&self.epmd]).map(|process| process.child.id());
        let files = ids.flat_map(|id| fs::read_dir(format!("/proc/{id}/fd")).unwrap().flatten());
        let open: Vec<_> = files.filter_map(|file| fs::read_link(file.path()).ok()).collect();
        let table =
            ["tcp", "tcp6"].map(|name| fs::read_to_string(format!("/proc/net/{name}")).unwrap_or_default()).concat();
        let rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let own = rows.filter(|row| row[3] == "0A" && open.contains(&format!("socket:[{}]", row[9]).into()));
        own.map(|row| row[1].to_owned()).collect()
    }

    fn on_channel<T>(&self, body: impl AsyncFnOnce(Channel) -> lapin::Result<T>) -> lapin::Result<T> {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let connection = Connection::connect(&self.url(), Default::default()).await?;
            let outcome = body(connection.create_channel().await?).await;
            let _ = connection.close(200, "done".into()).await;
            outcome
        })
    }
}
