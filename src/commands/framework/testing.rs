//! A server without connections, for tests of what commands propagate.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::{Effect, EffectSink, Session, Shared, Targets, call, resolve};
use crate::config::Settings;
use crate::protocol::{Args, Reply};
use crate::store::{Clock, Store};

/// Runs a well-formed request without admitting it, and returns its reply or error in RESP.
pub(crate) fn execute(server: &Arc<Shared>, session: &mut Session, args: Args) -> Vec<u8> {
    let (command, mut reply) = (resolve(args).unwrap(), Reply::default());
    let shards = command.shards_needed(server, session, args);
    let mut txn = server.store.lock(shards, server.store.now_ms());
    _ = call(server, session, &mut txn, &mut reply, command, args);
    drop(txn);
    server.blocking.serve(server, session, shards);
    reply.as_bytes().to_vec()
}

/// Keeps each group of effects as text.
#[derive(Default)]
struct Recorder(Mutex<Vec<String>>);

impl EffectSink for Recorder {
    fn append(&self, effects: &[Effect]) -> u64 {
        let show = |effect: &Effect| {
            let text = String::from_utf8_lossy(effect.encoded);
            let lines = text.lines();
            format!("{}:{}", effect.db, Vec::from_iter(lines.skip(2).step_by(2)).join(" "))
        };
        self.0.lock().push(Vec::from_iter(effects.iter().map(show)).join("; "));
        self.position()
    }

    fn position(&self) -> u64 {
        self.0.lock().len() as u64
    }
}

/// Runs commands, and records their effects as the log would.
pub(crate) struct Bench {
    pub(super) server: Arc<Shared>,
    pub(super) session: Session,
    log: Arc<Recorder>,
    _runtime: Runtime,
}

impl Bench {
    pub(crate) fn new(clock: Clock) -> Self {
        let runtime = Builder::new_current_thread().build().unwrap();
        let store = Store::new(4, 16, clock);
        let server =
            Arc::new(Shared::new(store, Settings::default(), None, runtime.handle().clone()));
        let log = Arc::new(Recorder::default());
        server.propagation.log.get_or_init(|| log.clone());
        server.propagation.set_listening(&server.store, Targets::LOG, true);
        Self { session: Session::internal(&server), server, log, _runtime: runtime }
    }

    /// Runs the words of `line`, and returns the reply in RESP.
    pub(crate) fn run(&mut self, line: &str) -> String {
        let args = Vec::from_iter(line.split_whitespace().map(str::as_bytes));
        String::from_utf8_lossy(&self.call(&args)).into_owned()
    }

    pub(crate) fn call(&mut self, args: &[&[u8]]) -> Vec<u8> {
        execute(&self.server, &mut self.session, args)
    }

    /// The groups of effects since the last call, each like `0:SET a 1; 2:DEL b`.
    pub(crate) fn take_groups(&self) -> Vec<String> {
        std::mem::take(&mut self.log.0.lock())
    }
}
