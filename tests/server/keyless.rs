//! Filters and retrieval maps: BF.*, CF.* and RT.*.

use std::ops::Range;

use crate::harness::{Client, TestServer, Value, start};
use crate::replication::{await_reply, follow};

fn words(range: Range<u64>, word: impl Fn(u64) -> String) -> String {
    range.map(word).collect::<Vec<_>>().join(" ")
}

fn items(range: Range<u64>) -> String {
    words(range, |number| format!("item{number}"))
}

fn pairs(range: Range<u64>) -> String {
    words(range, |number| format!("item{number} {}", number % 251))
}

fn ones(reply: &Value) -> usize {
    reply.items().iter().filter(|item| item.integer() == 1).count()
}

/// Adds these items to the keys `bf`, `cf` and `rt`.
fn fill(client: &mut Client, range: Range<u64>) {
    client.run(&format!("BF.MADD bf {}", items(range.clone())));
    client.run(&format!("CF.INSERT cf ITEMS {}", items(range.clone())));
    client.check(&format!("RT.MADD rt {}", pairs(range)), "OK");
}

#[track_caller]
fn check_filled(client: &mut Client, len: u64) {
    for command in ["BF.MEXISTS bf", "CF.MEXISTS cf"] {
        assert_eq!(ones(&client.run(&format!("{command} {}", items(0..len)))), len as usize);
    }
    let values = client.run(&format!("RT.MGET rt {}", items(0..len)));
    assert!(values.items().iter().map(Value::integer).eq((0..len as i64).map(|n| n % 251)));
}

fn dumps(client: &mut Client) -> [Vec<u8>; 3] {
    ["bf", "cf", "rt"].map(|key| client.call(&["DUMP", key]).bytes().to_vec())
}

#[test]
fn a_bloom_filter_adds_finds_and_reports() {
    let (server, mut client) = start();
    client.check("BF.MEXISTS f a b", "[0, 0]");
    client.check("BF.CARD f", "0");
    client.check_error("BF.INFO f", "ERR not found");
    client.check_error("BF.INSERT f NOCREATE ITEMS a", "ERR not found");
    client.check("BF.INSERT f CAPACITY 2 ERROR 1e-18 EXPANSION 4 ITEMS a b a", "[1, 1, 0]");
    client.check("BF.ADD f c", "1");
    client.check("BF.MADD f c ''", "[0, 1]");
    client.check("BF.MEXISTS f a c d ''", "[1, 1, 0, 1]");
    client.check("BF.CARD f", "4");
    client.check("BF.INFO f capacity", "[10]");
    client.check("BF.INFO f FILTERS", "[2]");
    client.check_error("BF.INFO f other", "Invalid information value");
    client.check_error("BF.RESERVE f 0.1 10", "ERR item exists");
    client.check("TYPE f", "MBbloom--");
    client.check("SCAN 0 TYPE MBbloom-- COUNT 1000", "['0', ['f']]");

    client.check("BF.RESERVE fixed 1e-9 2 NONSCALING", "OK");
    client.check("BF.MADD fixed a b c d", "[1, 1, -ERR non scaling filter is full]");
    client.check("BF.ADD fixed a", "0");
    client.check("BF.INFO fixed EXPANSION", "[nil]");
    let mut resp3 = server.connect_resp3();
    resp3.check("BF.MEXISTS f a d", "[#t, #f]");
    resp3.check("BF.INFO f ITEMS", "{Number of items inserted: 4}");
}

#[test]
fn a_cuckoo_filter_counts_copies_and_deletes() {
    let (server, mut client) = start();
    client.check_error("CF.DEL f a", "Not found");
    client.check("CF.RESERVE f 4 ERROR 1e-12 MAXITERATIONS 7 EXPANSION 2", "OK");
    client.run(&format!("CF.INSERT f ITEMS b {}", words(0..100, |_| "a".into())));
    client.check("CF.COUNT f a", "100");
    client.check("CF.ADDNX f a", "0");
    client.check("CF.INSERTNX f NOCREATE ITEMS b c", "[0, 1]");
    (0..100).for_each(|_| client.check("CF.DEL f a", "1"));
    client.check("CF.DEL f a", "0");
    client.check("CF.MEXISTS f a b c", "[0, 1, 1]");
    let mut resp3 = server.connect_resp3();
    let info = resp3.run("CF.INFO f").to_string();
    assert!(info.contains("inserted: 2, Number of items deleted: 100, Bucket size: 2"), "{info}");
    assert!(info.ends_with("Expansion rate: 2, Max iterations: 7}"), "{info}");
    client.check("CF.DEL f b", "1");
    client.check("CF.DEL f c", "1");
    client.check("TYPE f", "MBbloomCF");

    client.check("CF.RESERVE fixed 4 EXPANSION 0 ERROR 1e-12", "OK");
    client.check("CF.INSERT fixed ITEMS a b c d e", "[1, 1, 1, 1, -1]");
    client.check_error("CF.ADD fixed e", "Filter is full");
    resp3.check("CF.INSERT fixed ITEMS e", "[#f]");
    resp3.check("CF.INSERTNX fixed ITEMS a e", "[0, -1]");
    resp3.check("CF.DEL fixed a", "#t");
    resp3.check("CF.ADD fixed e", "#t");
}

