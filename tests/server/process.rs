//! The `cubby` program itself: its command line, log, signals and limits.

use std::io::{BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use tempfile::TempDir;

use crate::harness::{Value, eventually};

const CUBBY: &str = env!("CARGO_BIN_EXE_cubby");

/// The program, listening on the Unix socket `socket` in its folder. Dropping it sends SIGKILL.
pub struct Program(pub Child);

impl Program {
    /// `limit` is the arguments of `ulimit`.
    pub fn spawn(dir: &Path, limit: &str, flags: &[&str]) -> Self {
        let child = Command::new("sh")
            .args(["-c", &format!("ulimit {limit} && exec \"$@\""), "sh", CUBBY])
            .args(["--port", "0", "--metrics-port", "0", "--unixsocket", "socket", "--save", ""])
            .args(flags)
            .current_dir(dir)
            .stdout(Stdio::null())
            .spawn();
        Self(child.unwrap())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The program in a scratch folder, with its log in a file.
struct Process {
    program: Program,
    dir: TempDir,
}

impl Process {
    fn start(max_open_files: usize, flags: &[&str]) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let flags = [&["--threads", "1", "--logfile", "log"], flags].concat();
        let program = Program::spawn(dir.path(), &format!("-n {max_open_files}"), &flags);
        let process = Self { program, dir };
        eventually("it is ready", || process.read("log").contains("Ready to accept"));
        process
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.dir.path().join(name)).unwrap_or_default()
    }

    fn connect(&self) -> UnixStream {
        UnixStream::connect(self.dir.path().join("socket")).unwrap()
    }
}

fn ask(mut stream: &UnixStream, request: &str) -> Value {
    stream.write_all(request.as_bytes()).unwrap();
    Value::read(&mut BufReader::new(stream)).unwrap()
}

fn ping(stream: &UnixStream) {
    assert_eq!(ask(stream, "PING\r\n").text(), "PONG");
}

fn run(args: &[&str]) -> Output {
    let dir = tempfile::tempdir().unwrap();
    Command::new(CUBBY).args(args).current_dir(&dir).output().unwrap()
}

#[test]
fn a_signal_stops_it_cleanly() {
    for signal in ["TERM", "INT"] {
        let mut process = Process::start(256, &["--pidfile", "pid", "--log-format", "json"]);
        let client = process.connect();
        ping(&client);
        let pid = process.program.0.id();
        assert_eq!(process.read("pid"), format!("{pid}\n"));
        Command::new("sh").args(["-c", &format!("kill -{signal} {pid}")]).status().unwrap();
        assert!(process.program.0.wait().unwrap().success());
        assert!(["pid", "socket"].iter().all(|name| !process.dir.path().join(name).exists()));
        let log = process.read("log");
        assert!(log.lines().all(|line| line.starts_with('{') && line.ends_with('}')), "{log}");
        assert!(log.contains(&format!("Received SIG{signal}")), "{log}");
    }
}

#[test]
fn clients_cannot_take_the_descriptors_that_saving_needs() {
    let process = Process::start(100, &[]);
    assert!(process.read("log").contains("maxclients is lowered to 32"));
    let clients: Vec<_> = (0..100).map(|_| process.connect()).collect();
    assert_eq!(ask(&clients[99], "").to_string(), "-ERR max number of clients reached");
    assert_eq!(ask(&clients[31], "SAVE\r\n").to_string(), "OK");
    let refusal = ask(&clients[0], "CONFIG SET maxclients 33\r\n").to_string();
    assert!(refusal.ends_with("try with 32"), "{refusal}");
}

#[test]
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "a system call that the standard library lacks")]
fn running_out_of_descriptors_only_delays_new_clients() {
    let process = Process::start(256, &[]);
    let (pid, limit) = (process.program.0.id() as i32, libc::rlimit { rlim_cur: 64, rlim_max: 64 });
    // SAFETY: the call only reads `limit`, which outlives it.
    assert_eq!(unsafe { libc::prlimit(pid, libc::RLIMIT_NOFILE, &limit, std::ptr::null_mut()) }, 0);
    let mut clients: Vec<_> = (0..80).map(|_| process.connect()).collect();
    eventually("it runs out", || process.read("log").contains("Cannot accept"));
    ping(&clients[0]);
    clients.drain(..70);
    clients.iter().for_each(ping);
}

#[test]
fn help_lists_the_settings() {
    let help = String::from_utf8(run(&["--help"]).stdout).unwrap();
    assert!(help.contains("--metrics-port") && help.contains("9121"), "{help}");
    let version = String::from_utf8(run(&["--version"]).stdout).unwrap();
    assert_eq!(version.trim(), concat!("cubby ", env!("CARGO_PKG_VERSION")));
}

#[test]
fn a_failed_start_says_why() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    for (args, cause) in [
        (&["--port", &port][..], "cannot listen on 127.0.0.1 port"),
        (&["--port", "0", "--unixsocket", "s", "--metrics-port", &port], "cannot listen on"),
        (&["--port", "0", "--metrics-port", "0"], "no address, port or Unix socket"),
        (&["--dir", "missing"], "cannot use the folder"),
        (&["missing.conf"], "missing.conf: No such file"),
        (&["--prot", "1"], "command line: prot: no such setting"),
    ] {
        let output = run(args);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && message.contains(cause), "{args:?}: {message}");
    }
}
