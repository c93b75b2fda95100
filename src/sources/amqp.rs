//! A durable queue in RabbitMQ, bound to the exchange that Gerrit's events-rabbitmq plugin publishes to.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt};
use lapin::message::Delivery;
use lapin::options::{BasicAckOptions, ExchangeDeclareOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};
use lapin::{Connection, ConnectionProperties, Consumer, ExchangeKind};

use crate::config::events::AmqpSettings;
use crate::problem::Problem;

/// The most that is unacknowledged at a time, and so the most that shares one flush.
const PREFETCH: u16 = 100;
/// The broker gives a frozen worker's messages to another after two of these.
const HEARTBEAT_SECONDS: u16 = 10;
const TIMEOUT: Duration = Duration::from_secs(20);

/// What is not acknowledged when this is dropped comes again.
pub struct Subscription {
    consumer: Consumer,
    _connection: Connection,
}

pub struct Batch(Vec<Delivery>);

impl Subscription {
    pub async fn open(settings: &AmqpSettings) -> Result<Self, Problem> {
        let subscribe = async |connection: Connection| {
            let (queue, none) = (settings.queue.as_str(), FieldTable::default);
            // A queue that the site has made stays as it is. Asking for a missing one closes the channel.
            let passive = QueueDeclareOptions { passive: true, ..QueueDeclareOptions::default() };
            let mut channel = connection.create_channel().await?;
            if channel.queue_declare(queue.into(), passive, none()).await.is_err() {
                // With one reader at a time, merges keep their order however many nodes there are.
                let mut arguments = none();
                arguments.insert("x-single-active-consumer".into(), AMQPValue::Boolean(true));
                let durable = QueueDeclareOptions { durable: true, ..QueueDeclareOptions::default() };
                channel = connection.create_channel().await?;
                channel.queue_declare(queue.into(), durable, arguments).await?;
            }
            let (exchange, key) = (settings.exchange.as_str(), settings.routing_key.as_str());
            channel.queue_bind(queue.into(), exchange.into(), key.into(), Default::default(), none()).await?;
            channel.basic_qos(PREFETCH, Default::default()).await?;
            let consumer = channel.basic_consume(queue.into(), "".into(), Default::default(), none()).await?;
            Ok(Self { consumer, _connection: connection })
        };
        with_connection(settings, subscribe).await
    }

    /// At least one message. An error is the end of the subscription.
    pub async fn next(&mut self) -> Result<Batch, Problem> {
        let ended = || Problem::failed("the broker has ended the subscription", "check that the queue still exists");
        let mut batch = vec![self.consumer.next().await.ok_or_else(ended)?.map_err(explain)?];
        while let Some(Some(delivery)) = self.consumer.next().now_or_never() {
            batch.push(delivery.map_err(explain)?);
        }
        Ok(Batch(batch))
    }
}

impl Batch {
    pub fn messages(&self) -> Vec<&[u8]> {
        self.0.iter().map(|delivery| delivery.data.as_slice()).collect()
    }

    pub async fn acknowledge(self) -> Result<(), Problem> {
        let Some(last) = self.0.last() else { return Ok(()) };
        last.acker.ack(BasicAckOptions { multiple: true }).await.map(drop).map_err(explain)
    }
}

/// Signs in and looks for the exchange, and changes nothing.
pub async fn probe(settings: &AmqpSettings) -> Result<(), Problem> {
    let look = async |connection: Connection| {
        let passive = ExchangeDeclareOptions { passive: true, ..ExchangeDeclareOptions::default() };
        let (channel, exchange) = (connection.create_channel().await?, settings.exchange.as_str());
        channel.exchange_declare(exchange.into(), ExchangeKind::Topic, passive, FieldTable::default()).await?;
        connection.close(200, "done".into()).await
    };
    with_connection(settings, look).await
}

async fn with_connection<T>(
    settings: &AmqpSettings,
    body: impl AsyncFnOnce(Connection) -> lapin::Result<T>,
) -> Result<T, Problem> {
    let mut uri = settings.uri()?;
    uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
    let properties = ConnectionProperties::default().with_connection_name("g2p".into());
    let outcome = tokio::time::timeout(TIMEOUT, async { body(Connection::connect_uri(uri, properties).await?).await });
    outcome.await.map_err(|_| Problem::failed("the broker does not answer", CHECK_BROKER))?.map_err(explain)
}

const CHECK_BROKER: &str = "check that the broker is running, and `amqp_url` under [events]";

fn explain(error: lapin::Error) -> Problem {
    let said = error.to_string();
    let hint = if said.contains("no exchange") {
        "declare the exchange that Gerrit publishes to, or correct `amqp_exchange` under [events]"
    } else if said.contains("ACCESS_REFUSED") || said.contains("NOT_ALLOWED") {
        "correct the user, password and virtual host in `amqp_url`, or that user's permissions"
    } else if said.contains("certificate") {
        "name the broker as its certificate does, and have the system trust its authority"
    } else {
        CHECK_BROKER
    };
    Problem::quoting(said, hint)
}