#[test]
fn a_retrieval_map_gives_each_added_item_its_value() {
    let (_server, mut client) = start();
    client.check("RT.MGET m a b", "[nil, nil]");
    client.check_error("RT.ADD m a 1", "ERR not found");
    client.check("RT.RESERVE m 1000 4 SEED 1", "OK");
    client.check("RT.MADD m a 0 b 15", "OK");
    client.check_error("RT.MADD m c 1 d 16", "ERR value must be an integer in the range [0, 15]");
    client.check_error("RT.MADD m c 1 d", "ERR wrong number of arguments");
    client.check_error("RT.SET m a -1", "ERR value must be");
    client.check("RT.SET m a 7", "1");
    client.check("RT.SET m c 7", "0");
    client.check("RT.ADD m b 3", "OK");
    client.check("RT.MGET m a b c", "[7, 3, nil]");
    client.check_error("RT.DEL m a", "ERR the map was not reserved as DELETABLE");

    client.check("RT.RESERVE wide 1099511627776 64 DELETABLE", "OK");
    client.check("RT.ADD wide a 18446744073709551615", "OK");
    client.check("RT.GET wide a", "'18446744073709551615'");
    assert!(client.run("MEMORY USAGE wide").integer() < 1000);
    client.check("RT.DEL wide a", "1");
    client.check("RT.DEL wide a", "0");
    let info = client.run("RT.INFO wide").to_string();
    assert!(info.contains("Value bits, 64, Deletable, 1, Number of items, 0,"), "{info}");
}

#[test]
fn bad_arguments_and_other_types_change_nothing() {
    let (_server, mut client) = start();
    for (line, error) in [
        ("BF.RESERVE k x 1", "ERR bad error rate"),
        ("BF.RESERVE k nan 1", "ERR bad error rate"),
        ("BF.RESERVE k 1 1", "ERR (0 < error rate range < 1)"),
        ("BF.RESERVE k 1e-300 1", "ERR error rate must be at least 1e-18"),
        ("BF.RESERVE k 0.1 0", "ERR (capacity should be larger than 0)"),
        ("BF.RESERVE k 0.1 9223372036854775807", "ERR capacity must be in the range"),
        ("BF.RESERVE k 0.1 1 EXPANSION", "ERR no expansion"),
        ("BF.RESERVE k 0.1 1 EXPANSION -1", "ERR expansion must be in the range"),
        ("BF.RESERVE k 0.1 1 EXPANSION 2 NONSCALING", "Nonscaling filters cannot expand"),
        ("BF.INSERT k ERROR x ITEMS a", "Bad error rate"),
        ("BF.INSERT k CAPACITY 5 ITEMS", "ERR wrong number of arguments"),
        ("BF.INSERT k OTHER ITEMS a", "Unknown argument received"),
        ("CF.RESERVE k 3", "Capacity must be at least (BucketSize * 2)"),
        ("CF.RESERVE k 1000 BUCKETSIZE 256", "ERR BUCKETSIZE must be in the range [1, 255]"),
        ("CF.RESERVE k 10 MAXITERATIONS 0", "MAXITERATIONS parameter needs to be a positive"),
        ("CF.RESERVE k 10 EXPANSION", "ERR wrong number of arguments"),
        ("CF.INSERT k CAPACITY x ITEMS a", "Bad capacity"),
        ("CF.INSERT k NOCREATE ITEMS a", "ERR not found"),
        ("RT.RESERVE k 10 0", "ERR value bits must be in the range [1, 64]"),
        ("RT.RESERVE k 10 65", "ERR value bits must be in the range [1, 64]"),
        ("RT.RESERVE k 1099511627777 8", "ERR capacity must be in the range"),
        ("RT.RESERVE k 10 8 SEED x", "ERR bad seed"),
    ] {
        client.check_error(line, error);
    }
    client.check("DBSIZE", "0");
    client.check("CF.ADD k a", "1");
    for line in ["BF.MADD k a", "BF.CARD k", "BF.RESERVE k 0.1 1", "RT.MGET k a", "GET k"] {
        client.check_error(line, "WRONGTYPE");
    }
    client.check("BF.EXISTS k a", "0");
}

#[test]
fn they_are_copied_accounted_for_and_expire() {
    let (server, mut client) = start();
    client.check("BF.RESERVE f 0.001 5000", "OK");
    client.check("PEXPIRE f 10", "1");
    client.run(&format!("BF.MADD f {}", items(0..5000)));
    assert!((7500..9000).contains(&client.run("MEMORY USAGE f").integer()));
    client.check("COPY f g", "1");
    client.check("PERSIST g", "1");
    server.advance_ms(11);
    client.check("BF.EXISTS f item1", "0");
    client.check("BF.EXISTS g item1", "1");
}

