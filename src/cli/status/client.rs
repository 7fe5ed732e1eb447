//! Asks the agent's HTTP server for JSON.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::{Request, StatusCode, Uri, header};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::config;
use crate::outputs::http::{STATUS_PATH, ShutdownState, Summary};
use crate::outputs::tls;
use crate::util::runtime;
use crate::yaml::Secret;

const TIMEOUT: Duration = Duration::from_secs(10);
/// More than the full histories of the most devices that an agent can have.
const MAX_BODY_BYTES: usize = 64 << 20;

#[derive(Default, clap::Args)]
#[group(id = "connection")]
pub struct Args {
    /// The agent's configuration, which gives its address [default: /etc/gaugewatch/config.yaml]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The agent's address, in place of the configuration's, like http://127.0.0.1:17040
    #[arg(long, conflicts_with = "config")]
    url: Option<String>,
    /// The user's name, where the agent asks for a password
    #[arg(long, value_name = "NAME", requires = "password_file")]
    user: Option<String>,
    /// A file that holds the user's password
    #[arg(long, value_name = "FILE", requires = "user")]
    password_file: Option<PathBuf>,
    /// The authority that signed the agent's certificate; not needed if that file can be read
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// A client certificate, where the agent asks for one
    #[arg(long, value_name = "FILE", requires = "key_file")]
    cert_file: Option<PathBuf>,
    /// The client certificate's key
    #[arg(long, value_name = "FILE", requires = "cert_file")]
    key_file: Option<PathBuf>,
}

pub struct Client {
    url: Uri,
    tls: Option<TlsConnector>,
    authorization: Option<String>,
    /// Why the address is only the default one.
    unread_config: Option<String>,
}

/// The part of `/api/v1/status` that other commands use.
#[derive(Deserialize)]
pub struct Overview {
    pub version: String,
    pub summary: Summary,
    pub shutdown: Shutdown,
}

#[derive(Deserialize)]
pub struct Shutdown {
    pub state: ShutdownState,
}

impl Client {
    pub fn new(args: Args) -> anyhow::Result<Self> {
        let (mut agent_cert_file, mut unread_config) = (None, None);
        let url = match args.url {
            Some(url) => url,
            None => {
                let path = args.config.as_deref().unwrap_or(config::DEFAULT_PATH.as_ref());
                let settings = match config::load_http(path) {
                    Ok(settings) => settings,
                    Err(error) if args.config.is_some() => return Err(error.into()),
                    // The demo has no file, and the service's may be for root's eyes only.
                    Err(error) => {
                        unread_config = path.exists().then(|| error.to_string());
                        Default::default()
                    }
                };
                agent_cert_file =
                    settings.tls.map(|tls| path.with_file_name("").join(tls.cert_file));
                let scheme = if agent_cert_file.is_some() { "https" } else { "http" };
                format!("{scheme}://{}", reachable(settings.listen.0)?)
            }
        };
        let url = parse_url(&url)?;
        let files = tls::Client {
            ca_file: args.ca_file,
            cert_file: args.cert_file,
            key_file: args.key_file,
        };
        let tls = (url.scheme_str() == Some("https"))
            .then(|| files.load_trusting(Path::new(""), agent_cert_file.as_deref()))
            .transpose()
            .map_err(|error| anyhow!(with_flags(&error.to_string())))?;
        let password = Secret::from_any("password", None, args.password_file.as_deref(), None)
            .map_err(|error| anyhow!(with_flags(&error.to_string())))?;
        let authorization = args.user.zip(password).map(|(user, password)| {
            format!("Basic {}", STANDARD.encode(format!("{user}:{}", password.reveal())))
        });
        Ok(Self { url, tls: tls.map(TlsConnector::from), authorization, unread_config })
    }

    pub fn for_config(path: &Path) -> anyhow::Result<Self> {
        Self::new(Args { config: Some(path.into()), ..Args::default() })
    }

