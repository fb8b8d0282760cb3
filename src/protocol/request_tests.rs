//! The request reader against the `redis-protocol` crate, and against malformed input.

use proptest::collection::vec;
use proptest::prelude::*;
use redis_protocol::resp2::encode::encode;
use redis_protocol::resp2::types::{OwnedFrame, Resp2Frame};

use super::{Limits, RequestReader, encode_request};
use crate::fuzzing::requests::read;

const LIMITS: Limits = Limits { max_bulk_bytes: 1 << 29, authenticated: true };

proptest! {
    #[test]
    fn reads_what_redis_protocol_writes(
        requests in vec(vec(vec(any::<u8>(), 0..120), 1..5), 0..5),
        read_bytes in 1..200usize,
    ) {
        let (mut theirs, mut ours) = (Vec::new(), Vec::new());
        for request in &requests {
            let frame = OwnedFrame::Array(request.iter().cloned().map(OwnedFrame::BulkString).collect());
            let mut encoded = vec![0; frame.encode_len(false)];
            encode(&mut encoded, &frame, false).unwrap();
            theirs.extend(encoded);
            encode_request(&mut ours, request);
        }
        prop_assert_eq!(&ours, &theirs);
        prop_assert_eq!(read(&theirs, read_bytes, LIMITS), (requests, Ok(())));
    }

    #[test]
    fn the_outcome_does_not_depend_on_how_bytes_arrive(
        stream in r#"(\*|\$|-|0|1|2|\r\n|\r\n|\n|a| |"|'|\\){1,40}"#,
    ) {
        prop_assert_eq!(read(stream.as_bytes(), 1, LIMITS), read(stream.as_bytes(), 1000, LIMITS));
    }
}

#[test]
fn announced_lengths_reserve_nothing() {
    let mut reader = RequestReader::default();
    reader.buffer().extend_from_slice(b"*2000000000\r\n$500000000\r\nabc");
    assert_eq!(reader.parse(LIMITS, 1), Ok(()));
    assert!(reader.buffer().capacity() <= 64 * 1024);
}

#[test]
fn a_large_buffer_is_given_back() {
    let mut reader = RequestReader::default();
    encode_request(reader.buffer(), &[vec![0; 4 << 20]]);
    reader.parse(LIMITS, 1).unwrap();
    reader.consume(1);
    assert!(reader.buffer().capacity() <= 64 * 1024);
}

#[test]
fn served_requests_are_dropped_while_others_stay_queued() {
    let request = |number: usize| [b"ECHO".to_vec(), format!("{number:0100}").into_bytes()];
    let mut reader = RequestReader::default();
    encode_request(reader.buffer(), &request(0));
    for number in 0..5000 {
        encode_request(reader.buffer(), &request(number + 1));
        reader.parse(LIMITS, 32).unwrap();
        assert_eq!(reader.queued(), 2);
        assert_eq!(reader.request(0)[..], request(number));
        assert!(reader.pending_bytes() < 512);
        reader.consume(1);
    }
    assert!(reader.capacity_bytes() <= 64 * 1024);
}
