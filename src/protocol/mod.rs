//! The wire format: RESP bytes to arguments, and replies to bytes.

mod number;
mod reply;
mod request;
#[cfg(test)]
mod request_tests;

pub(crate) use number::{DoubleText, parse_f64, parse_i64, parse_u64};
pub(crate) use reply::{Protocol, Reply, encode_request};
#[cfg(any(test, fuzzing))]
pub(crate) use request::ProtocolError;
pub(crate) use request::{ArgList, Args, Limits, RequestReader};
