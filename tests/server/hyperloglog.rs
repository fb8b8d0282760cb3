//! HyperLogLog.

use crate::harness::start;

#[test]
fn unions_are_counted_and_merged() {
    let (_server, mut client) = start();
    client.check("PFADD a x y z", "1");
    client.check("PFADD a x", "0");
    client.check("PFADD b z w", "1");
    client.check("PFCOUNT a b none", "4");
    client.check("PFDEBUG TODENSE b", "1");
    client.check("PFMERGE a b", "OK");
    client.check("PFDEBUG ENCODING a", "dense");
    client.check("PFCOUNT a", "4");
    client.check("PFADD a v", "1");
    client.check("PFCOUNT a", "5");
}

#[test]
fn a_sketch_has_the_bytes_that_valkey_gives_it() {
    let (_server, mut client) = start();
    client.check("PFADD k a b a-longer-element", "1");
    client.check("PFDEBUG DECODE k", "'Z:12711 v:2,1 Z:1459 v:1,1 Z:1608 v:1,1 Z:603'");
    client.check("PFCOUNT k", "3");
    client.check("BITFIELD k GET u32 0 GET u8 #4 GET u8 #8 GET u8 #15", "[1213811788, 1, 3, 0]");
    client.check("CONFIG SET hll-sparse-max-bytes 27", "OK");
    client.check("PFADD k c", "1");
    client.check("STRLEN k", "12304");
}

#[test]
fn other_strings_and_damaged_sketches_are_refused() {
    let (_server, mut client) = start();
    client.check("SET k 12", "OK");
    client.check_error("PFADD k a", "WRONGTYPE Key is not a valid HyperLogLog");
    client.check("PFADD damaged a", "1");
    client.run("APPEND damaged hello");
    client.check_error("PFCOUNT damaged", "INVALIDOBJ");
    client.check_error("PFMERGE to damaged", "INVALIDOBJ");
    client.check("EXISTS to", "0");
}

#[test]
fn the_self_test_passes() {
    start().1.check("PFSELFTEST", "OK");
}