#[test]
fn a_replica_holds_the_very_same_values() {
    let primary = TestServer::start(&["--shutdown-timeout", "0"]);
    let (mut client, (_replica, mut copy)) = (primary.connect(), start());
    follow(&mut copy, &primary);
    client.check("RT.RESERVE rt 3000 8", "OK");
    // The second replica's snapshot is taken in the middle of a reduction.
    fill(&mut client, 0..2460);
    let (_late_replica, mut late_copy) = start();
    follow(&mut late_copy, &primary);
    fill(&mut client, 2460..3100);
    client.check("RT.SET rt item0 9", "1");
    client.check("CF.DEL cf item0", "1");
    client.check("SET done 1", "OK");
    for replica in [&mut copy, &mut late_copy] {
        await_reply(replica, "GET done", "'1'");
        assert!(dumps(replica) == dumps(&mut client));
    }
}

#[test]
fn a_value_of_many_pieces_survives_a_restart() {
    let dir = tempfile::tempdir().unwrap();
    let server = TestServer::start_in(dir.path(), &[]).unwrap();
    let mut client = server.connect();
    client.check("BF.RESERVE bf 1e-18 9000", "OK");
    client.check("RT.RESERVE rt 10000 64", "OK");
    fill(&mut client, 0..10_000);
    let before = dumps(&mut client);
    assert!(before[0].len() > 64 << 10 && before[2].len() > 64 << 10);
    client.check("SAVE", "OK");
    drop(server);
    let server = TestServer::start_in(dir.path(), &[]).unwrap();
    let mut client = server.connect();
    await_reply(&mut client, "DBSIZE", "3");
    assert!(dumps(&mut client) == before);
    check_filled(&mut client, 10_000);
}

#[test]
fn the_log_replays_to_the_very_same_values() {
    let dir = tempfile::tempdir().unwrap();
    let open = || TestServer::start_in(dir.path(), &["--appendonly", "yes"]).unwrap();
    let server = open();
    let mut client = server.connect();
    await_reply(&mut client, "DBSIZE", "0");
    client.check("RT.RESERVE rt 300 8 DELETABLE", "OK");
    client.check("EVAL 'return redis.call(\"BF.ADD\", KEYS[1], 1)' 1 bf", "1");
    fill(&mut client, 0..300);
    client.check("RT.DEL rt item7", "1");
    let before = dumps(&mut client);
    drop(server);
    let server = open();
    let mut client = server.connect();
    await_reply(&mut client, "DBSIZE", "3");
    assert!(dumps(&mut client) == before);
}

/// What `keyless-1.rdb` holds: stages, long fingerprints, a backyard, rounds and collisions.
fn build_fixture(client: &mut Client) {
    client.check("BF.RESERVE bf 0.01 50 SEED 1", "OK");
    client.check("CF.RESERVE cf 100 ERROR 1e-15 SEED 2", "OK");
    client.check("RT.RESERVE rt 200 8 SEED 3", "OK");
    client.run(&format!("CF.INSERT cf ITEMS {}", words(0..12, |_| "often".into())));
    fill(client, 0..240);
}

#[test]
fn the_hash_and_the_format_never_change() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("dump.rdb"), include_bytes!("../fixtures/keyless-1.rdb"))
        .unwrap();
    let server = TestServer::start_in(dir.path(), &[]).unwrap();
    let mut loaded = server.connect();
    await_reply(&mut loaded, "DBSIZE", "3");
    check_filled(&mut loaded, 240);
    loaded.check("CF.COUNT cf often", "12");
    let (_server, mut built) = start();
    build_fixture(&mut built);
    assert!(dumps(&mut built) == dumps(&mut loaded));
}

#[test]
fn a_damaged_payload_is_refused_or_gives_a_value_that_works() {
    let (_server, mut client) = start();
    build_fixture(&mut client);
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(1), 0);
    let crc = crc::Crc::<u64>::new(&crc::CRC_64_REDIS);
    let uses = [
        ("BF.MADD k", items(0..40)),
        ("CF.INSERT k ITEMS", items(0..40)),
        ("RT.MADD k", pairs(0..40)),
    ];
    for (payload, (command, operands)) in dumps(&mut client).into_iter().zip(uses) {
        for _ in 0..300 {
            let mut damaged = payload[..payload.len() - 8].to_vec();
            let at = rng.usize(..damaged.len() - 2) >> rng.u32(..5);
            damaged[at] ^= 1 << rng.u32(..8);
            damaged.extend(crc.checksum(&damaged).to_le_bytes());
            let restore = |client: &mut Client, payload: &[u8]| {
                client.call(&[b"RESTORE".as_slice(), b"k", b"0", payload, b"REPLACE"]).to_string()
            };
            if restore(&mut client, &damaged) != "OK" {
                refused += 1;
                continue;
            }
            client.run(&format!("{command} {operands}"));
            let dumped = client.run("DUMP k");
            assert_eq!(restore(&mut client, dumped.bytes()), "OK");
        }
    }
    assert!((200..800).contains(&refused), "{refused}");
}
