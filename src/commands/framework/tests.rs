//! The framework's promises to handlers, on rows made for the purpose.

use std::sync::Arc;

use parking_lot::Mutex;

use super::*;
use crate::config::Settings;
use crate::protocol::{Args, Reply};
use crate::store::{Clock, ShardSet, Store};

/// Keeps each group of effects as text.
#[derive(Default)]
struct Recorder(Mutex<Vec<String>>);

impl EffectSink for Recorder {
    fn append(&self, effects: &[Effect]) -> u64 {
        let show = |effect: &Effect| {
            let lines = str::from_utf8(effect.encoded).unwrap().lines();
            format!("{}:{}", effect.db, Vec::from_iter(lines.skip(2).step_by(2)).join(" "))
        };
        self.0.lock().push(Vec::from_iter(effects.iter().map(show)).join("; "));
        self.position()
    }

    fn position(&self) -> u64 {
        self.0.lock().len() as u64
    }
}

fn nests_then_fails(ctx: &mut Context, _: Args) -> Outcome {
    for line in ["SET a 1", "GET a", "SELECT 2", "SET b 2 NONSENSE", "SET c 3"] {
        let args = Vec::from_iter(line.split(' ').map(str::as_bytes));
        let _ = ctx.call(resolve(&args)?, &args);
    }
    Err(CommandError::SYNTAX)
}

#[test]
fn only_changes_propagate_and_nested_ones_as_a_group() {
    static NESTING: Command = Command::new("nesting", 1, nests_then_fails).write();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let store = Store::new(4, 16, Clock::manual(0));
    let server = Arc::new(Shared::new(store, Settings::default(), None, runtime.handle().clone()));
    let log = Arc::new(Recorder::default());
    server.propagation.log.get_or_init(|| log.clone());
    let mut session = Session::internal(&server);
    let mut run = |line: &str| {
        let args = Vec::from_iter(line.split(' ').map(str::as_bytes));
        execute(&server, &mut session, &mut Reply::default(), &args).is_ok()
    };

    assert!(run("SET unheard 1"));
    server.propagation.set_listening(Targets::LOG, true);
    assert!(run("DEL unheard") && run("DEL unheard") && run("GET k") && !run("SET k"));

    let (mut reply, mut txn) = (Reply::default(), server.store.lock(ShardSet::ALL, 0));
    assert!(call(&server, &mut session, &mut txn, &mut reply, &NESTING, &[b"nesting"]).is_err());
    assert_eq!(reply.as_bytes(), b"-ERR syntax error\r\n");
    assert_eq!(*log.0.lock(), ["0:DEL unheard", "0:SET a 1; 2:SET c 3"]);
    assert_eq!(session.log_position, 2);
}
