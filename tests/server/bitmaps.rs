//! Strings as bits, and BITFIELD.

use crate::harness::start;

#[test]
fn bits_are_numbered_from_the_top_of_the_first_byte() {
    let (_server, mut client) = start();
    client.check("SET k 1 EX 100", "OK");
    client.check("SETBIT k 6 1", "0");
    client.check("GET k", "'3'");
    client.check("INCR k", "4");
    client.check("GETBIT k 5", "1");
    client.check("SETBIT k 100 0", "0");
    client.check("STRLEN k", "13");
    client.check("TTL k", "100");
    client.check("GETBIT k 4294967295", "0");
    client.check_error("SETBIT k 4294967296 1", "ERR bit offset is not an integer or out of range");
    client.check("CONFIG SET proto-max-bulk-len 1gb", "OK");
    client.check("GETBIT k 8589934591", "0");
    client.check_error("GETBIT k 8589934592", "ERR bit offset");
    client.check_error("SETBIT k 0 2", "ERR bit is not an integer or out of range");
}

#[test]
fn counts_and_searches_take_bytes_or_bits() {
    let (_server, mut client) = start();
    client.check("SET k foobar", "OK");
    client.check("BITCOUNT k", "26");
    client.check("BITCOUNT k 1 1", "6");
    client.check("BITCOUNT k 5 30 BIT", "17");
    client.check("BITCOUNT k -7 -8", "0");
    client.check("BITPOS k 1 2", "17");
    client.check("BITFIELD ones SET u16 0 65535", "[0]");
    client.check("BITPOS ones 0", "16");
    client.check("BITPOS ones 0 0 -1", "-1");
    client.check("BITPOS none 0", "0");
}

#[test]
fn logic_pads_short_strings_with_zeros() {
    let (_server, mut client) = start();
    client.check("MSET a abc b '  '", "OK");
    client.check("BITOP XOR to a b", "3");
    client.check("GET to", "'ABc'");
    client.check("BITOP AND to b a", "3");
    client.check("BITCOUNT to", "2");
    client.check("BITOP NOT to none", "0");
    client.check("EXISTS to", "0");
}

#[test]
fn fields_wrap_saturate_or_fail() {
    let (_server, mut client) = start();
    client.check("BITFIELD k SET i8 #1 127 INCRBY i8 8 1 GET u4 8", "[0, -128, 8]");
    client.check("BITFIELD k OVERFLOW SAT INCRBY i8 8 -1 SET u8 0 -1 GET u8 0", "[-128, 0, 255]");
    client.check("BITFIELD k OVERFLOW FAIL INCRBY u8 0 1 INCRBY u8 0 -1", "[nil, 254]");
    client.check_error("BITFIELD k SET u8 0 1 GET u64 0", "ERR Invalid bitfield type");
    client.check_error("BITFIELD k GET i64 #9223372036854775807", "ERR bit offset");
    client.check_error("BITFIELD_RO k SET u8 0 1", "ERR BITFIELD_RO only supports the GET");
    client.check("BITFIELD_RO k GET u8 0 GET i64 1000", "[254, 0]");
}
