//! Every command, with seeded nonsense for arguments, on keys of every type: each gets a reply.
//!
//! `GARBLED_SEED` and `GARBLED_ROUNDS` explore further.

use fastrand::Rng;

use crate::harness::{Client, TestServer, Value};

/// These end the connection, change what it may send, or reach beyond the server.
const LEFT_OUT: &str = "shutdown quit reset monitor sync psync replconf replicaof slaveof failover \
    migrate subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe multi exec discard \
    watch client|reply client|kill client|pause config|set acl|setuser pfselftest";
const KEYS: &str = "string integer hll list set intset hash zset geo stream missing \
    long-string long-list long-set long-hash long-zset bloom cuckoo retrieval";
const SMALL_NUMBERS: &str = "0 0 1 1 1 2 2 3 -1 -2 7 64 100 -100";
const ODD_WORDS: &str = "9223372036854775807 -9223372036854775808 -9223372036854775807 \
    9223372036854775806 4611686018427387904 18446744073709551615 4294967296 2147483647 -2147483648 \
    1e308 -1e308 1e-320 0.5 -0 inf -inf nan (1 (inf [a (a [ ( - + * $ > ~ = # #1 0-0 1-1 1-* (1-1 \
    18446744073709551615-18446744073709551615 (18446744073709551615-18446744073709551615 (0-0 \
    a b 1 group consumer *->a long-* [^ \\ i64 u63 u8 i1 180 -180 85.05 m km";
/// Requests that succeed. Garbling these gets further than words at random do.
const SOUND: &str = "SET string v EX 100 GET; GETEX string PXAT 1; SETRANGE string 1 a; LCS string integer IDX MINMATCHLEN 1
    BITFIELD string OVERFLOW SAT INCRBY i8 #1 1 SET u8 0 1; BITCOUNT string 0 1 BIT; BITPOS string 1 0 1 BIT
    BITOP AND missing string integer; EXPIRE list 100 GT; COPY hash missing DB 1 REPLACE; SCAN 0 MATCH * COUNT 1 TYPE set
    SORT list BY long-* LIMIT 0 1 GET # ALPHA DESC STORE missing; LPOS long-list 1 RANK -1 COUNT 1 MAXLEN 9
    LINSERT long-list BEFORE 1 a; LMOVE list long-list LEFT RIGHT; LMPOP 2 list long-list LEFT COUNT 2
    BLMPOP 1 1 list RIGHT COUNT 1; BLMOVE list list LEFT LEFT 1; HRANDFIELD long-hash -2 WITHVALUES
    HSCAN long-hash 0 COUNT 1 NOVALUES; SINTERCARD 2 set long-set LIMIT 1; ZADD long-zset GT CH INCR 1 a
    ZRANGE long-zset 9 0 BYSCORE REV LIMIT 0 1 WITHSCORES; ZRANGESTORE missing long-zset - + BYLEX LIMIT 1 1
    ZUNIONSTORE zset 2 zset long-set WEIGHTS 1 2 AGGREGATE SUM; ZINTER 2 long-zset intset WEIGHTS 1 2 WITHSCORES
    ZMPOP 1 long-zset MAX COUNT 2; ZRANDMEMBER long-zset -2 WITHSCORES; GEOADD geo CH 1 1 a
    GEOSEARCH geo FROMLONLAT 1 1 BYBOX 100 100 km ASC COUNT 1 ANY WITHDIST WITHHASH WITHCOORD
    GEOSEARCHSTORE missing geo FROMMEMBER a BYRADIUS 100 km STOREDIST; GEORADIUS geo 1 1 100 km COUNT 1 STORE missing
    XADD stream MAXLEN ~ 1 LIMIT 1 * a b; XADD stream MINID = 1 9-* a b; XTRIM stream MINID ~ 2 LIMIT 1
    XRANGE stream - + COUNT 1; XREAD COUNT 1 BLOCK 1 STREAMS stream 0; XSETID stream 9-9 ENTRIESADDED 9 MAXDELETEDID 1-1
    XREADGROUP GROUP group consumer COUNT 1 NOACK STREAMS stream >; XREADGROUP GROUP group consumer STREAMS stream 0
    XGROUP CREATE stream a 0 MKSTREAM ENTRIESREAD 1; XGROUP SETID stream group 1 ENTRIESREAD 1
    XPENDING stream group IDLE 0 - + 9 consumer; XAUTOCLAIM stream group a 0 0 COUNT 1 JUSTID
    XCLAIM stream group a 0 1-1 IDLE 1 TIME 1 RETRYCOUNT 1 FORCE LASTID 2; XINFO STREAM stream FULL COUNT 1
    XINFO GROUPS stream; XINFO CONSUMERS stream group; XACK stream group 1-1; XDEL stream 2-1; PFMERGE hll hll missing
    MEMORY USAGE long-hash SAMPLES 1; COMMAND GETKEYS ZUNION 1 a; COMMAND GETKEYSANDFLAGS XREAD STREAMS a 0
    BF.INSERT missing CAPACITY 1 ERROR 0.5 EXPANSION 2 ITEMS a b 1; CF.RESERVE missing 9 BUCKETSIZE 1 EXPANSION 1
    RT.RESERVE missing 9 8 DELETABLE SEED 1; RT.MADD retrieval a 1 b 2; CF.INSERT missing CAPACITY 4 ITEMS a a
    EVAL return 1 string a; CLIENT LIST ID 1; CLIENT TRACKING ON BCAST PREFIX a NOLOOP; WAITAOF 0 0 1";

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn pick<'a>(rng: &mut Rng, words: &'a str) -> &'a str {
    rng.choice(Vec::from_iter(words.split_whitespace())).unwrap()
}

