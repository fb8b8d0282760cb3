//! The framework's promises to handlers, on rows made for the purpose.

use super::testing::Bench;
use super::*;
use crate::protocol::{Args, Reply};
use crate::store::{Clock, ShardSet};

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
    let mut bench = Bench::new(Clock::manual(0));
    bench.server.propagation.set_listening(&bench.server.store, Targets::LOG, false);
    assert_eq!(bench.run("SET unheard 1"), "+OK\r\n");
    bench.server.propagation.set_listening(&bench.server.store, Targets::LOG, true);
    let mut run = |line: &str| !bench.run(line).starts_with('-');
    assert!(run("DEL unheard") && run("DEL unheard") && run("GET k") && !run("SET k v NONSENSE"));

    let Bench { server, session, .. } = &mut bench;
    let (mut reply, mut txn) = (Reply::default(), server.store.lock(ShardSet::ALL, 0));
    assert!(call(server, session, &mut txn, &mut reply, &NESTING, &[b"nesting"]).is_err());
    drop(txn);
    assert_eq!(reply.as_bytes(), b"-ERR syntax error\r\n");
    assert_eq!(bench.take_groups(), ["0:DEL unheard", "0:SET a 1; 2:SET c 3"]);
    assert_eq!(bench.session.log_position, 2);
}

#[test]
fn an_expired_key_is_deleted_ahead_of_what_finds_it_so() {
    fn swaps_then_counts(ctx: &mut Context, _: Args) -> Outcome {
        for line in ["SWAPDB 0 1", "SELECT 1", "INCR b", "SELECT 0"] {
            let args = Vec::from_iter(line.split(' ').map(str::as_bytes));
            ctx.call(resolve(&args)?, &args)?;
        }
        Ok(())
    }
    static SWAPPING: Command = Command::new("swapping", 1, swaps_then_counts).write();
    let clock = Clock::manual(0);
    let mut bench = Bench::new(clock.clone());
    for key in ["a", "b", "c"] {
        bench.run(&format!("SET {key} 1 PX 5"));
    }
    bench.take_groups();
    clock.advance(std::time::Duration::from_millis(6));
    bench.run("SET a 2");

    let Bench { server, session, .. } = &mut bench;
    let mut txn = server.store.lock(ShardSet::ALL, 6);
    call(server, session, &mut txn, &mut Reply::default(), &SWAPPING, &[b"swapping"]).unwrap();
    drop(txn);
    while server.store.maintain(std::time::Duration::from_secs(1)) {}
    let expected = ["0:DEL a", "0:SET a 2", "0:DEL b", "0:SWAPDB 0 1; 1:INCR b", "1:DEL c"];
    assert_eq!(bench.take_groups(), expected);
}
