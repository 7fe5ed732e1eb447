//! The connection to the broker, made again with backoff whenever it is lost.

use std::error::Error;
use std::io;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBuilder};
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, Incoming, LastWill,
    MqttOptions, Outgoing, Publish, QoS, StateError, TlsConfiguration, Transport,
};
use tokio::sync::mpsc;
use tokio::time::timeout_at;

use super::discards::{DiscardDetector, Request};
use super::outbox::WINDOW;
use super::settings::Broker;
use super::topics::{Topics, presence};
use crate::outputs::tls;
use crate::util::runtime;

/// For the name lookup, TCP, TLS and the login together. The resolver waits 5 s for each silent
/// name server, and again for each search domain.
const CONNECT_TIMEOUT_S: u64 = 30;
const WRITE_TIMEOUT_S: u64 = 5;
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
    /// The client is of no more use.
    Lost(Loss),
    /// Our own DISCONNECT has been sent.
    Closed,
}

pub enum Loss {
    /// The broker ended a connection that it had accepted.
    Closed,
    /// We ended it, because the broker has discarded a publish.
    Discarding,
    /// With the cause.
    Failed(String),
}

/// Runs until the receiver of its events is dropped. Polling has a task to itself because it
/// cannot be cancelled safely.
pub fn start(broker: &Broker, topics: &Topics) -> mpsc::Receiver<ConnectionEvent> {
    // The identifier is the same at each start, so that the broker drops a dead connection of ours,
    // and sends its will, before we say that we are online.
    let mut options = options(broker, "");
    options.set_last_will(LastWill::new(topics.status(), presence(false), QoS::AtLeastOnce, true));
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
            event_loop.network_options.set_connection_timeout(CONNECT_TIMEOUT_S);
            let started = Instant::now();
            let Some(loss) = forward_events(event_loop, client, &events).await else { return };
            if events.send(ConnectionEvent::Lost(loss)).await.is_err() {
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
) -> Option<Loss> {
    if let Err(error) = event_loop.poll().await {
        return Some(Loss::Failed(explain(&error)));
    }
    // rumqttc has one setting for both time limits.
    event_loop.network_options.set_connection_timeout(WRITE_TIMEOUT_S);
    events.send(ConnectionEvent::Connected(client)).await.ok()?;
    let mut discards = DiscardDetector::default();
    loop {
        let polled = match discards.deadline() {
            Some(deadline) => timeout_at(deadline.into(), event_loop.poll()).await,
            None => Ok(event_loop.poll().await),
        };
        let Ok(polled) = polled else { return Some(Loss::Discarding) };
        let event = match polled {
            Ok(Event::Outgoing(Outgoing::Publish(id))) => {
                discards.sent(Request::Publish(id));
                ConnectionEvent::Sent(id)
            }
            Ok(Event::Incoming(Incoming::PubAck(ack))) => {
                discards.answered(Request::Publish(ack.pkid), Instant::now());
                ConnectionEvent::Acknowledged(ack.pkid)
            }
            Ok(Event::Outgoing(Outgoing::PingReq)) => {
                discards.sent(Request::Ping);
                continue;
            }
            Ok(Event::Incoming(Incoming::PingResp)) => {
                discards.answered(Request::Ping, Instant::now());
                continue;
            }
            Ok(Event::Incoming(Incoming::Publish(message))) => ConnectionEvent::Received(message),
            Ok(Event::Outgoing(Outgoing::Disconnect)) => ConnectionEvent::Closed,
            Ok(_) => continue,
            Err(error) if is_closed_by_peer(&error) => return Some(Loss::Closed),
            Err(error) => return Some(Loss::Failed(explain(&error))),
        };
        events.send(event).await.ok()?;
    }
}

/// Logs in and out again, without disturbing a running agent's connection.
pub fn try_login(broker: &Broker) -> anyhow::Result<String> {
    let url = &broker.settings.url;
    let outcome = runtime::block_on(async {
        let (client, mut event_loop) = AsyncClient::new(options(broker, "-doctor"), 1);
        event_loop.network_options.set_connection_timeout(CONNECT_TIMEOUT_S);
        event_loop.poll().await.map_err(|error| explain(&error))?;
        if client.disconnect().await.is_ok() {
            let _ = event_loop.poll().await;
        }
        Ok(format!("{url} accepts the login"))
    })?;
    outcome.map_err(|cause: String| {
        let fix = if cause.contains("; ") { "" } else { "; check `mqtt.url`, and that it runs" };
        anyhow::anyhow!("no connection to {url}: {cause}{fix}")
    })
}

fn options(broker: &Broker, id_suffix: &str) -> MqttOptions {
    let settings = &broker.settings;
    let id = format!("{}-{}{id_suffix}", settings.topic_prefix, settings.node);
    let id = id.replace(['/', '+', '#'], "-");
    let mut options = MqttOptions::new(id, settings.url.host(), settings.url.port);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_inflight(2 * WINDOW as u16)
        .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
    if let Some((user, password)) = &broker.login {
        options.set_credentials(user, password.reveal());
    }
    if let Some(tls) = &broker.tls {
        options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(tls.clone())));
    }
    options
}

fn is_closed_by_peer(error: &ConnectionError) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    let mut causes = std::iter::successors(Some(error as &dyn Error), |&it| it.source());
    matches!(error, ConnectionError::MqttState(StateError::ConnectionAborted))
        || causes.any(|cause| {
            let kind = cause.downcast_ref().map(io::Error::kind);
            matches!(kind, Some(BrokenPipe | ConnectionReset | UnexpectedEof))
        })
}

fn explain(error: &ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "it refuses the login; check `username` and the password".into()
        }
        ConnectionError::NetworkTimeout => {
            format!("no answer in {CONNECT_TIMEOUT_S} s, from the broker or from a name server")
        }
        ConnectionError::Tls(_) if is_closed_by_peer(error) => {
            "it hung up during the TLS handshake; check that this port is for TLS".into()
        }
        other => tls::explain(other).unwrap_or_else(|| other.to_string()),
    }
}
