//! Reads a stream in any of its three versions. `stream_encode` draws the layout.

use super::error::{Error, Result, require};
use super::stream_encode::{DELETED, HAS_SHARED_NAMES};
use super::types::{STREAM_1, STREAM_3};
use super::{Input, listpack};
use crate::store::types::stream::{
    BlockLimits, ConsumerImage, Counters, Delivery, GroupImage, Stream, StreamBuilder, StreamId,
};
use crate::store::{Draft, Text};

const BAD_NODE: &str = "a stream's node is malformed";

pub(super) fn stream(
    input: &mut Input,
    value_type: u8,
    limits: BlockLimits,
    activity_times: &[u8],
) -> Result<Draft<Stream>> {
    let (mut builder, mut buffer) = (StreamBuilder::new(limits), Vec::new());
    for _ in 0..input.number()? {
        let base = input.bytes(&mut buffer)?.try_into().map_err(|_| Error::Damaged(BAD_NODE))?;
        let elements = listpack::parse(input.bytes(&mut buffer)?)?;
        add_node(input, &mut builder, u128::from_be_bytes(base).into(), Node(&elements))?;
    }
    let (len, last_id) = (input.number()?, id(input)?);
    let mut counters =
        Counters { len, last_id, max_deleted_id: StreamId::ZERO, entries_added: len };
    if value_type != STREAM_1 {
        let _first_id = id(input)?;
        (counters.max_deleted_id, counters.entries_added) = (id(input)?, input.number()?);
    }
    let mut stream = builder.finish(counters)?;
    let mut activity_times =
        activity_times.as_chunks().0.iter().map(|&time| i64::from_le_bytes(time));
    for _ in 0..input.number()? {
        let (name, last_id) = (input.string()?, id(input)?);
        let entries_read = match value_type {
            STREAM_1 => stream.view().log().entries_added_through(last_id),
            _ => unless_negative(input.number()?.cast_signed()),
        };
        let pending = counted(input, |input| {
            let (id, at_ms) = (raw_id(input)?, input.time_ms()?.max(0).cast_unsigned());
            Ok((id, Delivery { at_ms, count: input.number()? }))
        })?;
        let consumers = counted(input, |input| {
            let (name, seen_ms) = (input.string()?, input.time_ms()?.max(0));
            let active_ms = match value_type {
                STREAM_3 => input.time_ms()?,
                _ => activity_times.next().unwrap_or(seen_ms),
            };
            let (seen_ms, active_ms) = (seen_ms.cast_unsigned(), unless_negative(active_ms));
            Ok(ConsumerImage { name, seen_ms, active_ms, pending: counted(input, raw_id)? })
        })?;
        stream.restore_group(&GroupImage { name, last_id, entries_read, pending, consumers })?;
    }
    Ok(stream)
}

fn unless_negative(number: i64) -> Option<u64> {
    number.try_into().ok()
}

fn id(input: &mut Input) -> Result<StreamId> {
    Ok(StreamId::new(input.number()?, input.number()?))
}

fn raw_id(input: &mut Input) -> Result<StreamId> {
    Ok(u128::from_be_bytes(input.array()?).into())
}

fn counted<T>(input: &mut Input, mut read: impl FnMut(&mut Input) -> Result<T>) -> Result<Vec<T>> {
    let mut items = Vec::new();
    for _ in 0..input.number()? {
        items.push(read(input)?);
    }
    Ok(items)
}

/// The elements of a node that are yet to be read.
struct Node<'a>(&'a [Text<'a>]);

impl<'a> Node<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [Text<'a>]> {
        self.0.split_off(..count).ok_or(Error::Damaged(BAD_NODE))
    }

    fn integer(&mut self) -> Result<i64> {
        self.take(1)?[0].as_integer().ok_or(Error::Damaged(BAD_NODE))
    }

    /// A count, then so many times `width` elements.
    fn counted(&mut self, width: usize) -> Result<&'a [Text<'a>]> {
        let count = self.integer()? as usize;
        self.take(count.saturating_mul(width))
    }
}

fn add_node(
    input: &mut Input,
    builder: &mut StreamBuilder,
    base: StreamId,
    mut node: Node,
) -> Result<()> {
    let (stated_live, _deleted) = (node.integer()?, node.integer()?);
    let names = node.counted(1)?;
    require(node.integer()? == 0, BAD_NODE)?;
    let names_bytes = names.iter().map(|name| name.bytes().len()).sum();
    let (mut live, mut fields) = (0, Vec::new());
    while !node.0.is_empty() {
        let before = node.0.len();
        let flags = node.integer()?;
        let ms = base.ms.wrapping_add_signed(node.integer()?);
        let seq = base.seq.wrapping_add_signed(node.integer()?);
        fields.clear();
        if flags & HAS_SHARED_NAMES == 0 {
            fields.extend_from_slice(node.counted(2)?);
        } else {
            // Our blocks may be smaller than this node, and each has its own copy of the names.
            input.expand(names_bytes)?;
            let pairs = names.iter().zip(node.take(names.len())?);
            fields.extend(pairs.flat_map(|(&name, &value)| [name, value]));
        }
        let element_count = before - node.0.len();
        require(node.integer()? == element_count as i64, BAD_NODE)?;
        if flags & DELETED == 0 {
            builder.push(StreamId::new(ms, seq), &fields)?;
            live += 1;
        }
    }
    require(live == stated_live, BAD_NODE)
}
