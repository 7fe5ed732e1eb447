//! Basic authentication against bcrypt hashes.
//!
//! A hash is slow by design, so a right password is remembered, and the rest are checked one at a
//! time with a rest after each wrong one. A flood of guesses thus gets at most half of one core,
//! and never delays a client that has been in before.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;
use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::header::HeaderValue;
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use crate::util::sync::lock;
use crate::yaml::{Secret, SettingError};

const MAX_FILE_BYTES: u64 = 64 * 1024;
/// bcrypt reads no further than this into a password.
const MAX_PASSWORD_BYTES: usize = 72;

static WAITING: Semaphore = Semaphore::const_new(32);
static CHECKING: Semaphore = Semaphore::const_new(1);

type Hashes = BTreeMap<String, Secret>;

#[derive(Debug, PartialEq, Eq)]
pub enum AuthResult {
    Admitted,
    Refused,
    Busy,
}

pub struct Users {
    hashes: Hashes,
    /// Each user's password, once it has been found right.
    known: Mutex<BTreeMap<String, Vec<u8>>>,
}

impl Users {
    /// `None` when no password is asked for.
    pub fn load(
        inline: Option<&Hashes>,
        file: Option<&Path>,
    ) -> Result<Option<Self>, SettingError> {
        let (key, hashes) = match (inline, file) {
            (None, None) => return Ok(None),
            (Some(hashes), None) => ("basic_auth_users", Ok(hashes.clone())),
            (None, Some(file)) => ("basic_auth_file", read_file(file)),
            (Some(_), Some(_)) => {
                ("basic_auth_file", Err("set this or basic_auth_users, not both".into()))
            }
        };
        let hashes =
            hashes.and_then(validate).map_err(|problem| SettingError::new(key, problem))?;
        Ok(Some(Self { hashes, known: Mutex::default() }))
    }

    /// Keeps the checked passwords of users whose hash has not changed.
    pub fn take_over_from(&self, before: &Self) {
        let mut known = lock(&before.known).clone();
        known.retain(|user, _| self.hashes.get(user) == before.hashes.get(user));
        *lock(&self.known) = known;
    }

    pub async fn authenticate(&self, authorization: Option<&HeaderValue>) -> AuthResult {
        let Some((user, password)) = authorization.and_then(decode) else {
            return AuthResult::Refused;
        };
        if lock(&self.known).get(&user).is_some_and(|known| known.ct_eq(&password).into()) {
            return AuthResult::Admitted;
        }
        // An unknown user costs a hash too, so that timing does not tell who exists.
        let exists = self.hashes.contains_key(&user);
        let hash = self.hashes.get(&user).or(self.hashes.values().next()).cloned();
        let (Ok(waiting), Some(hash)) = (WAITING.try_acquire(), hash) else {
            return AuthResult::Busy;
        };
        let permits = (waiting, CHECKING.acquire().await);
        let guess = password.clone();
        // The permits go with the work, which a client cannot cancel by hanging up.
        let check = tokio::task::spawn_blocking(move || {
            let (_permits, started) = (permits, Instant::now());
            let right = bcrypt::verify(guess, hash.reveal()).unwrap_or(false) && exists;
            if !right {
                std::thread::sleep(started.elapsed());
            }
            right
        });
        if !check.await.unwrap_or(false) {
            return AuthResult::Refused;
        }
        lock(&self.known).insert(user, password);
        AuthResult::Admitted
    }
}

fn decode(authorization: &HeaderValue) -> Option<(String, Vec<u8>)> {
    let (scheme, token) = authorization.to_str().ok()?.split_once(' ')?;
    let pair =
        STANDARD.decode(token.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let (user, rest) = pair.split_at(pair.iter().position(|&byte| byte == b':')?);
    let password = rest[1..].iter().copied().take(MAX_PASSWORD_BYTES).collect();
    Some((str::from_utf8(user).ok()?.into(), password))
}

/// The format that `htpasswd -B` writes.
fn read_file(path: &Path) -> Result<Hashes, String> {
    let text = crate::util::text::read(path, MAX_FILE_BYTES);
    let text = text.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let lines = (1..).zip(text.lines().map(str::trim));
    lines
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
        .map(|(number, line)| match line.split_once(':') {
            Some((user, hash)) => Ok((user.into(), Secret::new(hash))),
            None => Err(format!("line {number} of {} is not `user:hash`", path.display())),
        })
        .collect()
}

fn validate(hashes: Hashes) -> Result<Hashes, String> {
    if hashes.is_empty() {
        return Err("no user is listed, so nobody could get in".into());
    }
    for (user, hash) in &hashes {
        if user.contains(':') {
            return Err("a user's name cannot hold a colon".into());
        }
        let cost = hash.reveal().parse::<bcrypt::HashParts>().map(|parts| parts.get_cost());
        if !matches!(cost, Ok(4..=16)) {
            let advice = format!("make one with `htpasswd -nBC 10 {user}`");
            return Err(format!("`{user}` needs a bcrypt hash of cost 4 to 16; {advice}"));
        }
    }
    Ok(hashes)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What libxcrypt makes of the password `U*U`.
    const HASH: &str = "$2a$05$CCCCCCCCCCCCCCCCCCCCC.E5YPO9kmyuRGyh0XouQYb4YMJKvyOeW";

    fn users(hash: &str) -> Result<Option<Users>, SettingError> {
        Users::load(Some(&[("ann".into(), Secret::new(hash))].into()), None)
    }

    #[tokio::test]
    async fn only_the_right_user_with_the_right_password_gets_in() {
        let users = users(HASH).unwrap().unwrap();
        for (credentials, expected) in [
            ("bob:U*U", AuthResult::Refused),
            ("ann:U*U", AuthResult::Admitted),
            ("ann:U*U", AuthResult::Admitted),
            ("ann:U*", AuthResult::Refused),
            ("ann", AuthResult::Refused),
        ] {
            let header = HeaderValue::try_from(format!("Basic {}", STANDARD.encode(credentials)));
            assert_eq!(users.authenticate(Some(&header.unwrap())).await, expected, "{credentials}");
        }
        assert_eq!(users.authenticate(None).await, AuthResult::Refused);
    }

    #[test]
    fn a_plain_password_is_refused_without_being_repeated() {
        let error = users("hunter2").err().unwrap().to_string();
        assert!(error.contains("htpasswd") && !error.contains("hunter2"), "{error}");
    }
}
