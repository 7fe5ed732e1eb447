//! The connection to the broker, made again with backoff whenever it is lost.

use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBuilder};
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, Incoming, LastWill,
    MqttOptions, Outgoing, Publish, QoS, TlsConfiguration, Transport,
};
use tokio::sync::mpsc;

use super::outbox::WINDOW;
use super::settings::Broker;
use super::topics::{Topics, presence};

const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// rumqttc's own limit is 10 KiB, which a discovery message can exceed.
const MAX_PACKET_BYTES: usize = 512 * 1024;
const FIRST_RETRY: Duration = Duration::from_millis(250);
/// Before jitter, which adds up to as much again.
const SLOWEST_RETRY: Duration = Duration::from_secs(5);
/// A connection that lasts this long has worked, so the next retry is quick again.
const STABLE_AFTER: Duration = Duration::from_secs(10);

pub enum ConnectionEvent {
    Connected(AsyncClient),
    /// The next publish has been sent, under this identifier.
    Sent(u16),
    Acknowledged(u16),
    Received(Publish),
    /// With the cause. The client is of no more use.
    Lost(String),
    /// Our own DISCONNECT has been sent.
    Closed,
}

/// Runs until the receiver of its events is dropped. Polling has a task to itself because it
/// cannot be cancelled safely.
pub fn start(broker: &Broker, topics: &Topics) -> mpsc::Receiver<ConnectionEvent> {
    let options = options(broker, topics);
    let (events, receiver) = mpsc::channel(2 * WINDOW);
    tokio::spawn(async move {
        let backoff = ExponentialBuilder::new()
            .with_min_delay(FIRST_RETRY)
            .with_max_delay(SLOWEST_RETRY)
            .with_jitter()
            .without_max_times();
        let mut delays = backoff.build();
        loop {
            // A new client each time, so that nothing of the last connection is sent unasked.
            let (client, mut event_loop) = AsyncClient::new(options.clone(), 2 * WINDOW);
            event_loop.network_options.set_tcp_nodelay(true);
            let started = Instant::now();
            let Some(error) = forward_events(event_loop, client, &events).await else { return };
            if events.send(ConnectionEvent::Lost(explain(&error))).await.is_err() {
                return;
            }
            if started.elapsed() > STABLE_AFTER {
                delays = backoff.build();
            }
            tokio::time::sleep(delays.next().unwrap_or(SLOWEST_RETRY)).await;
        }
    });
    receiver
}

async fn forward_events(
    mut event_loop: EventLoop,
    client: AsyncClient,
    events: &mpsc::Sender<ConnectionEvent>,
) -> Option<ConnectionError> {
    loop {
        let event = match event_loop.poll().await {
            Ok(Event::Incoming(Incoming::ConnAck(_))) => ConnectionEvent::Connected(client.clone()),
            Ok(Event::Incoming(Incoming::PubAck(ack))) => ConnectionEvent::Acknowledged(ack.pkid),
            Ok(Event::Incoming(Incoming::Publish(message))) => ConnectionEvent::Received(message),
            Ok(Event::Outgoing(Outgoing::Publish(id))) => ConnectionEvent::Sent(id),
            Ok(Event::Outgoing(Outgoing::Disconnect)) => ConnectionEvent::Closed,
            Ok(_) => continue,
            Err(error) => return Some(error),
        };
        events.send(event).await.ok()?;
    }
}

fn options(broker: &Broker, topics: &Topics) -> MqttOptions {
    let settings = &broker.settings;
    // The same at each start, so that the broker drops a dead connection of ours, and sends its
    // will, before we say that we are online.
    let id = format!("{}-{}", settings.topic_prefix, settings.node).replace(['/', '+', '#'], "-");
    let mut options = MqttOptions::new(id, &settings.url.host, settings.url.port);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_inflight(2 * WINDOW as u16)
        .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
        .set_last_will(LastWill::new(topics.status(), presence(false), QoS::AtLeastOnce, true));
    if let Some((user, password)) = &broker.login {
        options.set_credentials(user, password.reveal());
    }
    if let Some(tls) = &broker.tls {
        options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(tls.clone())));
    }
    options
}

fn explain(error: &ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "it refuses the login; check `username` and the password".into()
        }
        ConnectionError::Tls(error) if error.to_string().contains("UnknownIssuer") => {
            "its certificate is from an authority that is not trusted; set `tls.ca_file`".into()
        }
        other => other.to_string(),
    }
}
