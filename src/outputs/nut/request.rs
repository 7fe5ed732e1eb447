//! One line from a client, as a request.

/// With the line's end.
pub const MAX_LINE_BYTES: usize = 512;
pub const MAX_NAME_BYTES: usize = 64;

/// Names are as the client spelt them, because a reply repeats them.
#[derive(Debug, PartialEq)]
pub enum Request<'a> {
    Help,
    Version,
    ProtocolVersion,
    StartTls,
    Username,
    Password,
    Login(&'a str),
    Logout,
    ListUps,
    /// A read about the UPS of this name.
    Read(&'a str, Read<'a>),
    /// Anything that would change the UPS, or claim the right to.
    Write,
}

#[derive(Debug, PartialEq)]
pub enum Read<'a> {
    Variables,
    Clients,
    /// Commands or writable variables, of which we have none. It holds the list's keyword.
    EmptyList(&'static str),
    /// The same for the values that one variable may be set to.
    EmptyListOf(&'static str, &'a str),
    UpsDescription,
    /// It holds the keyword, of which there are two.
    LoginCount(&'static str),
    Value(&'a str),
    Description(&'a str),
    Type(&'a str),
}

/// The word after `ERR`.
pub type ErrorWord = &'static str;

const INVALID_ARGUMENT: ErrorWord = "INVALID-ARGUMENT";

/// Whether this can stand in a reply without quotes.
pub fn is_name(text: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}

/// Splits at white space. Double quotes join words, and `\` takes the next character as it is.
pub fn words(line: &[u8]) -> Result<Vec<String>, ErrorWord> {
    let line = String::from_utf8_lossy(line);
    let (mut words, mut word, mut is_quoted) = (Vec::new(), None::<String>, false);
    let mut characters = line.trim_end_matches(['\r', '\n']).chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.get_or_insert_default().push(characters.next().ok_or(INVALID_ARGUMENT)?),
            '"' if is_quoted => {
                is_quoted = false;
                words.extend(word.take());
            }
            '"' if word.is_none() => (is_quoted, word) = (true, Some(String::new())),
            _ if character.is_ascii_whitespace() && !is_quoted => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.extend(word);
    if is_quoted { Err(INVALID_ARGUMENT) } else { Ok(words) }
}

/// `ATTACH`, `DETACH` and `NUMATTACH` are RFC 9271's names for `LOGIN`, `LOGOUT` and `NUMLOGINS`.
pub fn parse(words: &[String]) -> Result<Request<'_>, ErrorWord> {
    let (command, arguments) = words.split_first().ok_or("UNKNOWN-COMMAND")?;
    let (request, argument_count) = match command.to_ascii_uppercase().as_str() {
        command @ ("GET" | "LIST") => return parse_read(command, arguments),
        "PRIMARY" | "MASTER" | "FSD" | "SET" | "INSTCMD" => return Ok(Request::Write),
        "HELP" => (Request::Help, 0),
        "VER" => (Request::Version, 0),
        "NETVER" | "PROTVER" => (Request::ProtocolVersion, 0),
        "STARTTLS" => (Request::StartTls, 0),
        "USERNAME" => (Request::Username, 1),
        "PASSWORD" => (Request::Password, 1),
        "LOGIN" | "ATTACH" => (Request::Login(arguments.first().ok_or(INVALID_ARGUMENT)?), 1),
        "LOGOUT" | "DETACH" => (Request::Logout, 0),
        _ => return Err("UNKNOWN-COMMAND"),
    };
    if arguments.len() == argument_count { Ok(request) } else { Err(INVALID_ARGUMENT) }
}

fn parse_read<'a>(command: &str, arguments: &'a [String]) -> Result<Request<'a>, ErrorWord> {
    let (subject, ups, variable) = match arguments {
        [subject] if command == "LIST" && subject.eq_ignore_ascii_case("UPS") => {
            return Ok(Request::ListUps);
        }
        [subject, ups] => (subject, ups, None),
        [subject, ups, variable] if is_name(variable) => (subject, ups, Some(variable.as_str())),
        _ => return Err(INVALID_ARGUMENT),
    };
    let read = match (command, subject.to_ascii_uppercase().as_str(), variable) {
        ("LIST", "VAR", None) => Read::Variables,
        ("LIST", "CLIENT", None) => Read::Clients,
        ("LIST", "CMD", None) => Read::EmptyList("CMD"),
        ("LIST", "RW", None) => Read::EmptyList("RW"),
        ("LIST", "ENUM", Some(variable)) => Read::EmptyListOf("ENUM", variable),
        ("LIST", "RANGE", Some(variable)) => Read::EmptyListOf("RANGE", variable),
        ("GET", "UPSDESC", None) => Read::UpsDescription,
        ("GET", "NUMLOGINS", None) => Read::LoginCount("NUMLOGINS"),
        ("GET", "NUMATTACH", None) => Read::LoginCount("NUMATTACH"),
        ("GET", "VAR", Some(variable)) => Read::Value(variable),
        ("GET", "DESC", Some(variable)) => Read::Description(variable),
        ("GET", "TYPE", Some(variable)) => Read::Type(variable),
        _ => return Err(INVALID_ARGUMENT),
    };
    Ok(Request::Read(ups, read))
}
