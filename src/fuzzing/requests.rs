//! The reader of requests.

use crate::protocol::{Limits, ProtocolError, RequestReader, encode_request};

type Request = Vec<Vec<u8>>;

/// The first byte chooses the limits and the size of reads. How the rest arrives must not matter,
/// and the requests in it must survive being written and read again.
pub fn requests(input: &[u8]) {
    let Some((&choice, stream)) = input.split_first() else { return };
    let limits = Limits { max_bulk_bytes: 1 << 20, authenticated: choice % 2 == 0 };
    let whole = read(stream, usize::MAX, limits);
    assert_eq!(read(stream, 1 + usize::from(choice / 2), limits), whole);

    let mut rewritten = Vec::new();
    whole.0.iter().for_each(|request| encode_request(&mut rewritten, request));
    let limits = Limits { authenticated: true, ..limits };
    assert_eq!(read(&rewritten, usize::MAX, limits), (whole.0, Ok(())));
}

/// The requests in `stream`, which arrives `read_bytes` at a time, up to the first error.
pub(crate) fn read(
    stream: &[u8],
    read_bytes: usize,
    limits: Limits,
) -> (Vec<Request>, Result<(), ProtocolError>) {
    let mut reader = RequestReader::default();
    let mut requests = Vec::new();
    for piece in stream.chunks(read_bytes) {
        reader.buffer().extend_from_slice(piece);
        loop {
            let outcome = reader.parse(limits, 3);
            if reader.queued() > 0 {
                requests.push(reader.request(0).iter().map(|arg| arg.to_vec()).collect());
                reader.consume(1);
            } else if outcome.is_err() {
                return (requests, outcome);
            } else {
                break;
            }
        }
    }
    (requests, Ok(()))
}
