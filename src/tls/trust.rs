//! Decides whether a peer's certificate is trusted.
//!
//! As in Redis, a peer is whoever holds a valid certificate from a configured authority: the names
//! in it are not compared with the peer's address.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore,
    SignatureScheme,
};

use super::pem::{self, Certificates};
use crate::config::{ClientAuth, Settings};

#[derive(Debug)]
pub(super) struct Trust {
    authorities: Certificates,
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
    /// Checks clients' chains, and either end's signatures.
    standard: Arc<dyn ClientCertVerifier>,
    requires_certificate: bool,
}

impl Trust {
    pub(super) fn new(
        settings: &Settings,
        provider: &Arc<CryptoProvider>,
    ) -> Result<Arc<Self>, String> {
        let authorities = pem::authorities(settings)?;
        let mut roots = RootCertStore::empty();
        for authority in &authorities {
            roots.add(authority.clone()).map_err(|error| format!("a CA certificate: {error}"))?;
        }
        let roots = Arc::new(roots);
        let standard = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .build()
            .map_err(|error| error.to_string())?;
        Ok(Arc::new(Self {
            authorities,
            roots,
            algorithms: provider.signature_verification_algorithms,
            standard,
            requires_certificate: settings.tls_auth_clients != ClientAuth::Optional,
        }))
    }

    /// Overrules `error` for a self-signed certificate that is itself a configured authority, as
    /// OpenSSL does. webpki raises this error only after it has checked the dates.
    fn excuse(&self, certificate: &CertificateDer, error: Error) -> Result<(), Error> {
        match &error {
            Error::InvalidCertificate(CertificateError::Other(cause))
                if matches!(cause.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
                    && self.authorities.iter().any(|known| known[..] == certificate[..]) =>
            {
                Ok(())
            }
            _ => Err(error),
        }
    }
}

/// The methods that both of rustls's verifier traits have.
macro_rules! standard_signature_checks {
    () => {
        standard_signature_checks!(verify_tls12_signature);
        standard_signature_checks!(verify_tls13_signature);

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.standard.supported_verify_schemes()
        }
    };
    ($method:ident) => {
        fn $method(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.standard.$method(message, certificate, signature)
        }
    };
}

impl ClientCertVerifier for Trust {
    standard_signature_checks!();

    fn client_auth_mandatory(&self) -> bool {
        self.requires_certificate
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.standard.verify_client_cert(certificate, intermediates, now).or_else(|error| {
            self.excuse(certificate, error).map(|()| ClientCertVerified::assertion())
        })
    }
}

impl ServerCertVerifier for Trust {
    standard_signature_checks!();

    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        let algorithms = self.algorithms.all;
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            algorithms,
        )
        .or_else(|error| self.excuse(certificate, error))?;
        Ok(ServerCertVerified::assertion())
    }
}
