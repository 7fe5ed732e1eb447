//! rustls configurations from PEM files, for the HTTP server and for clients.

mod errors;
mod verifier;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde::{Deserialize, Serialize};

pub use errors::explain;

use crate::yaml::SettingError;
use verifier::Verifier;

const MAX_PEM_BYTES: u64 = 4 << 20;
const RING_SUFFICES: &str = "ring has cipher suites for TLS 1.2 and 1.3";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Server {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
    /// When set, only clients with a certificate from this authority get in.
    pub client_ca_file: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Client {
    /// When set, it is trusted instead of the system's authorities.
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl Server {
    pub fn load(&self, folder: &Path) -> Result<Arc<ServerConfig>, SettingError> {
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect(RING_SUFFICES);
        let builder = match &self.client_ca_file {
            None => builder.with_no_client_auth(),
            Some(file) => {
                let roots = Pem::read("client_ca_file", &folder.join(file))?.roots()?;
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build();
                builder.with_client_cert_verifier(
                    verifier
                        .map_err(|error| SettingError::new("client_ca_file", error.to_string()))?,
                )
            }
        };
        let identity = identity(folder, &self.cert_file, &self.key_file)?;
        identity.keys_match().map_err(unusable_identity)?;
        Ok(builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(identity))).into())
    }
}

impl Client {
    /// Of the files' contents.
    pub fn checksum(&self, folder: &Path) -> u32 {
        let files = [&self.ca_file, &self.cert_file, &self.key_file].into_iter().flatten();
        let texts = files
            .filter_map(|file| crate::util::text::read(&folder.join(file), MAX_PEM_BYTES).ok());
        crc32fast::hash(texts.collect::<String>().as_bytes())
    }

    pub fn load(&self, folder: &Path) -> Result<Arc<ClientConfig>, SettingError> {
        self.load_trusting(folder, None)
    }

    /// Also accepts the certificate in `own_file`, whatever its names, if that file can be read.
    /// That is how a command reaches the agent on its own host.
    pub fn load_trusting(
        &self,
        folder: &Path,
        own_file: Option<&Path>,
    ) -> Result<Arc<ClientConfig>, SettingError> {
        let own_pem = own_file.and_then(|file| Pem::read("cert_file", file).ok());
        let own = own_pem.as_ref().and_then(|pem| pem.certificates().ok()?.into_iter().next());
        let (roots, pinned) = match (&self.ca_file, own_pem) {
            (Some(file), _) => {
                let path = folder.join(file);
                let pem = Pem::read("ca_file", &path)?;
                (pem.roots()?, pem.certificates()?)
            }
            (None, Some(own_pem)) => (own_pem.roots()?, Vec::new()),
            (None, None) => (system_roots()?, Vec::new()),
        };
        let standard = WebPkiServerVerifier::builder_with_provider(roots.into(), provider())
            .build()
            .map_err(|error| SettingError::new("ca_file", error.to_string()))?;
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect(RING_SUFFICES)
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier { standard, pinned, own }));
        match (&self.cert_file, &self.key_file) {
            (None, None) => Ok(builder.with_no_client_auth().into()),
            (Some(cert_file), Some(key_file)) => {
                let identity = identity(folder, cert_file, key_file)?;
                // rustls cannot read version 1, but it is the server that judges our certificate.
                if let Err(error) = identity.keys_match()
                    && errors::webpki_error(&error) != Some(&webpki::Error::UnsupportedCertVersion)
                {
                    return Err(unusable_identity(error));
                }
                let resolver = Arc::new(SingleCertAndKey::from(identity));
                Ok(builder.with_client_cert_resolver(resolver).into())
            }
            _ => {
                Err(SettingError::new("", "a client certificate needs both cert_file and key_file"))
            }
        }
    }
}

#[allow(deprecated, reason = "ring has no post-quantum exchange, but it is small and cross-builds")]
fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn system_roots() -> Result<RootCertStore, SettingError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        let advice = "this system trusts no authority; install ca-certificates, or set this";
        return Err(SettingError::new("ca_file", advice));
    }
    Ok(roots)
}

fn identity(
    folder: &Path,
    cert_file: &Path,
    key_file: &Path,
) -> Result<CertifiedKey, SettingError> {
    let chain = Pem::read("cert_file", &folder.join(cert_file))?.certificates()?;
    let key = Pem::read("key_file", &folder.join(key_file))?.private_key()?;
    let key = provider().key_provider.load_private_key(key).map_err(unusable_identity)?;
    Ok(CertifiedKey::new(chain, key))
}

fn unusable_identity(error: rustls::Error) -> SettingError {
    if matches!(error, rustls::Error::InvalidCertificate(_)) {
        let fault = errors::certificate_fault(&error);
        return SettingError::new("cert_file", format!("this certificate {fault}"));
    }
    SettingError::new("key_file", format!("this key cannot be used with cert_file: {error}"))
}

/// A PEM file, and the setting that names it. No error repeats its text.
struct Pem<'a> {
    key: &'static str,
    path: &'a Path,
    text: String,
}

impl<'a> Pem<'a> {
    fn read(key: &'static str, path: &'a Path) -> Result<Self, SettingError> {
        let unread = Self { key, path, text: String::new() };
        match crate::util::text::read(path, MAX_PEM_BYTES) {
            Ok(text) => Ok(Self { text, ..unread }),
            Err(error) => Err(unread.error(error)),
        }
    }

    fn error(&self, cause: impl Display) -> SettingError {
        SettingError::new(self.key, format!("{}: {cause}", self.path.display()))
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, SettingError> {
        let found =
            CertificateDer::pem_slice_iter(self.text.as_bytes()).collect::<Result<Vec<_>, _>>();
        found
            .ok()
            .filter(|found| !found.is_empty())
            .ok_or_else(|| self.error("no PEM certificate is in it"))
    }

    fn private_key(&self) -> Result<PrivateKeyDer<'static>, SettingError> {
        PrivateKeyDer::from_pem_slice(self.text.as_bytes())
            .map_err(|_| self.error("no unencrypted PEM private key is in it"))
    }

    fn roots(&self) -> Result<RootCertStore, SettingError> {
        let mut roots = RootCertStore::empty();
        for certificate in self.certificates()? {
            roots.add(certificate).map_err(|error| self.error(error))?;
        }
        Ok(roots)
    }
}
