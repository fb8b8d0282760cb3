//! FUNCTION and FCALL.

use crate::harness::{Client, Value, start};

fn load(client: &mut Client, library: &str, code: &str) -> String {
    client
        .call(&["FUNCTION", "LOAD", "REPLACE", &format!("#!lua name={library}\n{code}")])
        .to_string()
}

fn constant(name: &str, value: u32) -> String {
    format!("redis.register_function('{name}', function() return {value} end)\n")
}

#[test]
fn functions_share_their_library_and_heed_their_flags() {
    let (_server, mut client) = start();
    let code = "local calls = 0
        local function set(keys, args) calls = calls + 1; redis.call('set', keys[1], args[1]); return calls end
        redis.register_function('set', set)
        redis.register_function{function_name = 'peek', callback = set, flags = {'no-writes'}, description = 'd'}";
    assert_eq!(load(&mut client, "lib", code), "'lib'");
    client.check("FCALL set 1 k a", "1");
    client.check("FCALL SET 1 k b", "2");
    client.check_error("FCALL_RO set 1 k c", "ERR Can not execute a script with write flag");
    client.check_error("FCALL peek 1 k c", "ERR Write commands are not allowed");
    client.check("GET k", "'b'");
    client.check(
        "FUNCTION LIST LIBRARYNAME l*",
        "[['library_name', 'lib', 'engine', 'LUA', 'functions', [['name', 'set', 'description', nil, 'flags', []], \
         ['name', 'peek', 'description', 'd', 'flags', [no-writes]]]]]",
    );
    client.check("FUNCTION DELETE lib", "OK");
    client.check_error("FCALL set 0", "ERR Function not found");
    client.check_error("FUNCTION DELETE lib", "ERR Library not found");
}

#[test]
fn a_failed_load_changes_nothing() {
    let (_server, mut client) = start();
    load(&mut client, "a", &constant("f", 1));
    load(&mut client, "b", &constant("g", 2));
    for (code, problem) in [
        (constant("g", 4), "Function g already exists"),
        (constant("F", 4), "Function already exists in the library"),
        ("redis.call('ping')".into(), "nonexistent global variable 'call'"),
        ("while true do end".into(), "FUNCTION LOAD timeout"),
        ("(".into(), "Error compiling function"),
    ] {
        let reply = load(&mut client, "a", &(constant("f", 3) + ";" + &code));
        assert!(reply.contains(problem), "{reply}");
        client.check("FCALL f 0", "1");
        client.check("FCALL g 0", "2");
    }
}

#[test]
fn a_dump_is_restored_by_each_policy() {
    let (_server, mut client) = start();
    load(&mut client, "a", &constant("f", 1));
    let Value::Bulk(payload) = client.run("FUNCTION DUMP") else { panic!("no payload") };
    let restore = |client: &mut Client, policy: &str| {
        client.call(&[&b"FUNCTION"[..], b"RESTORE", &payload, policy.as_bytes()]).to_string()
    };
    load(&mut client, "a", &constant("f", 2));
    load(&mut client, "b", &constant("g", 3));
    assert!(restore(&mut client, "APPEND").contains("Library a already exists"));
    client.check("FCALL f 0", "2");
    assert_eq!(restore(&mut client, "REPLACE"), "OK");
    client.check("FCALL f 0", "1");
    client.check("FCALL g 0", "3");
    assert_eq!(restore(&mut client, "FLUSH"), "OK");
    client.check_error("FCALL g 0", "ERR Function not found");
    client.check_error("FUNCTION RESTORE nonsense", "ERR DUMP payload version or checksum");
    client.check("FUNCTION FLUSH", "OK");
    client.check("FUNCTION LIST", "[]");
}

#[test]
fn a_restore_stops_unpacking_at_the_memory_limit() {
    let (_server, mut client) = start();
    let padding = "-".repeat(60_000);
    for number in 0..20 {
        let name = format!("f{number}");
        assert_eq!(load(&mut client, &name, &(constant(&name, 1) + &padding)), format!("'{name}'"));
    }
    // A stray byte after the last library shows whether the reading got that far.
    let mut payload = client.run("FUNCTION DUMP").bytes().to_vec();
    payload.truncate(payload.len() - 8);
    payload.insert(payload.len() - 2, 0);
    payload.extend(crc::Crc::<u64>::new(&crc::CRC_64_REDIS).checksum(&payload).to_le_bytes());
    client.check("FUNCTION FLUSH", "OK");
    for (limit, error) in [
        ("2mb", "-ERR given type is not a function"),
        ("1mb", "-ERR the libraries exceed lua-memory-limit"),
    ] {
        client.check(&format!("CONFIG SET lua-memory-limit {limit}"), "OK");
        assert_eq!(client.call(&[&b"FUNCTION"[..], b"RESTORE", &payload]).to_string(), error);
    }
}
