//! MIGRATE's conversation with the other server. It blocks.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use crate::commands::prelude::*;
use crate::protocol::encode_request;

const MAX_REPLY_BYTES: u64 = 4096;
/// So many replies fit any socket's buffer, so neither side waits for the other to read.
const REQUESTS_PER_ROUND: usize = 256;

const CANNOT_CONNECT: CommandError =
    CommandError::fixed("IOERR error or timeout connecting to the client");
const CANNOT_WRITE: CommandError =
    CommandError::fixed("IOERR error or timeout writing to target instance");
const CANNOT_READ: CommandError =
    CommandError::fixed("IOERR error or timeout reading to target instance");

pub(super) struct Parcel {
    pub(super) key: Vec<u8>,
    /// Zero for none.
    pub(super) ttl_ms: u64,
    pub(super) payload: Vec<u8>,
}

pub(super) struct Target {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) db: i64,
    /// For each step, not for the whole.
    pub(super) timeout: Duration,
    pub(super) credentials: Vec<Vec<u8>>,
    pub(super) replace: bool,
}

impl Target {
    /// Notes in `arrived` each parcel that the target took. Returns the first error.
    pub(super) fn send<'p>(&self, parcels: &'p [Parcel], arrived: &mut Vec<&'p Parcel>) -> Outcome {
        let stream = self.connect().map_err(|_| CANNOT_CONNECT)?;
        let mut link = Link { writer: BufWriter::new(&stream), reader: BufReader::new(&stream) };
        if !self.credentials.is_empty() {
            link.write(&[&[b"AUTH".to_vec()], &self.credentials[..]].concat())?;
            link.read()??;
        }
        link.write(&["SELECT", &self.db.to_string()])?;
        link.read()??;
        let mut outcome = Ok(());
        for round in parcels.chunks(REQUESTS_PER_ROUND) {
            for Parcel { key, ttl_ms, payload } in round {
                let ttl = ttl_ms.to_string();
                let request: [&[u8]; 5] = [b"RESTORE", key, ttl.as_bytes(), payload, b"REPLACE"];
                link.write(&request[..4 + usize::from(self.replace)])?;
            }
            for parcel in round {
                outcome = outcome.and(link.read()?.map(|()| arrived.push(parcel)));
            }
        }
        outcome
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let mut addresses = (self.host.as_str(), self.port).to_socket_addrs()?;
        let stream =
            addresses.find_map(|address| TcpStream::connect_timeout(&address, self.timeout).ok());
        let stream = stream.ok_or(io::ErrorKind::NotConnected)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(self.timeout))?;
        stream.set_write_timeout(Some(self.timeout))?;
        Ok(stream)
    }
}

struct Link<'a> {
    writer: BufWriter<&'a TcpStream>,
    reader: BufReader<&'a TcpStream>,
}

impl Link<'_> {
    fn write(&mut self, args: &[impl AsRef<[u8]>]) -> Outcome {
        let mut request = Vec::new();
        encode_request(&mut request, args);
        self.writer.write_all(&request).map_err(|_| CANNOT_WRITE)
    }

    /// The outer error is the connection's, and the inner one the target's.
    fn read(&mut self) -> Result<Outcome, CommandError> {
        self.writer.flush().map_err(|_| CANNOT_WRITE)?;
        let mut line = Vec::new();
        (&mut self.reader)
            .take(MAX_REPLY_BYTES)
            .read_until(b'\n', &mut line)
            .map_err(|_| CANNOT_READ)?;
        match line.strip_suffix(b"\r\n") {
            Some(b"+OK") => Ok(Ok(())),
            Some([b'-', text @ ..]) => {
                let text = String::from_utf8_lossy(text);
                Ok(Err(CommandError::err(format_args!(
                    "Target instance replied with error: {text}"
                ))))
            }
            _ => Err(CANNOT_READ),
        }
    }
}
