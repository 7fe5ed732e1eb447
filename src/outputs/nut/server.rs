//! The connections, their limits, and the wait for the clients at a shutdown.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, mpsc};
use tokio::task::{AbortHandle, yield_now};
use tokio::time::{Instant, sleep, timeout};

use super::request::MAX_LINE_BYTES;
use super::session::{MAX_LOGINS, Session, View};
use super::settings::{Prepared, Role};
use super::status::{HostState, StatusTracker};
use super::variables;
use crate::outputs::hub::{Hub, Update};
use crate::util::sync::lock;

/// Beyond this, the quietest connection that is not logged in makes room.
pub const MAX_CONNECTIONS: usize = 2 * MAX_LOGINS;
/// For a whole request and its reply. Home Assistant asks once a minute.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// A client that never logs in does not say when it leaves, so it gets the time of one usual poll.
const POLL_INTERVAL: Duration = Duration::from_secs(5);

pub struct Server {
    hub: Arc<Hub>,
    idle_timeout: Duration,
    state: Mutex<ServerState>,
    connection_closed: Notify,
}

struct ServerState {
    settings: Arc<Prepared>,
    tracker: StatusTracker,
    connections: BTreeMap<u64, Connection>,
    next_id: u64,
}

struct Connection {
    address: IpAddr,
    is_logged_in: bool,
    last_heard: Instant,
    task: AbortHandle,
}

impl Server {
    pub fn new(hub: Arc<Hub>, settings: Arc<Prepared>, idle_timeout: Duration) -> Arc<Self> {
        let (tracker, connections, next_id) = Default::default();
        let state = Mutex::new(ServerState { settings, tracker, connections, next_id });
        Arc::new(Self { hub, idle_timeout, state, connection_closed: Notify::new() })
    }

    pub fn configure(&self, settings: Arc<Prepared>) {
        lock(&self.state).settings = settings;
    }

    /// Sees every sample, so that the last good reading is known when the gauge falls silent.
    pub async fn follow_samples(self: Arc<Self>, mut updates: mpsc::Receiver<Update>) {
        while let Some(update) = updates.recv().await {
            let ServerState { settings, tracker, .. } = &mut *lock(&self.state);
            if let Update::Sample(snapshot) = update
                && snapshot.device.name == settings.device.name
            {
                tracker.update(snapshot, settings.low_percent);
            }
        }
    }

    /// Holds each final shutdown back until the clients have begun theirs. The agent limits the wait.
    pub async fn hold_shutdowns(self: Arc<Self>) {
        let mut is_final = self.hub.shutdown_final();
        loop {
            let hold = self.hub.hold_shutdown();
            let _ = is_final.wait_for(|&is_final| is_final).await;
            let released = async {
                self.clients_have_left().await;
                drop(hold);
                std::future::pending().await
            };
            tokio::select! {
                () = released => {}
                _ = is_final.wait_for(|&is_final| !is_final) => {}
            }
        }
    }

    async fn clients_have_left(&self) {
        if !matches!(lock(&self.state).settings.role, Role::Primary(_)) {
            return;
        }
        let logins = self.none_left(|connection| connection.is_logged_in);
        let _ = tokio::join!(logins, timeout(POLL_INTERVAL, self.none_left(|_| true)));
    }

    async fn none_left(&self, counts: fn(&Connection) -> bool) {
        loop {
            let closed = self.connection_closed.notified();
            if !lock(&self.state).connections.values().any(counts) {
                return;
            }
            closed.await;
        }
    }

    pub async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => self.add(stream, peer.ip().to_canonical()),
                // This usually means that there are no descriptors left.
                Err(_) => sleep(Duration::from_millis(100)).await,
            }
            // Lets an evicted connection close, and the new one send its first request.
            yield_now().await;
        }
    }

    pub fn close_connections(&self) {
        let status = self.view().values.into_iter().flatten().find(|it| it.0 == "ups.status");
        let connections = std::mem::take(&mut lock(&self.state).connections);
        if status.is_some_and(|(_, flags)| flags.starts_with("OB"))
            && connections.values().any(|connection| connection.is_logged_in)
        {
            tracing::warn!("the NUT server stops during an outage, so its clients may shut down");
        }
        connections.values().for_each(|connection| connection.task.abort());
    }

    fn add(self: &Arc<Self>, stream: TcpStream, address: IpAddr) {
        let ServerState { connections, next_id, .. } = &mut *lock(&self.state);
        if connections.len() >= MAX_CONNECTIONS {
            let others = connections.iter().filter(|(_, it)| !it.is_logged_in);
            let quietest = others.min_by_key(|(_, it)| it.last_heard).map(|(&id, _)| id);
            let Some(quietest) = quietest.and_then(|id| connections.remove(&id)) else { return };
            quietest.task.abort();
        }
        let (server, id) = (self.clone(), *next_id);
        *next_id += 1;
        let task = tokio::spawn(async move {
            server.serve_client(id, stream).await;
            lock(&server.state).connections.remove(&id);
            server.connection_closed.notify_waiters();
        });
        let (task, last_heard) = (task.abort_handle(), Instant::now());
        connections.insert(id, Connection { address, is_logged_in: false, last_heard, task });
    }

    /// A client's mistake ends at most its own connection, and is not worth a line in the log.
    async fn serve_client(&self, id: u64, stream: TcpStream) {
        let _ = stream.set_nodelay(true);
        let mut stream = BufReader::with_capacity(MAX_LINE_BYTES, stream);
        let mut session = Session::default();
        while !session.has_ended {
            let exchange = self.exchange(id, &mut stream, &mut session);
            let Ok(Some(())) = timeout(self.idle_timeout, exchange).await else { return };
            // Requests that are sent in bulk must not hold up the main thread.
            yield_now().await;
        }
    }

    /// `None` ends the connection.
    async fn exchange(
        &self,
        id: u64,
        stream: &mut BufReader<TcpStream>,
        session: &mut Session,
    ) -> Option<()> {
        let mut line = Vec::new();
        (&mut *stream).take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut line).await.ok()?;
        if !line.ends_with(b"\n") {
            if line.len() == MAX_LINE_BYTES {
                let _ = stream.write_all(b"ERR TOO-LONG\n").await;
            }
            return None;
        }
        let reply = session.reply(&line, &self.view());
        if let Some(connection) = lock(&self.state).connections.get_mut(&id) {
            connection.is_logged_in = session.is_logged_in();
            connection.last_heard = Instant::now();
        }
        stream.write_all(reply.as_bytes()).await.ok()
    }

    fn view(&self) -> View {
        let ServerState { settings, tracker, connections, .. } = &mut *lock(&self.state);
        // After a reload, the device's next sample may be an hour away.
        if let Some(snapshot) = self.hub.snapshot(&settings.device.name) {
            tracker.update(snapshot, settings.low_percent);
        }
        let is_low =
            |pack: &String| self.hub.snapshot(pack).is_some_and(|it| it.protection.battery_low);
        let host = HostState {
            shutdown_is_final: *self.hub.shutdown_final().borrow(),
            any_pack_is_low: matches!(&settings.role, Role::Primary(all) if all.iter().any(is_low)),
        };
        let logged_in = connections.values().filter(|connection| connection.is_logged_in);
        View {
            names: settings.names.clone(),
            description: variables::description(settings),
            values: tracker.status(settings, host).map(|ups| variables::values(&ups, settings)),
            clients: logged_in.map(|connection| connection.address).collect(),
        }
    }
}
