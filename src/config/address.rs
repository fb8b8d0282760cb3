//! The address of a primary, as a setting.

use std::fmt;

use super::kinds::Kind;

const MAX_HOST_BYTES: usize = 255;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Address {
    /// Reads the two words after `replicaof`. `NO ONE` is no address.
    pub(crate) fn of_primary(host: &[u8], port: &[u8]) -> Result<Option<Self>, &'static str> {
        if host.eq_ignore_ascii_case(b"no") && port.eq_ignore_ascii_case(b"one") {
            return Ok(None);
        }
        let port = str::from_utf8(port).ok().and_then(|port| port.parse().ok());
        let port = port.ok_or("Invalid master port")?;
        if !(1..=MAX_HOST_BYTES).contains(&host.len()) || !host.iter().all(u8::is_ascii_graphic) {
            return Err("Invalid master host");
        }
        Ok(Some(Self { host: String::from_utf8_lossy(host).into(), port }))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// `host port`, or `no one` or nothing.
pub(super) struct Primary;

impl Kind<Option<Address>> for Primary {
    fn parse(&self, text: &str, _: &Option<Address>) -> Result<Option<Address>, String> {
        match Vec::from_iter(text.split_whitespace())[..] {
            [] => Ok(None),
            [host, port] => Ok(Address::of_primary(host.as_bytes(), port.as_bytes())?),
            _ => Err("argument must be a host and a port".into()),
        }
    }

    fn show(&self, value: &Option<Address>) -> String {
        value.as_ref().map_or(String::new(), |Address { host, port }| format!("{host} {port}"))
    }
}
