//! Sound inputs for each target to start from.

use super::rdb::dump;
use crate::commands::framework::testing::Bench;
use crate::config::SETTINGS;
use crate::rdb::payload;
use crate::store::Clock;

const KEYS: &str = "k\nuser:4815162342:visits\nuser:007:visits\nip/255.255.255.255\nk\n\
    s:123e4567-e89b-12d3-a456-426614174000\nblob:da39a3ee5e6b4b0d3255bfef95601890afd80709\n\
    sess:x7Kq2-Zr9_bT4mW1pLc8Vd\npost:12345678901234567890\n用户:17\n\0binary\n";

/// Each makes the key `k`.
const VALUES: &[&str] = &[
    "SET k 123456",
    "SETRANGE k 300 x",
    "PFADD k a b c",
    "RPUSH k a 1 -70000",
    "SADD k a 1",
    "HSET k a 1 b c",
    "ZADD k 1 a inf b 3471579339700058 c",
    "BF.RESERVE k 0.1 2 SEED 1; BF.MADD k a b c",
    "CF.RESERVE k 4 SEED 1; CF.INSERT k ITEMS a a b",
    "RT.RESERVE k 4 8 DELETABLE SEED 1; RT.MADD k a 1 b 2",
    "XADD k 1-1 a b; XADD k 2-1 a c; XADD k 3-0 d e f g; XDEL k 2-1",
    "XADD k 1-1 a b; XADD k 2-1 a c; XGROUP CREATE k g 0; XREADGROUP GROUP g c COUNT 1 STREAMS k >",
];
/// What only Redis writes: each stands after the types that may hold it.
const PACKINGS: &[(&[u8], &[u8])] = &[
    (&[16, 17, 20], b"\x0c\x0c\0\0\0\x02\0\x81a\x02\x07\x01\xff"),
    (&[18], b"\x01\x02\x0c\x0c\0\0\0\x02\0\x81a\x02\x07\x01\xff"),
    (&[10, 12, 13], b"\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf3\xff"),
    (&[9], b"\x09\x01\x01f\x02\x01vw?\xff"),
    (&[11], b"\x0c\x02\0\0\0\x02\0\0\0\xfe\xff\x01\0"),
    (&[3], b"\x01\x01m\x031.5"),
];

/// The first inputs of the target called `name`.
pub fn seeds(name: &str) -> Vec<Vec<u8>> {
    let commands = &include_bytes!("../../tests/fixtures/log-rdb10/appendonly.aof.2.incr.aof")[..];
    let manifest = &include_bytes!("../../tests/fixtures/log-rdb10/appendonly.aof.manifest")[..];
    match name {
        "config" => SETTINGS
            .iter()
            .map(|setting| (setting.name(), (setting.get)(&Default::default())))
            .map(|(name, value)| {
                format!("{name} {}\n", if value.is_empty() { "'a'" } else { &value })
            })
            .map(String::into_bytes)
            .collect(),
        "dictionary" => [[63, 33, 0, 1], [11, 0, 3, 2], [47, 64, 1, 3]]
            .map(|map| {
                [map, [248, 255, 0, 0], [1, 0, 7, 40], [251, 200, 9, 0], [7, 0, 1, 60]].concat()
            })
            .into(),
        "keys" => vec![KEYS.into()],
        "log" => vec![commands.into(), manifest.into(), b"#TS:1\r\n*1\r\n$4\r\nPING\r\n".into()],
        "rdb" => rdb_seeds(),
        "requests" => {
            vec![[b"\x06", commands].concat(), b"\x01SET 'a b' \"\\x41\\n\"\r\n*0\r\nPING\n".into()]
        }
        _ => Vec::new(),
    }
}

fn rdb_seeds() -> Vec<Vec<u8>> {
    let mut bench = Bench::new(Clock::manual(1000));
    let mut seeds = vec![include_bytes!("../../tests/fixtures/rdb-10.rdb").to_vec()];
    for lines in VALUES {
        bench.run("DEL k");
        lines.split(';').for_each(|line| _ = bench.run(line));
        let payload = dump(&mut bench).expect("the key was made");
        seeds.push(payload::open(&payload).expect("a dump is sound").body.to_vec());
    }
    for (types, body) in PACKINGS {
        seeds.extend(types.iter().map(|&value_type| [&[value_type], *body].concat()));
    }
    seeds
}
