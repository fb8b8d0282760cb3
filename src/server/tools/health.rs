//! `cubby health`: a probe for places that have no shell and no HTTP client.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use clap::{Arg, ArgAction, Command, value_parser};

const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_RESPONSE_BYTES: u64 = 4096;

fn command() -> Command {
    Command::new("health")
        .bin_name("cubby health")
        .about("Exits with 0 if a running server is ready for clients, and with 1 if not")
        .arg(
            Arg::new("ADDRESS")
                .value_parser(value_parser!(SocketAddr))
                .default_value("127.0.0.1:9121")
                .help("The server's IP address and metrics-port"),
        )
        .arg(
            Arg::new("alive")
                .long("alive")
                .action(ArgAction::SetTrue)
                .help("Ask only whether it runs, which it does while loading too"),
        )
}

pub(super) fn run(args: &[String]) -> Result<(), String> {
    let options = command().get_matches_from(args);
    let address: SocketAddr = *options.get_one("ADDRESS").expect("it has a default");
    let path = if options.get_flag("alive") { "/health" } else { "/ready" };
    let response =
        get(address, path).map_err(|error| format!("no answer from {address}: {error}"))?;
    let (head, body) = response.split_once("\r\n\r\n").unwrap_or_default();
    match head.strip_prefix("HTTP/1.1 ").and_then(|status| status.get(..3)) {
        Some("200") => {
            // The exit status is the answer, whether or not anyone reads this.
            let _ = io::stdout().write_all(body.as_bytes());
            Ok(())
        }
        Some("503") => Err(format!("not ready: {}", body.trim().escape_debug())),
        _ => Err(format!("{address} does not answer as Cubby's metrics-port does")),
    }
}

fn get(address: SocketAddr, path: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    io::read_to_string(stream.take(MAX_RESPONSE_BYTES))
}
