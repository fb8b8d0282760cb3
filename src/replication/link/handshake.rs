//! What a replica says to its primary, up to the answer to PSYNC.

use std::io;

use super::connection::Connection;
use crate::config::Settings;
use crate::replication::history::{Cut, parse_id};

/// Valkey picks its format by this. With its own, a value that Cubby lacks is named in our error;
/// with an older one, the primary would only hang up.
const READABLE_VALKEY_VERSION: &str = "9.0.0";

pub(super) enum Answer {
    /// The stream follows, perhaps under a new id.
    Continue { id: Option<String> },
    /// A snapshot follows.
    FullSync(Cut),
}

/// `held` is the place in a stream that the data stands at.
pub(super) fn ask_to_sync(
    connection: &mut Connection,
    settings: &Settings,
    held: Option<&Cut>,
) -> io::Result<Answer> {
    let mut ask = |args: &[&str]| connection.send(args).and_then(|()| connection.line());

    let pong = ask(&["PING"])?;
    if !["+", "-NOAUTH", "-NOPERM"].iter().any(|start| pong.starts_with(start.as_bytes())) {
        return Err(unexpected("PING", &pong));
    }
    if !settings.masterauth.is_empty() {
        let reply = match settings.masteruser.as_str() {
            "" => ask(&["AUTH", &settings.masterauth])?,
            user => ask(&["AUTH", user, &settings.masterauth])?,
        };
        if !reply.starts_with(b"+") {
            // Only the code: a server without AUTH would repeat the password.
            return Err(unexpected(
                "AUTH",
                reply.split(|&byte| byte == b' ').next().unwrap_or(b""),
            ));
        }
    }

    // A primary may refuse any of these and still serve.
    ask(&["REPLCONF", "listening-port", &announced_port(settings).to_string()])?;
    if !settings.replica_announce_ip.is_empty() {
        ask(&["REPLCONF", "ip-address", &settings.replica_announce_ip])?;
    }
    ask(&["REPLCONF", "capa", "eof", "capa", "psync2"])?;
    ask(&["REPLCONF", "version", READABLE_VALKEY_VERSION])?;

    let reply = match held {
        Some(cut) => ask(&["PSYNC", &cut.id, &(cut.offset + 1).to_string()])?,
        None => ask(&["PSYNC", "?", "-1"])?,
    };
    let answer = match Vec::from_iter(reply.split(|&byte| byte == b' '))[..] {
        [b"+FULLRESYNC", id, offset] => Cut::new(id, offset).map(Answer::FullSync),
        [b"+CONTINUE"] => held.map(|_| Answer::Continue { id: None }),
        [b"+CONTINUE", id] => held.and(parse_id(id)).map(|id| Answer::Continue { id: Some(id) }),
        _ => None,
    };
    answer.ok_or_else(|| unexpected("PSYNC", &reply))
}

fn announced_port(settings: &Settings) -> u16 {
    match settings.replica_announce_port {
        0 if settings.tls_replication && settings.tls_port != 0 => settings.tls_port,
        0 => settings.port,
        port => port,
    }
}

pub(super) fn unexpected(request: &str, reply: &[u8]) -> io::Error {
    let reply = String::from_utf8_lossy(reply).replace(char::is_control, " ");
    io::Error::other(format!("the primary answered {request} with {reply}"))
}
