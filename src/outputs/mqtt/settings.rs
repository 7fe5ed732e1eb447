//! The `mqtt` settings.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize, Serializer};

use crate::outputs::host_name;
use crate::outputs::tls;
use crate::yaml::{Period, Secret, SettingError, check_name, within};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub(super) url: Url,
    #[serde(default = "default_topic_prefix")]
    pub(super) topic_prefix: String,
    #[serde(default = "host_name")]
    pub node: String,
    username: Option<String>,
    password: Option<Secret>,
    password_file: Option<PathBuf>,
    /// The name of an environment variable.
    password_env: Option<String>,
    tls: Option<tls::Client>,
    #[serde(default)]
    pub(super) min_interval: Period,
    #[serde(default = "default_backlog_mb")]
    pub(super) backlog_mb: f64,
    #[serde(default)]
    pub(super) home_assistant: bool,
    #[serde(default = "default_discovery_prefix")]
    pub(super) discovery_prefix: String,
}

fn default_topic_prefix() -> String {
    "gaugewatch".into()
}

fn default_backlog_mb() -> f64 {
    100.0
}

fn default_discovery_prefix() -> String {
    "homeassistant".into()
}

/// The settings, with the secrets that they point to.
#[derive(Clone)]
pub struct Broker {
    pub(super) settings: Settings,
    pub(super) login: Option<(String, Secret)>,
    pub(super) tls: Option<Arc<rustls::ClientConfig>>,
    /// Tells certificates that were renewed under the same names.
    tls_checksum: Option<u32>,
}

impl Broker {
    pub fn is_same_as(&self, other: &Self) -> bool {
        (&self.settings, &self.login, self.tls_checksum)
            == (&other.settings, &other.login, other.tls_checksum)
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), SettingError> {
        check_name("node", &self.node)?;
        for (key, prefix) in
            [("topic_prefix", &self.topic_prefix), ("discovery_prefix", &self.discovery_prefix)]
        {
            check_name(key, prefix)?;
            if prefix.contains(['+', '#']) || prefix.starts_with('$') || prefix.ends_with('/') {
                let rule = "it cannot hold `+` or `#`, start with `$`, or end with `/`";
                return Err(SettingError::new(key, rule));
            }
        }
        if self.tls.is_some() && !self.url.tls {
            let advice = "`tls` is set, but mqtt:// is not encrypted; write mqtts://";
            return Err(SettingError::new("url", advice));
        }
        within("backlog_mb", self.backlog_mb, 0.0..=10_000.0)
    }

    pub fn broker(&self, folder: &Path) -> Result<Broker, SettingError> {
        let file = self.password_file.as_ref().map(|file| folder.join(file));
        let password = Secret::from_any(
            "password",
            self.password.as_ref(),
            file.as_deref(),
            self.password_env.as_deref(),
        )?;
        let user = self.username.clone().or(self.url.user.clone());
        let login = match (user, password.or(self.url.password.clone())) {
            (Some(user), password) => Some((user, password.unwrap_or(Secret::new("")))),
            (None, None) => None,
            (None, Some(_)) => {
                return Err(SettingError::new("username", "a password needs a user name too"));
            }
        };
        let tls = self.url.tls.then(|| self.tls.clone().unwrap_or_default().load(folder));
        let tls = tls.transpose().map_err(|error| error.under("tls"))?;
        let tls_checksum = self.tls.as_ref().map(|tls| tls.checksum(folder));
        Ok(Broker { settings: self.clone(), login, tls, tls_checksum })
    }
}

/// `mqtt[s]://[user[:password]@]host[:port]`. It prints without the login, and its errors never
/// repeat it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Url {
    tls: bool,
    user: Option<String>,
    password: Option<Secret>,
    /// An IPv6 address keeps its brackets.
    host: String,
    pub(super) port: u16,
}

impl Url {
    /// Without brackets, as the resolver and TLS take it.
    pub(super) fn host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.trim().split_once("://")?;
        let tls = match scheme.to_lowercase().as_str() {
            "mqtt" | "tcp" => false,
            "mqtts" | "ssl" | "tls" => true,
            _ => return None,
        };
        let (login, place) =
            rest.rsplit_once('@').map_or((None, rest), |(login, place)| (Some(login), place));
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let (user, password) = match login.and_then(|login| login.split_once(':')) {
            Some((user, password)) => (Some(user), Some(Secret::new(decoded(password)))),
            None => (login, None),
        };
        let place = place.strip_suffix('/').unwrap_or(place);
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port > 0)?),
            None => (place, if tls { 8883 } else { 1883 }),
        };
        let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => {
                !host.is_empty()
                    && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
            }
        };
        is_host.then(|| Self { tls, user: user.map(decoded), password, host: host.into(), port })
    }
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text)
            .ok_or("write it like mqtt://broker.example:1883, or with mqtts:// for TLS")
    }
}

impl TryFrom<String> for Url {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", if self.tls { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

impl Serialize for Url {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gets_its_schemes_port_and_prints_without_its_login() {
        for (written, printed) in [
            ("mqtt://broker.example", "mqtt://broker.example:1883"),
            ("MQTTS://broker.example/", "mqtts://broker.example:8883"),
            ("tcp://ann:p@ss:w/rd@127.0.0.1:1884", "mqtt://127.0.0.1:1884"),
            ("mqtt://[::1]", "mqtt://[::1]:1883"),
            ("mqtt://[::1]:7", "mqtt://[::1]:7"),
        ] {
            assert_eq!(written.parse::<Url>().unwrap().to_string(), printed);
        }
    }

    #[test]
    fn a_login_in_the_url_is_decoded() {
        let url: Url = "mqtt://ann:a%20b@c@host".parse().unwrap();
        assert_eq!((url.user.as_deref(), url.password), (Some("ann"), Some(Secret::new("a b@c"))));
    }

    #[test]
    fn other_shapes_are_refused() {
        for text in ["a:1883", "http://a", "mqtt://", "mqtt://a:b", "mqtt://a:0", "mqtt://a/b"] {
            assert!(text.parse::<Url>().is_err(), "{text}");
        }
    }
}
