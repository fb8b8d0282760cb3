//! What stream commands propagate, and that a server which replays it ends up the same.

use std::time::Duration;

use fastrand::Rng;

use crate::commands::framework::testing::Bench;
use crate::store::Clock;

/// The commands that were propagated since the last call.
fn take_effects(bench: &Bench) -> Vec<String> {
    let groups = bench.take_groups();
    let effects = groups.iter().flat_map(|group| group.split("; "));
    effects.map(|effect| effect.strip_prefix("0:").unwrap().into()).collect()
}

#[test]
fn outcomes_are_propagated_in_place_of_requests() {
    let mut primary = Bench::new(Clock::manual(7));
    let mut effects_of = |line: &str| {
        primary.run(line);
        take_effects(&primary).join("; ")
    };
    assert_eq!(effects_of("XADD s MAXLEN ~ 0 LIMIT 9 * a 1"), "XADD s MAXLEN = 0 7-0 a 1");
    assert_eq!(effects_of("XADD s NOMKSTREAM MINID 1 * a 1"), "XADD s 7-1 a 1");
    assert_eq!(effects_of("XGROUP CREATE s g 0"), "XGROUP CREATE s g 0");
    assert_eq!(
        effects_of("XREADGROUP GROUP g ann STREAMS s >"),
        "XCLAIM s g ann 0 7-1 TIME 7 RETRYCOUNT 1 FORCE JUSTID LASTID 7-1; \
         XGROUP SETID s g 7-1 ENTRIESREAD 2"
    );
    assert_eq!(effects_of("XREADGROUP GROUP g bob STREAMS s >"), "XGROUP CREATECONSUMER s g bob");
    assert_eq!(
        effects_of("XREADGROUP GROUP g ann STREAMS s 0"),
        "XCLAIM s g ann 0 7-1 TIME 7 RETRYCOUNT 2 FORCE JUSTID LASTID 7-1"
    );
    for idle in ["XREADGROUP GROUP g bob STREAMS s 0", "XCLAIM s g bob 5 7-1", "XTRIM s MINID 1"] {
        assert_eq!(effects_of(idle), "", "{idle}");
    }
    // A Redis primary sends exact trims with a LIMIT.
    assert_eq!(effects_of("XTRIM s MINID = 8 LIMIT 5"), "XTRIM s MAXLEN = 0");
}

fn random_write(rng: &mut Rng, now_ms: u64) -> String {
    let (id, name, count) = (now_ms - rng.u64(..40), rng.u8(..3), rng.u8(1..5));
    let mut maybe = |option: &'static str| if rng.bool() { option } else { "" };
    let (force, just_id, no_ack) = (maybe("FORCE"), maybe("JUSTID"), maybe("NOACK"));
    match rng.u8(..16) {
        0 => format!("XADD s MAXLEN ~ 20 * n {id}"),
        1 => format!("XTRIM s MINID ~ {}", id - 30),
        2 => format!("XDEL s {id}"),
        3 => format!("XACK s g {id}"),
        4 => format!("XGROUP DELCONSUMER s g {name}"),
        5 | 6 => format!("XREADGROUP GROUP g {name} COUNT {count} {no_ack} STREAMS s >"),
        7 | 8 => format!("XCLAIM s g {name} {count} {id} {force} {just_id} LASTID {id}"),
        9 => format!("XAUTOCLAIM s g {name} 9 - COUNT {count} {just_id}"),
        10 => format!("XGROUP SETID s g {id}"),
        _ => format!("XADD s * n {id}"),
    }
}

#[test]
fn a_replica_with_other_blocks_ends_up_the_same() {
    let (mut rng, clock) = (Rng::with_seed(4), Clock::manual(1000));
    let (mut primary, mut replica) = (Bench::new(clock.clone()), Bench::new(clock.clone()));
    primary.run("CONFIG SET stream-node-max-entries 4");
    primary.run("XGROUP CREATE s g 0 MKSTREAM");
    for now_ms in 1000..2500 {
        let line = random_write(&mut rng, now_ms);
        assert!(!primary.run(&line).starts_with('-'), "{line}");
        clock.advance(Duration::from_millis(1));
        for effect in take_effects(&primary) {
            assert!(!replica.run(&effect).starts_with('-'), "{effect}");
        }
        for read in ["XRANGE s - +", "XINFO GROUPS s", "XPENDING s g - + 999"] {
            assert_eq!(replica.run(read), primary.run(read), "{read} after {line}");
        }
    }
}
