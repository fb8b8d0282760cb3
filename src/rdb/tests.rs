//! Each encoding against bytes spelled out from the format, or against its own writer.

use fastrand::Rng;

use super::types::*;
use super::*;
use crate::config::Settings;
use crate::store::testing::random_value;
use crate::store::types::list::{End, List};
use crate::store::types::stream::{Stream, StreamId};
use crate::store::{Draft, OwnedValue, Text, Value};

fn decode(version: u16, value_type: u8, mut body: &[u8]) -> Result<Decoded, Error> {
    Decoder::new(version, crate::commands::dump::limits(&Settings::default()))
        .value(&mut Input::new(&mut body, usize::MAX), value_type)
}

fn decoded(value_type: u8, body: &[u8]) -> OwnedValue {
    match decode(9, value_type, body).unwrap() {
        Decoded::Value(value) => value,
        Decoded::Unsupported(what) => panic!("{what}"),
    }
}

fn borrowed(value: &OwnedValue) -> Value<'_> {
    match value {
        OwnedValue::String(bytes) => Value::String(Text::Bytes(bytes)),
        OwnedValue::Packed(kind, packed) => Value::Packed(*kind, packed.as_packed()),
        OwnedValue::Large(kind, object) => Value::Large(*kind, &**object),
    }
}

/// The value's type and its plain encoding.
fn rewritten(value_type: u8, body: &[u8]) -> Vec<u8> {
    let payload = payload::dump(borrowed(&decoded(value_type, body)), false);
    payload::open(&payload).unwrap().body.to_vec()
}

fn string(bytes: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    put_string(&mut out, bytes, false);
    out
}

fn ziplist(entries: &[&[u8]]) -> Vec<u8> {
    let (mut body, mut previous_bytes) = (Vec::new(), 0);
    for entry in entries {
        body.push(previous_bytes);
        body.extend(*entry);
        previous_bytes = 1 + entry.len() as u8;
    }
    let total_bytes = body.len() as u8 + 11;
    let header =
        [total_bytes, 0, 0, 0, total_bytes - 1 - previous_bytes, 0, 0, 0, entries.len() as u8, 0];
    string(&[&header, &body[..], &[0xff]].concat())
}

fn listpack(elements: &str) -> Vec<u8> {
    let mut builder = listpack::Builder::default();
    builder.start();
    elements.split(' ').for_each(|element| builder.push_text(element.as_bytes().into()));
    string(builder.finish())
}

#[test]
fn the_checksum_is_that_of_redis() {
    let mut checksum = checksum();
    checksum.update(b"123456789");
    assert_eq!(checksum.finalize(), 0xe9c6_d914_c4b8_d9ca);
}

#[test]
fn compressed_strings_come_back() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..300 {
        let (len, alphabet) = (rng.usize(..=PIECE_BYTES) >> rng.u8(..12), u8::MAX >> rng.u8(..8));
        let original = Vec::from_iter((0..len).map(|_| rng.u8(..alphabet)));
        let mut written = Vec::new();
        put_string(&mut written, &original, true);
        assert!(written.len() <= if alphabet == 1 && len > 100 { len / 4 } else { len + 5 });
        assert_eq!(Input::new(&mut &written[..], usize::MAX).string().unwrap(), original);
    }
}

#[test]
fn listpacks_come_back_at_every_width() {
    let mut rng = Rng::with_seed(2);
    let mut elements = Vec::from_iter((0..3000).map(|_| random_value(&mut rng)));
    elements.extend((120..130).chain(4094..4098).chain(16_375..16_382).map(|len| vec![b'x'; len]));
    let mut builder = listpack::Builder::default();
    builder.start();
    elements.iter().for_each(|element| builder.push_text(Text::Bytes(element)));
    let parsed = listpack::parse(builder.finish()).unwrap();
    assert!(parsed.iter().map(|text| text.bytes().to_vec()).eq(elements));
}

#[test]
fn both_widths_of_a_borderline_trailer_are_read() {
    for trailer in [b"\x00\xff\xff".as_slice(), b"\x7f\xff"] {
        let total_bytes = (6 + 16_383 + trailer.len() as u32 + 1).to_le_bytes();
        let bytes =
            [&total_bytes[..], b"\x01\0\xf0\xfa\x3f\0\0", &[b'x'; 16_378], trailer, b"\xff"]
                .concat();
        assert_eq!(listpack::parse(&bytes).unwrap().len(), 1);
    }
}

