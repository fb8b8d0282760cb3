//! A server in this process, on a free port, with a scratch folder and a clock that tests move.

mod client;
mod value;

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::time::{Duration, Instant};

use cubby::store::Clock;
use cubby::{Config, Server, StartError};
use tempfile::TempDir;

pub use client::Client;
pub use value::Value;

/// What the clock reads when a server starts.
pub const START_MS: u64 = 1_700_000_000_000;
/// How long anything may take before its test fails.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct TestServer {
    pub server: Server,
    pub address: SocketAddr,
    pub metrics_address: SocketAddr,
    clock: Clock,
    scratch: Option<TempDir>,
}

/// A new server and a client of it.
pub fn start() -> (TestServer, Client) {
    let server = TestServer::start(&[]);
    let client = server.connect();
    (server, client)
}

impl TestServer {
    /// Starts a server with two threads. `args` is its command line.
    pub fn start(args: &[&str]) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let mut server = Self::start_in(scratch.path(), args).unwrap();
        server.scratch = Some(scratch);
        server
    }

    /// Starts a server on a folder that outlives it.
    pub fn start_in(dir: &Path, args: &[&str]) -> Result<Self, StartError> {
        let (file, flags) =
            args.split_at(args.iter().take_while(|arg| !arg.starts_with("--")).count());
        let defaults = ["--dir", dir.to_str().unwrap(), "--threads", "2", "--save", ""];
        let config = Config::from_args([file, &defaults, flags].concat()).unwrap();
        let [listener, metrics] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let (address, metrics_address) =
            (listener.local_addr().unwrap(), metrics.local_addr().unwrap());
        let clock = Clock::manual(START_MS);
        let builder = Server::builder(config).clock(clock.clone());
        let server = builder.listener(listener).metrics_listener(metrics).start()?;
        Ok(Self { server, address, metrics_address, clock, scratch: None })
    }

    pub fn connect(&self) -> Client {
        Client::connect(self.address)
    }

    pub fn connect_resp3(&self) -> Client {
        let mut client = self.connect();
        assert_eq!(client.run("HELLO 3").field("proto").integer(), 3);
        client
    }

    /// The whole response of the metrics port to `request`.
    pub fn http(&self, request: &str) -> String {
        let mut client = Client::connect(self.metrics_address);
        client.send_raw(request);
        std::io::read_to_string(client.stream).unwrap()
    }

    pub fn advance_ms(&self, ms: u64) {
        self.clock.advance(Duration::from_millis(ms));
    }
}

/// Waits for something that another thread will do.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}
