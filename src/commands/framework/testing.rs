//! A server without connections, for unit tests and fuzz targets.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::{Effect, EffectSink, Session, Shared, Targets, call, resolve};
use crate::config::Settings;
use crate::protocol::{Args, Reply};
use crate::store::{Clock, Store};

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

/// Runs commands without admitting them.
pub(crate) struct Bench {
    pub(crate) server: Arc<Shared>,
    pub(crate) session: Session,
    log: Arc<Recorder>,
    _runtime: Runtime,
}

impl Bench {
    /// One that records effects as the log would.
    pub(crate) fn new(clock: Clock) -> Self {
        let bench = Self::unrecorded(clock, Settings::default());
        let Shared { propagation, store, .. } = &*bench.server;
        propagation.log.get_or_init(|| bench.log.clone());
        propagation.set_listening(store, Targets::LOG, true);
        bench
    }

    pub(crate) fn unrecorded(clock: Clock, settings: Settings) -> Self {
        let runtime = Builder::new_current_thread().build().unwrap();
        let store = Store::new(4, settings.databases, clock);
        let server = Arc::new(Shared::new(store, settings, None, runtime.handle().clone()));
        Self { session: Session::internal(&server), server, log: Arc::default(), _runtime: runtime }
    }

    /// Runs the words of `line`, and returns the reply in RESP.
    pub(crate) fn run(&mut self, line: &str) -> String {
        let args = Vec::from_iter(line.split_whitespace().map(str::as_bytes));
        String::from_utf8_lossy(&self.call(&args)).into_owned()
    }

    /// Runs a well-formed request, and returns its reply or error in RESP.
    pub(crate) fn call(&mut self, args: Args) -> Vec<u8> {
        let Self { server, session, .. } = self;
        let (command, mut reply) = (resolve(args).unwrap(), Reply::default());
        let shards = command.shards_needed(server, session, args);
        let mut txn = server.store.lock(shards, server.store.now_ms());
        _ = call(server, session, &mut txn, &mut reply, command, args);
        drop(txn);
        server.blocking.serve(server, session, shards);
        reply.as_bytes().to_vec()
    }

    /// The groups of effects since the last call, each like `0:SET a 1; 2:DEL b`.
    pub(crate) fn take_groups(&self) -> Vec<String> {
        std::mem::take(&mut self.log.0.lock())
    }
}
