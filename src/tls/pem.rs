//! Reads certificates and keys from PEM files.

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use rustls::crypto::ring::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use crate::config::Settings;

const MAX_FILE_BYTES: u64 = 16 << 20;

pub(super) type Certificates = Vec<CertificateDer<'static>>;

/// A certificate chain with its private key.
pub(super) fn identity(chain_path: &Path, key_path: &Path) -> Result<CertifiedKey, String> {
    let chain = certificates(chain_path)?;
    let key = PrivateKeyDer::from_pem_slice(&read(key_path)?)
        .map_err(|_| problem(key_path, "no unencrypted private key in PEM form"))?;
    let key = any_supported_type(&key).map_err(|error| problem(key_path, error))?;
    // Searching, unlike rustls's parser, also works for certificates of X.509 version 1.
    if key.public_key().is_some_and(|public| memchr::memmem::find(&chain[0], &public).is_none()) {
        let cause = format_args!("not the key of the certificate in {}", chain_path.display());
        return Err(problem(key_path, cause));
    }
    Ok(CertifiedKey::new(chain, key))
}

/// The certificates of `tls-ca-cert-file` and `tls-ca-cert-dir`: at least one.
pub(super) fn authorities(settings: &Settings) -> Result<Certificates, String> {
    let mut found = match settings.tls_ca_cert_file.get() {
        Some(name) => certificates(&settings.path(name))?,
        None => Vec::new(),
    };
    if let Some(name) = settings.tls_ca_cert_dir.get() {
        let folder = settings.path(name);
        for entry in folder.read_dir().map_err(|error| problem(&folder, error))? {
            let path = entry.map_err(|error| problem(&folder, error))?.path();
            if is_hashed_name(&path) {
                found.extend(certificates(&path)?);
            }
        }
    }
    if found.is_empty() {
        return Err("checking a peer's certificate needs tls-ca-cert-file, or a tls-ca-cert-dir \
                    prepared with `openssl rehash`"
            .into());
    }
    Ok(found)
}

/// Whether the file is named like `9d66eef0.0`. OpenSSL trusts no other file of the folder, so
/// trusting them could admit clients that the same settings kept out of Redis.
fn is_hashed_name(path: &Path) -> bool {
    let parts = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
    parts.is_some_and(|(hash, number)| {
        hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && number.parse::<u32>().is_ok()
    })
}

/// At least one.
fn certificates(path: &Path) -> Result<Certificates, String> {
    match CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Certificates, _>>() {
        Ok(found) if found.is_empty() => Err(problem(path, "no certificate in PEM form")),
        found => found.map_err(|error| problem(path, error)),
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    // Opening a pipe could wait for ever.
    if !path.metadata().map_err(|error| problem(path, error))?.is_file() {
        return Err(problem(path, "not a regular file"));
    }
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| problem(path, error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(problem(path, "a PEM file may be at most 16 MB"));
    }
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

fn problem(path: &Path, cause: impl Display) -> String {
    format!("{}: {cause}", path.display())
}
