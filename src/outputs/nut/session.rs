//! One connection's side of the protocol: a line in, a reply out. It does no I/O.

use std::net::IpAddr;

use super::request::{self, ErrorWord, Read, Request};
use super::variables::{self, MAX_TEXT_BYTES};

/// Half of the connections, so that there is always one that can be closed to make room.
pub const MAX_LOGINS: usize = 64;

/// All that a reply can tell, at one moment.
pub struct View {
    pub names: Vec<String>,
    pub description: String,
    /// The variables that have a value. `None` when the data is stale.
    pub values: Option<Vec<(&'static str, String)>>,
    /// Those that are logged in.
    pub clients: Vec<IpAddr>,
}

/// Any user and password will do, and neither is kept: the NAS makers' are public, and a login
/// gives no rights. It only has the client counted, and waited for at a shutdown.
#[derive(Default)]
pub struct Session {
    has_username: bool,
    has_password: bool,
    /// The name that it logged in to. It stays good for this client if a reload takes it away.
    login: Option<String>,
    pub has_ended: bool,
}

impl Session {
    pub fn is_logged_in(&self) -> bool {
        self.login.is_some()
    }

    /// One or more whole lines.
    pub fn reply(&mut self, line: &[u8], view: &View) -> String {
        let reply =
            request::words(line).and_then(|words| self.answer(request::parse(&words)?, view));
        reply.unwrap_or_else(|word| format!("ERR {word}")) + "\n"
    }

    fn answer(&mut self, request: Request<'_>, view: &View) -> Result<String, ErrorWord> {
        let set_once = |is_set: &mut bool, error| {
            if std::mem::replace(is_set, true) { Err(error) } else { Ok("OK".into()) }
        };
        match request {
            Request::Help => {
                Ok("Commands: HELP VER PROTVER GET LIST USERNAME PASSWORD LOGIN LOGOUT STARTTLS"
                    .into())
            }
            // One exporter looks for `upsd VERSION -`.
            Request::Version => {
                Ok(format!("gaugewatch upsd {} - battery telemetry", env!("CARGO_PKG_VERSION")))
            }
            Request::ProtocolVersion => Ok("1.3".into()),
            Request::StartTls => Err("FEATURE-NOT-CONFIGURED"),
            Request::Username => set_once(&mut self.has_username, "ALREADY-SET-USERNAME"),
            Request::Password => set_once(&mut self.has_password, "ALREADY-SET-PASSWORD"),
            Request::Login(ups) => self.log_in(ups, view).map(|()| "OK".into()),
            Request::Logout => {
                self.has_ended = true;
                Ok("OK Goodbye".into())
            }
            Request::ListUps => {
                let row = |name| format!("UPS {name} \"{}\"", view.description);
                Ok(list("UPS", view.names.iter().map(row)))
            }
            Request::Read(ups, read) => {
                self.check_name(ups, view)?;
                answer_read(ups, read, view)
            }
            Request::Write => Err("ACCESS-DENIED"),
        }
    }

    fn log_in(&mut self, ups: &str, view: &View) -> Result<(), ErrorWord> {
        match self {
            Self { has_username: false, .. } => return Err("USERNAME-REQUIRED"),
            Self { has_password: false, .. } => return Err("PASSWORD-REQUIRED"),
            Self { login: Some(_), .. } => return Err("ALREADY-LOGGED-IN"),
            _ => self.check_name(ups, view)?,
        }
        if view.clients.len() >= MAX_LOGINS {
            return Err("ACCESS-DENIED");
        }
        self.login = Some(ups.into());
        Ok(())
    }

    fn check_name(&self, ups: &str, view: &View) -> Result<(), ErrorWord> {
        let mut names = view.names.iter().chain(&self.login);
        if names.any(|name| name.eq_ignore_ascii_case(ups)) { Ok(()) } else { Err("UNKNOWN-UPS") }
    }
}

fn answer_read(ups: &str, read: Read<'_>, view: &View) -> Result<String, ErrorWord> {
    let values = view.values.as_ref().ok_or("DATA-STALE");
    Ok(match read {
        Read::Variables => {
            let rows = values?.iter().map(|(name, value)| format!("VAR {ups} {name} \"{value}\""));
            list(&format!("VAR {ups}"), rows)
        }
        Read::Clients => {
            let rows = view.clients.iter().map(|address| format!("CLIENT {ups} {address}"));
            list(&format!("CLIENT {ups}"), rows)
        }
        Read::EmptyList(keyword) => list(&format!("{keyword} {ups}"), None),
        Read::EmptyListOf(keyword, name) => list(&format!("{keyword} {ups} {name}"), None),
        Read::UpsDescription => format!("UPSDESC {ups} \"{}\"", view.description),
        Read::LoginCount(keyword) => format!("{keyword} {ups} {}", view.clients.len()),
        Read::Value(name) => {
            let found = values?.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
            format!("VAR {ups} {name} \"{}\"", found.ok_or("VAR-NOT-SUPPORTED")?.1)
        }
        // These two answer for a variable that has no value now. An exporter asks after it has
        // listed the variables, and one error loses its whole scrape.
        Read::Description(name) => {
            let text = variables::find(name).map_or("Description unavailable", |it| it.description);
            format!("DESC {ups} {name} \"{text}\"")
        }
        Read::Type(name) if variables::find(name).ok_or("VAR-NOT-SUPPORTED")?.is_number() => {
            format!("TYPE {ups} {name} NUMBER")
        }
        Read::Type(name) => format!("TYPE {ups} {name} STRING:{MAX_TEXT_BYTES}"),
    })
}

fn list(subject: &str, rows: impl IntoIterator<Item = String>) -> String {
    let rows: String = rows.into_iter().map(|row| row + "\n").collect();
    format!("BEGIN LIST {subject}\n{rows}END LIST {subject}")
}
