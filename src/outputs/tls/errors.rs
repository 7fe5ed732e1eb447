//! rustls's errors in plain words, each with its cure.

use std::io;

use rustls::pki_types::ServerName;
use rustls::{AlertDescription as Alert, CertificateError as Certificate, Error};

/// Why a connection to a server failed, if TLS is the cause.
pub fn explain(error: &(dyn std::error::Error + 'static)) -> Option<String> {
    let error = std::iter::successors(Some(error), |it| it.source()).find_map(|cause| {
        // An I/O error's `source` skips the error that it wraps.
        cause.downcast_ref::<io::Error>()?.get_ref()?.downcast_ref::<Error>()
    })?;
    Some(match error {
        Error::InvalidCertificate(_) => format!("its certificate {}", certificate_fault(error)),
        Error::AlertReceived(Alert::CertificateRequired) => {
            "it wants a client certificate; set `tls.cert_file` and `tls.key_file`".into()
        }
        Error::AlertReceived(
            Alert::UnknownCA
            | Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateUnknown
            | Alert::DecryptError,
        ) => "it refuses our client certificate; check `tls.cert_file` and `tls.key_file`".into(),
        Error::InvalidMessage(_) => "its answer is not TLS; check that this port is for TLS".into(),
        other => format!("TLS failed: {other}"),
    })
}

/// What is wrong with a certificate, as the rest of a sentence about it.
pub fn certificate_fault(error: &Error) -> String {
    use webpki::Error::{CaUsedAsEndEntity, UnsupportedCertVersion};
    let fault = match error {
        Error::InvalidCertificate(fault) => Some(fault),
        _ => None,
    };
    match (fault, webpki_error(error)) {
        (_, Some(UnsupportedCertVersion)) => {
            "is X.509 version 1; issue it again as version 3, with a subjectAltName".into()
        }
        (_, Some(CaUsedAsEndEntity)) => {
            "is self-signed, or an authority's own; to trust it, set `tls.ca_file` to a copy of it"
                .into()
        }
        (Some(Certificate::UnknownIssuer | Certificate::BadSignature), _) => {
            "is from an authority that is not trusted; set `tls.ca_file`".into()
        }
        (Some(Certificate::NotValidForNameContext { expected, presented }), _) => {
            let kind = if matches!(expected, ServerName::IpAddress(_)) { "IP" } else { "DNS" };
            let needed = format!("subjectAltName={kind}:{}", expected.to_str());
            if presented.is_empty() {
                format!("has no subjectAltName, and a common name is not enough; it needs {needed}")
            } else {
                format!("is for other names; put one of them in `url`, or give it {needed}")
            }
        }
        (Some(Certificate::Expired | Certificate::ExpiredContext { .. }), _) => {
            "has expired; renew it, or correct this machine's clock".into()
        }
        (Some(Certificate::NotValidYet | Certificate::NotValidYetContext { .. }), _) => {
            "is not valid yet; check this machine's clock".into()
        }
        _ => format!("cannot be used: {error}"),
    }
}

/// rustls has no variant of its own for some of its verifier's errors.
pub fn webpki_error(error: &Error) -> Option<&webpki::Error> {
    match error {
        Error::InvalidCertificate(Certificate::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}
