//! The kinds of value that the TLS settings hold.

use super::kinds::{Choice, Kind};

/// Whether TLS clients must show a certificate.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ClientAuth {
    No,
    #[default]
    Required,
    /// One that is shown must be valid.
    Optional,
}

pub(super) const CLIENT_AUTH: Choice<ClientAuth> = Choice(&[
    ("no", ClientAuth::No),
    ("yes", ClientAuth::Required),
    ("optional", ClientAuth::Optional),
]);

/// The path of certificates or a key. Setting it counts as a change even if the path stays the
/// same, since that is how renewed files are loaded.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct PemPath {
    text: String,
    times_set: u64,
}

impl PemPath {
    pub(crate) fn get(&self) -> Option<&str> {
        Some(self.text.as_str()).filter(|text| !text.is_empty())
    }
}

pub(super) struct Pem;

impl Kind<PemPath> for Pem {
    fn parse(&self, text: &str, current: &PemPath) -> Result<PemPath, String> {
        Ok(PemPath { text: text.into(), times_set: current.times_set + 1 })
    }

    fn show(&self, value: &PemPath) -> String {
        value.text.clone()
    }
}
