//! A server without connections, for tests of what commands propagate.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::{Effect, EffectSink, Session, Shared, Targets, execute};
use crate::config::Settings;
use crate::protocol::Reply;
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
        let mut reply = Reply::default();
        // An error is in the reply too.
        let _ = execute(&self.server, &mut self.session, &mut reply, args);
        reply.as_bytes().to_vec()
    }

    /// The groups of effects since the last call, each like `0:SET a 1; 2:DEL b`.
    pub(crate) fn take_groups(&self) -> Vec<String> {
        std::mem::take(&mut self.log.0.lock())
    }
}
