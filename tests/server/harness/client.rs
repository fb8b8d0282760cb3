//! A blocking client.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::{SocketAddr, TcpStream};

use super::{PATIENCE, Value};

pub struct Client {
    pub stream: BufReader<TcpStream>,
}

impl Client {
    pub fn connect(address: SocketAddr) -> Self {
        Self::over(TcpStream::connect(address).unwrap())
    }

    pub fn over(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self { stream: BufReader::new(stream) }
    }

    /// Runs `line` and compares the reply, written as [`Value`] displays it.
    #[track_caller]
    pub fn check(&mut self, line: &str, expected: &str) {
        assert_eq!(self.run(line).to_string(), expected, "the reply to {line}");
    }

    /// Runs `line` and expects an error that starts with `prefix`.
    #[track_caller]
    pub fn check_error(&mut self, line: &str, prefix: &str) {
        let reply = self.run(line);
        assert!(
            matches!(&reply, Value::Error(text) if text.starts_with(prefix)),
            "{line} gave {reply}"
        );
    }

    /// Reads the next reply or push and compares it.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) {
        assert_eq!(self.read().to_string(), expected);
    }

    /// Expects that the server closes the connection, with nothing more to read.
    #[track_caller]
    pub fn expect_closed(&mut self) {
        match self.stream.fill_buf() {
            Ok(bytes) => assert!(bytes.is_empty(), "still sending {}", bytes.escape_ascii()),
            Err(error) => assert_eq!(error.kind(), ErrorKind::ConnectionReset),
        }
    }

    #[track_caller]
    pub fn run(&mut self, line: &str) -> Value {
        self.send(line);
        self.read()
    }

    /// Runs a request whose arguments may be any bytes.
    #[track_caller]
    pub fn call(&mut self, args: &[impl AsRef<[u8]>]) -> Value {
        self.send_args(args);
        self.read()
    }

    /// Sends the words of `line` without waiting. Single quotes keep spaces: `SET k 'a b'`.
    pub fn send(&mut self, line: &str) {
        let words = line.split('\'').enumerate().flat_map(|(index, part)| match index % 2 {
            0 => part.split_whitespace().collect(),
            _ => vec![part],
        });
        self.send_args(&words.collect::<Vec<_>>());
    }

    pub fn send_args(&mut self, args: &[impl AsRef<[u8]>]) {
        let mut request = format!("*{}\r\n", args.len()).into_bytes();
        for arg in args.iter().map(AsRef::as_ref) {
            write!(request, "${}\r\n", arg.len()).unwrap();
            request.extend_from_slice(arg);
            request.extend_from_slice(b"\r\n");
        }
        self.send_raw(request);
    }

    pub fn send_raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    #[track_caller]
    pub fn read(&mut self) -> Value {
        Value::read(&mut self.stream).expect("a reply")
    }

    /// One field of INFO.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let text = self.run("INFO everything").text();
        let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {field}")).into()
    }
}
