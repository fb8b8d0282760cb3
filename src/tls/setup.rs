//! Turns the settings into rustls's configurations.

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::server::NoServerSessionStorage;
use rustls::sign::SingleCertAndKey;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ServerConfig, SupportedCipherSuite, SupportedProtocolVersion};

use super::pem;
use super::trust::Trust;
use crate::config::{ClientAuth, PemPath, Settings};

/// Every setting that a configuration is built from.
pub(super) fn inputs(settings: &Settings) -> impl PartialEq {
    (
        [&settings.tls_cert_file, &settings.tls_key_file],
        [&settings.tls_client_cert_file, &settings.tls_client_key_file],
        [&settings.tls_ca_cert_file, &settings.tls_ca_cert_dir],
        (&settings.tls_protocols, &settings.tls_ciphersuites, settings.tls_auth_clients),
        [
            settings.tls_replication,
            settings.tls_prefer_server_ciphers,
            settings.tls_session_caching,
        ],
    )
}

pub(super) fn server(settings: &Settings) -> Result<ServerConfig, String> {
    let provider = provider(settings)?;
    let identity = identity(settings, &settings.tls_cert_file, &settings.tls_key_file)?
        .ok_or("tls-port needs tls-cert-file and tls-key-file")?;
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(settings)?)
        .map_err(|error| error.to_string())?;
    let builder = match settings.tls_auth_clients {
        ClientAuth::No => builder.with_no_client_auth(),
        _ => builder.with_client_cert_verifier(Trust::new(settings, &provider)?),
    };
    let mut config = builder.with_cert_resolver(identity);
    config.ignore_client_order = settings.tls_prefer_server_ciphers;
    if !settings.tls_session_caching {
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
    }
    Ok(config)
}

pub(super) fn client(settings: &Settings) -> Result<ClientConfig, String> {
    let provider = provider(settings)?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(settings)?)
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Trust::new(settings, &provider)?);
    let own =
        match identity(settings, &settings.tls_client_cert_file, &settings.tls_client_key_file)? {
            None => identity(settings, &settings.tls_cert_file, &settings.tls_key_file)?,
            own => own,
        };
    Ok(match own {
        Some(own) => builder.with_client_cert_resolver(own),
        None => builder.with_no_client_auth(),
    })
}

fn identity(
    settings: &Settings,
    chain: &PemPath,
    key: &PemPath,
) -> Result<Option<Arc<SingleCertAndKey>>, String> {
    match (chain.get(), key.get()) {
        (Some(chain), Some(key)) => {
            let identity = pem::identity(&settings.path(chain), &settings.path(key))?;
            Ok(Some(Arc::new(identity.into())))
        }
        (Some(chain), None) => Err(format!("the certificate {chain} has no key file")),
        (None, Some(key)) => Err(format!("the key {key} has no certificate file")),
        (None, None) => Ok(None),
    }
}

fn versions(settings: &Settings) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let version = |name: &String| match name.to_ascii_lowercase().as_str() {
        "tlsv1.2" => Ok(&TLS12),
        "tlsv1.3" => Ok(&TLS13),
        _ => Err(format!("tls-protocols may name only TLSv1.2 and TLSv1.3, not {name:?}")),
    };
    match &settings.tls_protocols[..] {
        [] => Ok(vec![&TLS13, &TLS12]),
        names => names.iter().map(version).collect(),
    }
}

/// ring's algorithms, with the TLS 1.3 suites narrowed to `tls-ciphersuites`.
fn provider(settings: &Settings) -> Result<Arc<CryptoProvider>, String> {
    let suite = |name: &str| match name {
        "TLS_AES_128_GCM_SHA256" => Ok(ring::cipher_suite::TLS13_AES_128_GCM_SHA256),
        "TLS_AES_256_GCM_SHA384" => Ok(ring::cipher_suite::TLS13_AES_256_GCM_SHA384),
        "TLS_CHACHA20_POLY1305_SHA256" => Ok(ring::cipher_suite::TLS13_CHACHA20_POLY1305_SHA256),
        _ => Err(format!("tls-ciphersuites names {name:?}, which Cubby does not have")),
    };
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, as docs/security.md says")]
    let mut provider = ring::default_provider();
    if !settings.tls_ciphersuites.is_empty() {
        let chosen: Vec<_> =
            settings.tls_ciphersuites.split(':').map(suite).collect::<Result<_, _>>()?;
        provider.cipher_suites.retain(|suite| matches!(suite, SupportedCipherSuite::Tls12(_)));
        provider.cipher_suites.splice(..0, chosen);
    }
    Ok(Arc::new(provider))
}