#[test]
fn the_encodings_of_old_versions_are_read() {
    let widths: &[&[u8]] = &[
        b"\x01a",
        b"\x40\x01b",
        b"\x80\0\0\0\x01c",
        b"\xf3",
        b"\xfe\xff",
        b"\xc0\0\x01",
        b"\xf0\0\0\x80",
        b"\xd0\0\0\0\x01",
        b"\xe0\0\0\0\0\x01\0\0\0",
    ];
    let list = b"\x01\x09\x01a\x01b\x01c\xc0\x02\xc0\xff\xc1\0\x01\xc2\0\0\x80\xff\xc2\0\0\0\x01\x0a4294967296";
    assert_eq!(rewritten(LIST_ZIPLIST, &ziplist(widths)), list);
    let nodes = [&[2], &ziplist(&widths[..4])[..], &ziplist(&widths[4..])].concat();
    assert_eq!(rewritten(LIST_OF_ZIPLISTS, &nodes), list);

    let hash = b"\x04\x01\x01f\x02vw";
    assert_eq!(rewritten(HASH_ZIPLIST, &ziplist(&[b"\x01f", b"\x02vw"])), hash);
    assert_eq!(rewritten(HASH_ZIPMAP, &string(b"\x01\x01f\x02\x01vw?\xff")), hash);

    let sorted_set = [b"\x05\x01\x01m".as_slice(), &1.5f64.to_le_bytes()].concat();
    assert_eq!(rewritten(ZSET_ZIPLIST, &ziplist(&[b"\x01m", b"\x031.5"])), sorted_set);
    assert_eq!(rewritten(ZSET_WITH_TEXT_SCORES, b"\x01\x01m\x031.5"), sorted_set);
    assert_eq!(
        rewritten(SET_INTSET, &string(b"\x02\0\0\0\x01\0\0\0\xfe\xff")),
        b"\x02\x01\xc0\xfe"
    );
}

#[test]
fn the_first_version_of_streams_gets_its_counters() {
    let base = string(&u128::from(StreamId::new(5, 1)).to_be_bytes());
    let node = listpack("2 1 1 f 0 2 0 0 a 4 3 1 0 gone 4 0 2 -1 1 g b 6");
    let rest = b"\x02\x07\x00\x01\x05group\x07\x00\x00\x00";
    let value = decoded(STREAM_1, &[&[1], &base[..], &node, rest].concat());
    let stream = borrowed(&value).view::<Stream>().unwrap();
    let ids = stream.log().range(StreamId::ZERO, StreamId::MAX).map(|entry| entry.id);
    assert!(ids.eq([StreamId::new(5, 1), StreamId::new(7, 0)]));
    assert_eq!(stream.log().counters.entries_added, 2);
    assert_eq!(stream.group(b"group").unwrap().entries_read, Some(2));
}

#[test]
fn what_cubby_lacks_is_named() {
    let lacks = |version, value_type, body: &[u8]| match decode(version, value_type, body).unwrap()
    {
        Decoded::Unsupported(what) => Some(what),
        Decoded::Value(_) => None,
    };
    let packed = |elements| [&[0; 8], &listpack(elements)[..]].concat();
    assert!(lacks(12, HASH_LISTPACK_WITH_TTLS, &packed("f v 99")).unwrap().contains("expire"));
    assert_eq!(lacks(12, HASH_LISTPACK_WITH_TTLS, &packed("f v 0")), None);
    let module = b"\x81\x31\xb0\xa8\x96\x8a\x26\xfb\xe0\x02\x07\x05\x01x\x00";
    assert!(lacks(10, MODULE, module).unwrap().starts_with("a value of the module type Mb"));
}

#[test]
fn a_stated_size_is_never_allocated() {
    let most = b"\x81\xff\xff\xff\xff\xff\xff\xff\xff".repeat(3);
    let nearly_two_gigabytes = b"\x80\x7f\0\0\0".to_vec();
    let compressed = b"\xc3\x02\x80\x7f\0\0\0\0a".to_vec();
    for value_type in 0..=u8::MAX {
        for body in [&most, &nearly_two_gigabytes, &compressed] {
            assert!(decode(12, value_type, body).is_err(), "{value_type}");
        }
    }
}

#[test]
fn pieces_are_bounded_and_add_up_to_the_whole() {
    let (mut list, mut rng) = (Draft::<List>::default(), Rng::with_seed(3));
    for index in 0..400 {
        let element =
            if index % 150 < 2 { vec![7; 3 * PIECE_BYTES] } else { random_value(&mut rng) };
        list.push(End::Tail, element[..].into());
    }
    let list = OwnedValue::from(list);
    let whole = payload::dump(borrowed(&list), true);
    for piece_bytes in [40, 1000, PIECE_BYTES] {
        let (mut joined, mut progress, mut is_last) = (vec![LIST], Progress::default(), false);
        while !is_last {
            let before = joined.len();
            is_last = put_value(
                Piece::new(&mut joined, piece_bytes, true, &mut progress),
                borrowed(&list),
            );
            assert!(joined.len() - before < piece_bytes + 500);
        }
        assert!(payload::seal(joined) == whole);
    }
}
