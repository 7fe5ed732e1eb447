use std::net::SocketAddr;
use std::task::{Context, Waker};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::task::yield_now;

use super::super::listen_on;
use super::super::server::{IDLE_TIMEOUT, MAX_CONNECTIONS, Server};
use super::status::on_battery;
use super::*;
use crate::outputs::{Hub, Latest};

const POLL: &str = "GET VAR ups ups.status";
const ON_BATTERY: &str = "VAR ups ups.status \"OB DISCHRG\"\n";

fn serve(idle_timeout: Duration) -> (Arc<Hub>, SocketAddr) {
    let (hub, settings) = (Arc::<Hub>::default(), Arc::new(primary()));
    hub.set_devices(vec![Latest::new(on_battery(0.0))]);
    let server = Server::new(hub.clone(), settings.clone(), idle_timeout);
    tokio::spawn(server.clone().hold_shutdowns());
    (hub, listen_on(settings.listen, &server).unwrap().0)
}

struct Client(BufReader<TcpStream>);

impl Client {
    async fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(TcpStream::connect(address).await.unwrap()))
    }

    async fn log_in(address: SocketAddr) -> Self {
        let mut client = Self::connect(address).await;
        for request in ["USERNAME monuser", "PASSWORD secret", "LOGIN ups"] {
            assert_eq!(client.ask(request).await, "OK\n");
        }
        client
    }

    async fn ask(&mut self, request: &str) -> String {
        self.0.write_all(format!("{request}\n").as_bytes()).await.unwrap();
        self.line().await
    }

    /// Empty once the connection is closed.
    async fn line(&mut self) -> String {
        let mut line = String::new();
        let _ = self.0.read_line(&mut line).await;
        line
    }
}

async fn is_held(hub: &Hub) -> bool {
    for _ in 0..10 {
        yield_now().await;
    }
    let released = std::pin::pin!(hub.shutdown_released());
    released.poll(&mut Context::from_waker(Waker::noop())).is_pending()
}

#[tokio::test]
async fn a_line_of_512_bytes_is_answered_and_a_longer_one_ends_its_connection() {
    let mut client = Client::connect(serve(IDLE_TIMEOUT).1).await;
    assert_eq!(client.ask(&format!("{POLL:511}")).await, ON_BATTERY);
    assert_eq!(client.ask(&format!("{POLL:512}")).await, "ERR TOO-LONG\n");
    assert_eq!(client.line().await, "");
}

#[tokio::test]
async fn a_client_that_never_ends_its_line_is_closed() {
    let mut client = Client::connect(serve(Duration::from_millis(50)).1).await;
    let _ = client.0.write_all(b"GET VAR").await;
    assert_eq!(client.line().await, "");
}

#[tokio::test]
async fn a_crowd_displaces_its_own_quietest_and_never_a_client_that_is_logged_in() {
    let (_, address) = serve(IDLE_TIMEOUT);
    let mut nas = Client::log_in(address).await;
    let mut crowd = Vec::new();
    for _ in 0..MAX_CONNECTIONS {
        let mut client = Client::connect(address).await;
        assert_eq!(client.ask(POLL).await, ON_BATTERY);
        crowd.push(client);
    }
    assert_eq!(crowd[0].line().await, "");
    assert_eq!(crowd[1].ask(POLL).await, ON_BATTERY);
    assert_eq!(nas.ask(POLL).await, ON_BATTERY);
    assert_eq!(Client::log_in(address).await.ask("GET NUMLOGINS ups").await, "NUMLOGINS ups 2\n");
}

#[tokio::test]
async fn each_shutdown_is_held_until_the_last_login_has_gone() {
    let (hub, address) = serve(IDLE_TIMEOUT);
    for _ in 0..2 {
        let (mut first, mut last) = (Client::log_in(address).await, Client::log_in(address).await);
        assert_eq!(first.ask(POLL).await, ON_BATTERY);
        hub.set_shutdown_final(true);
        assert_eq!(first.ask(POLL).await, "VAR ups ups.status \"FSD OB DISCHRG LB\"\n");
        assert_eq!(first.ask("LOGOUT").await, "OK Goodbye\n");
        assert_eq!(first.line().await, "");
        assert_eq!(last.ask("GET NUMLOGINS ups").await, "NUMLOGINS ups 1\n");
        assert!(is_held(&hub).await);
        drop(last);
        hub.shutdown_released().await;
        hub.set_shutdown_final(false);
    }
}

#[tokio::test]
async fn a_shutdown_waits_for_nobody_without_clients_and_one_poll_for_a_reader() {
    let (hub, address) = serve(IDLE_TIMEOUT);
    yield_now().await;
    hub.set_shutdown_final(true);
    assert!(!is_held(&hub).await);
    hub.set_shutdown_final(false);

    let mut reader = Client::connect(address).await;
    assert_eq!(reader.ask(POLL).await, ON_BATTERY);
    hub.set_shutdown_final(true);
    assert!(is_held(&hub).await);
    hub.shutdown_released().await;
    assert!(reader.ask(POLL).await.contains("FSD"));
}