    pub fn url(&self) -> &Uri {
        &self.url
    }

    pub fn is_listening(&self) -> bool {
        let address = self.url.authority().and_then(|it| it.as_str().parse().ok());
        address.is_some_and(|it| std::net::TcpStream::connect_timeout(&it, TIMEOUT).is_ok())
    }

    pub fn overview(&self) -> anyhow::Result<Overview> {
        self.get(STATUS_PATH)
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        let answer =
            runtime::block_on(async { tokio::time::timeout(TIMEOUT, self.ask(path)).await })?;
        let url = &self.url;
        let answer = answer.unwrap_or_else(|_| Err(anyhow!("it is silent; it may be hung")));
        let (status, body) = answer.map_err(|error| {
            let cause =
                tls::explain(error.as_ref()).map_or(format!("{error:#}"), |it| with_flags(&it));
            let note = self.unread_config.iter().map(|why| format!("\nThat is the default: {why}"));
            anyhow!("no answer from the agent at {url}: {cause}{}", note.collect::<String>())
        })?;
        match status {
            StatusCode::OK => serde_json::from_slice(&body)
                .with_context(|| format!("the answer from {url} is not gaugewatch's")),
            StatusCode::UNAUTHORIZED if self.authorization.is_some() => {
                bail!("the agent at {url} refuses this user or password")
            }
            StatusCode::UNAUTHORIZED => {
                bail!("the agent at {url} asks for a password; give --user and --password-file")
            }
            StatusCode::NOT_FOUND => {
                bail!("the server at {url} has no {path}; restart the agent if it was upgraded")
            }
            other => bail!("the server at {url} answers {other}"),
        }
    }

    async fn ask(&self, path: &str) -> anyhow::Result<(StatusCode, Bytes)> {
        let host = self.url.host().unwrap_or_default().trim_matches(['[', ']']);
        let port = self.url.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((host, port)).await.map_err(|error| {
            anyhow!("{error}\nIs it running? `sudo gaugewatch doctor` checks the service.")
        })?;
        let mut request = Request::get(format!("{}{path}", self.url.path().trim_end_matches('/')))
            .header(header::HOST, self.url.authority().map_or("", |it| it.as_str()));
        if let Some(authorization) = &self.authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        let request = request.body(Empty::new())?;
        let stream: Box<dyn Stream> = match &self.tls {
            Some(tls) => {
                Box::new(tls.connect(ServerName::try_from(host.to_owned())?, stream).await?)
            }
            None => Box::new(stream),
        };
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake::<_, Empty<Bytes>>(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request).await?.into_parts();
        let body = Limited::new(body, MAX_BODY_BYTES).collect().await;
        Ok((head.status, body.map_err(anyhow::Error::from_boxed)?.to_bytes()))
    }
}

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// A server that listens on every interface is reached on loopback.
fn reachable(mut address: SocketAddr) -> anyhow::Result<SocketAddr> {
    ensure!(address.port() != 0, "http.listen has port 0, so the agent chose its own; give --url");
    if address.ip().is_unspecified() {
        let is_v4 = address.is_ipv4();
        address.set_ip(if is_v4 { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    Ok(address)
}

/// No error repeats the text, which may hold a password.
fn parse_url(text: &str) -> anyhow::Result<Uri> {
    ensure!(!text.contains('@'), "--url cannot hold a password; give --user and --password-file");
    let url = text.parse::<Uri>().ok();
    url.filter(|url| matches!(url.scheme_str(), Some("http" | "https")))
        .context("--url must be an address like http://127.0.0.1:17040")
}

/// Errors about these files name the settings, for which this command has flags.
fn with_flags(message: &str) -> String {
    let names = ["ca_file", "cert_file", "key_file", "password_file"];
    names.iter().fold(message.replace("`tls.", "`").replace("`url`", "`--url`"), |message, name| {
        message.replace(name, &format!("--{}", name.replace('_', "-")))
    })
}