fn any_word(rng: &mut Rng) -> &'static str {
    match rng.u8(..20) {
        0 => "",
        1..4 => pick(rng, KEYS),
        4..7 => pick(rng, SOUND).trim_end_matches(';'),
        7..13 => pick(rng, SMALL_NUMBERS),
        _ => pick(rng, ODD_WORDS),
    }
}

/// The words of each command's name, and its arity.
fn commands(rows: &Value, found: &mut Vec<(String, i64)>) {
    for row in rows.items().iter().map(Value::items) {
        let name = row[0].text();
        commands(&row[9], found);
        if !LEFT_OUT.split_whitespace().any(|left_out| left_out == name) {
            found.push((name, row[1].integer()));
        }
    }
}

fn fill(client: &mut Client) {
    let numbers = String::from_iter((0..140).map(|number| format!(" {number} m{number}")));
    let lines = format!(
        "SELECT 0; FLUSHALL; SET string text; SET integer 7; PFADD hll a b; RPUSH list a b 1; SADD set a b 1; \
        SADD intset 1 2; HSET hash a 1 b text; ZADD zset 1 a inf b -inf 1; GEOADD geo 1 1 a 179 85 b; \
        XADD stream 1-1 a b; XADD stream 2-1 a b; XADD stream 3-1 b a; XGROUP CREATE stream group 0; \
        XREADGROUP GROUP group consumer COUNT 2 STREAMS stream >; SETRANGE long-string 5000 x; \
        BF.ADD bloom a; CF.ADD cuckoo a; RT.RESERVE retrieval 2 8 DELETABLE; RT.ADD retrieval a 1; \
        RPUSH long-list{numbers}; SADD long-set{numbers}; HSET long-hash{numbers}; ZADD long-zset{numbers}"
    );
    lines.split(';').for_each(|line| client.send(line));
    for line in lines.split(';') {
        assert!(!matches!(client.read(), Value::Error(_)), "{line}");
    }
}

fn at_random<'a>(rng: &mut Rng, name: &'a str, arity: i64) -> Vec<&'a str> {
    let mut words = Vec::from_iter(name.split('|'));
    let len = arity.unsigned_abs() as usize + if arity < 0 { rng.usize(..4) } else { 0 };
    if words.len() < len && rng.u8(..8) > 0 {
        words.push(pick(rng, KEYS));
    }
    words.resize_with(len.max(words.len()), || any_word(rng));
    words
}

fn garble<'a>(rng: &mut Rng, line: &'a str) -> Vec<&'a str> {
    let mut words = Vec::from_iter(line.split_whitespace());
    for _ in 0..rng.usize(..3) {
        let at = rng.usize(1..words.len().max(2));
        match rng.u8(..8) {
            _ if at == words.len() => {}
            0 => words.truncate(at),
            1 => words.insert(at, any_word(rng)),
            _ if words[at].parse::<i64>().is_ok() => words[at] = pick(rng, ODD_WORDS),
            _ => words[at] = any_word(rng),
        }
    }
    words
}

#[test]
fn every_command_answers_garbled_arguments() {
    // With many shards, a key that a row fails to declare is seldom in a locked one.
    let flags =
        ["--shards", "64", "--proto-max-bulk-len", "1mb", "--hash-max-listpack-entries", "9"];
    let server = TestServer::start(&flags);
    let (mut client, mut rng) = (server.connect(), Rng::with_seed(setting("GARBLED_SEED", 1)));
    let mut rows = Vec::new();
    commands(&client.run("COMMAND"), &mut rows);
    assert!(rows.len() > 250);
    for _ in 0..setting("GARBLED_ROUNDS", 30) {
        let mut requests =
            Vec::from_iter(rows.iter().map(|(name, arity)| at_random(&mut rng, name, *arity)));
        for line in SOUND.split([';', '\n']).cycle().take(rows.len()) {
            requests.push(garble(&mut rng, line));
        }
        rng.shuffle(&mut requests);
        for part in requests.chunks(150) {
            fill(&mut client);
            part.iter().for_each(|words| send_in_transaction(&mut client, words));
            part.iter().for_each(|words| expect_replies(&mut client, words));
        }
    }
    client.check("PING", "PONG");
}

/// There, no command blocks.
fn send_in_transaction(client: &mut Client, words: &[&str]) {
    client.send("MULTI");
    client.send_args(words);
    client.send("EXEC");
}

fn expect_replies(client: &mut Client, words: &[&str]) {
    let mut replies = std::iter::repeat_with(|| Value::read(&mut client.stream))
        .map(|reply| reply.unwrap_or_else(|error| panic!("{words:?}: {error}")))
        .filter(|reply| !matches!(reply, Value::Push(_)));
    assert_eq!(replies.next().unwrap().to_string(), "OK", "before {words:?}");
    let is_queued = replies.next().unwrap().to_string() == "QUEUED";
    let outcome = replies.next().unwrap();
    assert_eq!(matches!(outcome, Value::Array(_)), is_queued, "{words:?} gave {outcome}");
}
