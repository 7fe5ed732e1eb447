//! Checks a server's certificate as rustls does, and also accepts a self-signed one from `ca_file`.
//!
//! `openssl req -x509` marks its certificate as an authority, and rustls refuses that as a server's
//! own. It is safe when the owner has named that very certificate, since the handshake still proves
//! that the server has its key.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};

use super::errors::webpki_error;

#[derive(Debug)]
pub struct Verifier {
    pub standard: Arc<WebPkiServerVerifier>,
    /// The certificates in `ca_file`, never the system's.
    pub pinned: Vec<CertificateDer<'static>>,
    /// The certificate of the agent on this host, which needs no further check.
    pub own: Option<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.own.as_ref() == Some(certificate) {
            return Ok(ServerCertVerified::assertion());
        }
        let verdict = self.standard.verify_server_cert(certificate, intermediates, name, ocsp, now);
        if !self.pinned.iter().any(|pinned| pinned == certificate) {
            return verdict;
        }
        let verdict = match verdict {
            // The dates have been checked before this error, and the name has not.
            Err(error) if webpki_error(&error) == Some(&webpki::Error::CaUsedAsEndEntity) => {
                verify_server_name(&ParsedCertificate::try_from(certificate)?, name)
            }
            other => other.map(drop),
        };
        match verdict {
            // One that lists no names is identified by being the very certificate in the file.
            Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
                presented,
                ..
            })) if presented.is_empty() => Ok(()),
            other => other,
        }
        .map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.standard.supported_verify_schemes()
    }
}
