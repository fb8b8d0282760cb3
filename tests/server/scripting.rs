//! EVAL and SCRIPT: conversions, errors, the libraries, the sandbox and its limits.

use std::io::BufRead;

use crate::harness::{Client, TestServer, Value, start};

fn eval(client: &mut Client, script: &str) -> Value {
    client.call(&["EVAL", script, "0"])
}

#[track_caller]
fn check_all(client: &mut Client, cases: &[(&str, &str)]) {
    for (script, expected) in cases {
        assert_eq!(eval(client, script).to_string(), *expected, "the result of {script}");
    }
}

#[track_caller]
fn check_errors(client: &mut Client, cases: &[(&str, &str)]) {
    for (script, part) in cases {
        let reply = eval(client, script);
        assert!(
            matches!(&reply, Value::Error(text) if text.contains(part)),
            "{script} gave {reply}"
        );
    }
}

#[test]
fn scripts_read_and_write_any_key() {
    let (_server, mut client) = start();
    let script = "redis.call('set', KEYS[1], ARGV[1]); redis.call('set', 'undeclared', 2^53)
                  redis.call('select', 1); return {redis.call('get', KEYS[1]), #KEYS, #ARGV}";
    assert_eq!(client.call(&["EVAL", script, "1", "k", "v", "w"]).to_string(), "[nil, 1, 2]");
    client.check("MGET k undeclared", "['v', '9007199254740992']");
    client.check_error("EVAL x 1", "ERR Number of keys can't be greater");
    client.check_error("EVAL x -1", "ERR Number of keys can't be negative");
}

#[test]
fn values_become_replies_and_back() {
    let (server, mut client) = start();
    client.check("HSET h a 1", "1");
    check_all(
        &mut client,
        &[
            ("return {1.9, 'a', true, false, {ok='fine'}, nil, 2}", "[1, 'a', 1, nil, fine]"),
            ("return {redis.call('ping').ok, redis.call('get', 'none') == false}", "['PONG', 1]"),
            ("return redis.call('hgetall', 'h')", "['a', '1']"),
            ("redis.setresp(3); return redis.call('hgetall', 'h').map.a", "'1'"),
            ("return redis.call('blpop', 'none', 0)", "nil"),
            ("return redis.call('rpush', 'l', unpack({(('x'):rep(7990)):byte(1, -1)}))", "7990"),
        ],
    );
    let mut modern = server.connect_resp3();
    let script = "redis.setresp(3); return redis.call('hgetall', 'h')";
    assert_eq!(eval(&mut modern, script).to_string(), modern.run("HGETALL h").to_string());
}

#[test]
fn errors_keep_their_code_and_name_the_line() {
    let (_server, mut client) = start();
    client.check("SET k v", "OK");
    check_errors(
        &mut client,
        &[
            ("\nredis.call('lpush', 'k', 1)", "kind of value script: on @user_script:2."),
            ("error('no')", "ERR user_script:1: no script: on @user_script:1."),
            ("error({})", "ERR unknown error"),
            ("return redis.error_reply('MINE a\\r\\nb')", "MINE a  b"),
            ("return (", "ERR Error compiling script"),
            ("redis.call('multi')", "not allowed from script"),
            ("redis.call('get', {})", "must be strings or integers"),
            ("#!lua flags=no-writes\nredis.call('del', 'k')", "not allowed from read-only scripts"),
            ("#!lua flags=what\nreturn 1", "Unexpected flag in script shebang: what"),
        ],
    );
    assert_eq!(client.info("errorstat_WRONGTYPE"), "count=1");
    check_all(
        &mut client,
        &[
            ("return redis.pcall('nosuch').err", "'ERR Unknown command called from script'"),
            ("return {pcall(redis.call, 'select', 99)}", "[nil, 'ERR DB index is out of range']"),
        ],
    );
}

#[test]
fn the_cache_keeps_loaded_scripts_and_the_latest_others() {
    let (_server, mut client) = start();
    let loaded = client.run("SCRIPT LOAD 'return 7'").text();
    let [first, second] =
        [0, 1].map(|n| eval(&mut client, &format!("return redis.sha1hex('return -{n}')")).text());
    for number in 0..=500 {
        eval(&mut client, &format!("return -{number}"));
        client.check(&format!("EVALSHA {first} 0"), "0");
    }
    client.check(&format!("SCRIPT EXISTS {loaded} {first} {second} x"), "[1, 1, 0, 0]");
    client.check(&format!("EVALSHA_RO {} 0", loaded.to_uppercase()), "7");
    client.check(&format!("SCRIPT SHOW {loaded}"), "'return 7'");
    assert_eq!(client.info("number_of_cached_scripts"), "501");
    client.check("SCRIPT FLUSH", "OK");
    client.check_error(&format!("EVALSHA {loaded} 0"), "NOSCRIPT");
    assert_eq!(client.info("used_memory_lua"), "0");
}

#[test]
fn the_libraries_give_known_answers() {
    let (_server, mut client) = start();
    check_all(
        &mut client,
        &[
            (
                r#"return cjson.encode({1, 0.1, 1e15, 'a', {}, {b=cjson.null}}) == '[1,0.1,1e+15,"a",{},{"b":null}]'"#,
                "1",
            ),
            (
                r#"return cjson.decode('{"a":[1,"\\ud83d\\ude00"]}').a[2] == '\240\159\152\128'"#,
                "1",
            ),
            (
                r"return cmsgpack.pack({1, -33, 'a'}, 0.5) == '\147\1\208\223\161a\202\63\0\0\0'",
                "1",
            ),
            (
                "return {cmsgpack.unpack_one(cmsgpack.pack({2^40, -2^40}, 2))}",
                "[19, [1099511627776, -1099511627776]]",
            ),
            (
                "return {struct.unpack('>hBc0s', struct.pack('>hBc0s', -2, 2, 'ab', 'c'))}",
                "[-2, 'ab', 'c', 8]",
            ),
            (
                "return {bit.band(-1, 255), bit.rshift(-1, 28), bit.tohex(255, -4)}",
                "[255, 15, '00FF']",
            ),
            ("return {('a=1, b=2'):gsub('(%w+)=(%w+)', '%2=%1')}", "['1=a, 2=b', 2]"),
            (
                "local t = {} for w in ('(a(b)) (c)'):gmatch('%b()') do t[#t+1] = w end return t",
                "['(a(b))', '(c)']",
            ),
            ("math.randomseed(1); return math.random(1000)", "42"),
            (
                "local f = coroutine.wrap(function(a) return coroutine.yield(a) end) return {f(1), f(2)}",
                "[1, 2]",
            ),
        ],
    );
}

#[test]
fn nothing_shared_can_be_changed_and_nothing_outside_reached() {
    let (_server, mut client) = start();
    for name in
        ["io", "debug", "require", "package", "dofile", "loadfile", "print", "getfenv", "newproxy"]
    {
        check_errors(&mut client, &[(&format!("return {name}"), "nonexistent global variable")]);
    }
    for script in [
        "a = 1",
        "redis = nil",
        "string.rep = nil",
        "rawset(redis, 'call', 1)",
        "setmetatable(_G, nil)",
        "table.insert(math, 1)",
        "getmetatable('').__index.len = nil",
        "getmetatable(_G).__index = {}",
        "loadstring('a = 1')()",
        "select(2, pairs(cjson)).encode = nil",
    ] {
        check_errors(&mut client, &[(script, "Attempt to modify a readonly table")]);
    }
    check_all(
        &mut client,
        &[
            ("return {next(os) == 'clock', next(os, 'clock') == nil}", "[1, 1]"),
            ("return loadstring(string.dump(function() end)) == nil", "1"),
            ("local code = string.dump(function() end) return load(code:gmatch('.+')) == nil", "1"),
        ],
    );
}

#[test]
fn memory_and_nesting_are_bounded() {
    let server = TestServer::start(&["--lua-memory-limit", "2mb"]);
    let mut client = server.connect();
    let shared = "local t = {('x'):rep(999)} for i = 1, 15 do t = {t, t, t, t} end ";
    check_errors(
        &mut client,
        &[
            ("local t = {} while true do t = {t} end", "not enough memory"),
            ("local s = 'x' while true do s = s .. s end", "not enough memory"),
            ("return ('x'):rep(2^62)", "not enough memory"),
            ("local s = ('x'):rep(1e5) return s:gsub('.', s)", "not enough memory"),
            (&format!("{shared} return cjson.encode(t)"), "not enough memory"),
            (&format!("{shared} return cmsgpack.pack(t)"), "not enough memory"),
            (&format!("{shared} return t"), "exceeds lua-memory-limit"),
            ("local t = {} t[1] = t return cjson.encode(t)", "excessive nesting"),
            (
                "local j = cjson.new() j.decode_max_depth(1e9) j.decode(('['):rep(1e5))",
                "too many nested",
            ),
            (r"return cmsgpack.unpack(('\145'):rep(1e5))", "Too many nested"),
            (r"return cmsgpack.unpack('\221\255\255\255\255')", "Missing bytes"),
            (r"return cmsgpack.unpack(('\1'):rep(1e5))", "stack overflow"),
            ("return struct.unpack('c2147483647', 'a', 2^62)", "data string too short"),
            ("return struct.unpack(('b'):rep(1e5), ('a'):rep(1e5))", "stack overflow"),
            ("return ('a'):rep(1e5):find(('a?'):rep(1e5))", "pattern too complex"),
            ("return unpack({}, -2^31, 2^31 - 1)", "too many results"),
            ("local function f() return ('a'):gsub('a', f) end f()", "stack overflow"),
        ],
    );
    check_all(
        &mut client,
        &[("return #(''):rep(2^62)", "0"), ("return #('x'):rep(1e6)", "1000000")],
    );
    client.send("EVAL 'local t = {} t[1] = t return t' 0");
    let innermost = (&mut client.stream).lines().map(Result::unwrap).find(|line| line != "*1");
    assert_eq!(innermost.unwrap(), "-ERR reached lua stack limit");

    // Lua grows a coroutine's stack from outside it, where a refusal would end the process.
    let resume_when_full = "local args, thread, held = {(('x'):rep(7000)):byte(1, -1)}, coroutine.create(function() end)
        local function resume(...) pcall(function() while true do held = {held} end end) coroutine.resume(thread, ...) end
        resume(unpack(args))";
    eval(&mut client, resume_when_full);
    client.check("PING", "PONG");
}
