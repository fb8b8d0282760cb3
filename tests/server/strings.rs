use crate::harness::*;

#[test]
fn set_obeys_its_conditions_and_gives_the_old_value() {
    let (_server, mut client) = start();
    client.check("SET k 1 XX", "nil");
    client.check("SET k 1 NX GET", "nil");
    client.check("SET k 2 NX GET", "'1'");
    client.check("SET k 2 IFEQ 01", "nil");
    client.check("SET k 2 IFEQ 1", "OK");
    client.check("SETNX k 3", "0");
    client.check("GETSET k 4", "'2'");
    client.check("DELIFEQ k 5", "0");
    client.check("GETDEL k", "'4'");
    client.check("EXISTS k", "0");
    for options in ["NX XX", "EX 1 PX 1", "KEEPTTL EX 1", "EX", "PERSIST", "IFEQ 1 NX"] {
        client.check_error(&format!("SET k 1 {options}"), "ERR syntax error");
    }
}

#[test]
fn writes_keep_set_or_clear_the_deadline() {
    let (_server, mut client) = start();
    client.check("SET k 1 PX 500", "OK");
    for keeps in
        ["SET k 2 KEEPTTL", "INCR k", "APPEND k 0", "SETRANGE k 0 4", "INCRBYFLOAT k 1", "GETEX k"]
    {
        client.run(keeps);
        client.check("PTTL k", "500");
    }
    client.check("GETEX k PERSIST", "'41'");
    client.check("PTTL k", "-1");
    client.check("SETEX k 2 v", "OK");
    client.check("PTTL k", "2000");
    client.check("MSET k v", "OK");
    client.check("PTTL k", "-1");
    client.check_error("SET k w EX 0", "ERR invalid expire time in 'set' command");
    client.check("SET k w PXAT 1 GET", "'v'");
    client.check("DBSIZE", "0");
}

#[test]
fn counters_refuse_to_overflow_and_keep_their_value() {
    let (_server, mut client) = start();
    client.check("INCRBY n 2147483647", "2147483647");
    client.check("INCR n", "2147483648");
    client.check_error("INCRBY n 9223372036854775807", "ERR increment or decrement would overflow");
    client.check_error("DECRBY n -9223372036854775808", "ERR decrement would overflow");
    client.check("DECRBY n 2147483648", "0");
    client.check("INCRBYFLOAT n 0.1", "'0.1'");
    client.check("INCRBYFLOAT n 0.2", "'0.3'");
    client.check_error("INCR n", "ERR value is not an integer");
    client.check_error("INCRBYFLOAT n inf", "ERR increment would produce NaN or Infinity");
    client.check("GET n", "'0.3'");
}

#[test]
fn ranges_are_clamped_padded_and_limited() {
    let (_server, mut client) = start();
    client.check("SETRANGE k 5 ''", "0");
    client.check("EXISTS k", "0");
    client.check("APPEND k 12", "2");
    client.check("SETRANGE k 4 x", "5");
    assert_eq!(client.run("GET k").bytes(), b"12\0\0x");
    client.check("GETRANGE k -100 1", "'12'");
    client.check("GETRANGE k 4 9223372036854775807", "'x'");
    client.check("GETRANGE k -1 -2", "''");
    client.check_error("SETRANGE k 536870912 x", "ERR string exceeds maximum allowed size");
    client.check("STRLEN k", "5");
}

#[test]
fn long_binary_keys_and_values_come_back_whole() {
    let (_server, mut client) = start();
    let mut rng = fastrand::Rng::with_seed(1);
    for len in [0, 7, 8, 129, 65_533, 65_534, 3 << 20] {
        let mut bytes = vec![0; len];
        rng.fill(&mut bytes);
        client.call(&[b"SET", &bytes[..], &bytes]);
        client.call(&[b"APPEND", &bytes[..], &bytes]);
        assert!(client.call(&[b"GET", &bytes[..]]).bytes() == bytes.repeat(2));
        assert!(client.run("RANDOMKEY").bytes() == bytes);
        client.check("FLUSHDB", "OK");
    }
}

#[test]
fn lcs_gives_the_text_its_length_or_its_runs() {
    let (_server, mut client) = start();
    client.check("MSET a kitchen b chicken", "OK");
    client.check("LCS a b", "'chen'");
    client.check("LCS a missing LEN", "0");
    client.check(
        "LCS a b IDX MINMATCHLEN 2 WITHMATCHLEN",
        "['matches', [[[5, 6], [5, 6], 2], [[3, 4], [0, 1], 2]], 'len', 4]",
    );
}

#[test]
fn mget_never_sees_half_an_mset() {
    let server = TestServer::start(&[]);
    let keys: Vec<_> = (0..12).map(|n| format!("key:{n}")).collect();
    std::thread::scope(|scope| {
        for writer in 0..4 {
            let (mut client, mut keys) = (server.connect(), keys.clone());
            keys.rotate_left(writer * 3);
            scope.spawn(move || {
                for round in 0..200 {
                    let pairs: String =
                        keys.iter().map(|key| format!(" {key} {writer}-{round}")).collect();
                    client.check(&format!("MSET{pairs}"), "OK");
                    let values = client.run(&format!("MGET {}", keys.join(" ")));
                    assert!(values.items().windows(2).all(|pair| pair[0] == pair[1]), "{values}");
                }
            });
        }
    });
}

#[test]
fn requests_with_many_keys_treat_each_alike() {
    let (_server, mut client) = start();
    for count in [63, 64, 65, 130, 1024, 1025, 1500] {
        let keys = Vec::from_iter((0..count).map(|n| format!("key:{count}:{}", n % 1400)));
        let pairs = Vec::from_iter(keys.iter().map(|key| format!("{key} {key}")));
        client.check(&format!("MSET {}", pairs.join(" ")), "OK");
        client.check(&format!("MGET {}", keys.join(" ")), &format!("['{}']", keys.join("', '")));
        client.check(&format!("DEL {}", keys.join(" ")), &count.min(1400).to_string());
    }
}
