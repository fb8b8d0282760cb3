//! What `DUMP` gives and `RESTORE` takes: `| type | value | version: 2 | checksum: 8 |`.

use super::error::{Result, require};
use super::{
    Decoded, Decoder, Input, Limits, Piece, Progress, VERSION, checksum, is_readable, put_value,
    value_type,
};
use crate::store::Value;

/// A payload whose checksum is right, and whose version can be read.
#[derive(Clone, Copy)]
pub(crate) struct Opened<'a> {
    pub(crate) body: &'a [u8],
    version: u16,
}

/// Appends the version and the checksum.
pub(crate) fn seal(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(VERSION.to_le_bytes());
    body.extend(checksum_of(&body));
    body
}

pub(crate) fn open(payload: &[u8]) -> Option<Opened<'_>> {
    let (summed, &stated) = payload.split_last_chunk()?;
    let (body, &version) = summed.split_last_chunk()?;
    let version = u16::from_le_bytes(version);
    (is_readable(version) && checksum_of(summed) == stated).then_some(Opened { body, version })
}

fn checksum_of(bytes: &[u8]) -> [u8; 8] {
    let mut checksum = checksum();
    checksum.update(bytes);
    checksum.finalize().to_le_bytes()
}

pub(crate) fn dump(value: Value, compress: bool) -> Vec<u8> {
    let mut body = vec![value_type(value.kind())];
    put_value(Piece::new(&mut body, usize::MAX, compress, &mut Progress::default()), value);
    seal(body)
}

impl Opened<'_> {
    /// `may_expand` is asked before allocating for what is compressed or shared in the payload.
    pub(crate) fn value(
        mut self,
        limits: Limits,
        max_string_bytes: usize,
        mut may_expand: impl FnMut(usize) -> bool,
    ) -> Result<Decoded> {
        let len = self.body.len() as u64;
        let mut input = Input::new(&mut self.body, max_string_bytes);
        input.may_expand = Some(&mut may_expand);
        let value_type = input.byte()?;
        let decoded = Decoder::new(self.version, limits).value(&mut input, value_type)?;
        require(input.offset() == len, "bytes follow the value")?;
        Ok(decoded)
    }
}
