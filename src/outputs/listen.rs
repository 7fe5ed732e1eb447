//! The `listen` setting of a server.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tokio::net::{TcpListener, TcpSocket};

/// Connections that the kernel holds until we take them.
const LISTEN_BACKLOG: u32 = 1024;

/// By default it is `PORT` on loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Listen<const PORT: u16>(pub SocketAddr);

impl<const PORT: u16> Listen<PORT> {
    pub fn bind(self) -> io::Result<TcpListener> {
        let socket = if self.0.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(self.0)?;
        socket.listen(LISTEN_BACKLOG)
    }
}

impl<const PORT: u16> Default for Listen<PORT> {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, PORT).into())
    }
}

impl<const PORT: u16> FromStr for Listen<PORT> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let spelt_out = match text.split_once(':') {
            Some(("", port)) => format!("0.0.0.0:{port}"),
            Some(("localhost", port)) => format!("127.0.0.1:{port}"),
            _ => text.into(),
        };
        spelt_out.parse().map(Self).map_err(|_| {
            let advice = format!("write 127.0.0.1:{PORT}, or 0.0.0.0:{PORT} for every interface");
            format!("`{text}` is not an address and a port; {advice}")
        })
    }
}

impl<const PORT: u16> TryFrom<String> for Listen<PORT> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
