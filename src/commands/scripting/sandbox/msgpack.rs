//! `cmsgpack`: MessagePack, without its extension types.

use super::MAX_DEPTH;
use crate::commands::scripting::lua::{Exit, Kind, Returned, Stack};

/// Tables nested more deeply are packed as nil, which is how cycles end.
const MAX_PACKED_DEPTH: usize = 16;
const NIL: u8 = 0xc0;

pub(super) fn open(stack: &mut Stack) {
    stack.push_table(0, 0);
    stack.set_natives(&[
        ("pack", pack),
        ("unpack", |stack| unpack(stack, 0, 0)),
        ("unpack_one", |stack| unpack(stack, 1, stack.integer_or(2, 0)?)),
        ("unpack_limit", |stack| unpack(stack, stack.expect_integer(2)?, stack.integer_or(3, 0)?)),
    ]);
}

fn pack(stack: &mut Stack) -> Returned {
    if stack.arg_count() == 0 {
        return Err(stack.bad_arg(0, "MessagePack pack needs input."));
    }
    let mut packed = Vec::with_capacity(128);
    for index in 1..=stack.arg_count() {
        stack.push_copy(index);
        pack_value(stack, &mut packed, 0)?;
    }
    stack.return_text(&packed)
}

/// Pops a value and appends it.
fn pack_value(stack: &mut Stack, out: &mut Vec<u8>, depth: usize) -> Result<(), Exit> {
    match stack.kind(-1) {
        Kind::Boolean => out.push(0xc2 + u8::from(stack.is_true(-1))),
        Kind::Number => pack_number(out, stack.number(-1).unwrap_or_default()),
        Kind::String => {
            let text = stack.text(-1).unwrap_or_default();
            match text.len() {
                len @ 0..32 => out.push(0xa0 | len as u8),
                len @ 32..256 => out.extend([0xd9, len as u8]),
                len => pack_long_len(out, 0xda, len),
            }
            out.extend_from_slice(text);
        }
        Kind::Table if depth < MAX_PACKED_DEPTH => pack_table(stack, out, depth)?,
        _ => out.push(NIL),
    }
    stack.pop(1);
    stack.check_room(out.len())
}

/// `tag` announces a 16-bit length, and the tag after it one of 32 bits.
fn pack_long_len(out: &mut Vec<u8>, tag: u8, len: usize) {
    match len {
        0..0x1_0000 => pack_tagged(out, tag, len as u64, 2),
        _ => pack_tagged(out, tag + 1, len as u64, 4),
    }
}

fn pack_tagged(out: &mut Vec<u8>, tag: u8, bits: u64, width: usize) {
    out.push(tag);
    out.extend_from_slice(&bits.to_be_bytes()[8 - width..]);
}

fn pack_number(out: &mut Vec<u8>, number: f64) {
    let integer = number as i64;
    if integer as f64 != number || integer == i64::MAX {
        return match number as f32 {
            single if f64::from(single) == number => {
                pack_tagged(out, 0xca, single.to_bits().into(), 4)
            }
            _ => pack_tagged(out, 0xcb, number.to_bits(), 8),
        };
    }
    if (-32..128).contains(&integer) {
        return out.push(integer as u8);
    }
    let (first_tag, bits) = match integer {
        0.. => (0xcc, 64 - integer.leading_zeros()),
        _ => (0xd0, 65 - integer.leading_ones()),
    };
    let width = bits.div_ceil(8).next_power_of_two();
    pack_tagged(out, first_tag + width.ilog2() as u8, integer as u64, width as usize);
}

fn pack_table(stack: &mut Stack, out: &mut Vec<u8>, depth: usize) -> Result<(), Exit> {
    stack.reserve(4)?;
    // It is an array if its keys are just the integers from 1 up.
    let (mut len, mut greatest_key) = (0, 0.0f64);
    stack.push_nil();
    while stack.next(-2) {
        let key = stack.number(-2).filter(|_| stack.kind(-2) == Kind::Number);
        let position = key.filter(|key| *key >= 1.0 && key.fract() == 0.0);
        (len, greatest_key) = (len + 1, greatest_key.max(position.unwrap_or(f64::INFINITY)));
        stack.pop(1);
    }
    let is_array = greatest_key == len as f64;
    match len {
        0..16 => out.push(if is_array { 0x90 } else { 0x80 } | len as u8),
        _ => pack_long_len(out, if is_array { 0xdc } else { 0xde }, len),
    }
    if is_array {
        return (1..=len as i32).try_for_each(|position| {
            stack.get_item(-1, position);
            pack_value(stack, out, depth + 1)
        });
    }
    stack.push_nil();
    while stack.next(-2) {
        stack.push_copy(-2);
        pack_value(stack, out, depth + 1)?;
        pack_value(stack, out, depth + 1)?;
    }
    Ok(())
}

/// Returns the offset after `limit` values, or -1 at the end, and then the values. With neither a
/// limit nor an offset it returns all values and nothing else.
fn unpack(stack: &mut Stack, limit: i64, offset: i64) -> Returned {
    let packed = stack.expect_text(1)?;
    let len = packed.len();
    if limit < 0 || offset < 0 {
        let problem =
            format!("Invalid request to unpack with offset of {offset} and limit of {len}.");
        return Err(Exit::Error(problem));
    }
    let past_end =
        || Exit::Error(format!("Start offset {offset} greater than input length {len}."));
    let mut rest = packed.get(offset as usize..).ok_or_else(past_end)?;
    let is_whole = limit == 0 && offset == 0;
    let mut count = 0;
    while !rest.is_empty() && (is_whole || count < limit as usize) {
        unpack_value(stack, &mut rest, 0)?;
        count += 1;
    }
    if is_whole {
        return Ok(count);
    }
    stack.reserve(1)?;
    stack.push_number(if rest.is_empty() { -1.0 } else { (len - rest.len()) as f64 });
    stack.sink(count as i32);
    Ok(count + 1)
}

fn take<'a>(packed: &mut &'a [u8], len: usize) -> Result<&'a [u8], Exit> {
    packed.split_off(..len).ok_or_else(|| Exit::error("Missing bytes in input."))
}

fn take_bits(packed: &mut &[u8], width: usize) -> Result<u64, Exit> {
    Ok(take(packed, width)?.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
}

fn unpack_value(stack: &mut Stack, packed: &mut &[u8], depth: usize) -> Result<(), Exit> {
    if depth > MAX_DEPTH {
        return Err(Exit::error("Too many nested data structures in input."));
    }
    stack.reserve(1)?;
    let tag = take(packed, 1)?[0];
    let len = match tag {
        0x80..0xa0 => u64::from(tag & 0xf),
        0xa0..0xc0 => u64::from(tag & 0x1f),
        0xc4..=0xc6 => take_bits(packed, 1 << (tag - 0xc4))?,
        0xd9..=0xdb => take_bits(packed, 1 << (tag - 0xd9))?,
        0xdc..=0xdf => take_bits(packed, 2 << (tag & 1))?,
        _ => 0,
    } as usize;
    match tag {
        0..0x80 | 0xe0.. => stack.push_number((tag as i8).into()),
        NIL => stack.push_nil(),
        0xc2 | 0xc3 => stack.push_boolean(tag == 0xc3),
        0xca => stack.push_number(f32::from_bits(take_bits(packed, 4)? as u32).into()),
        0xcb => stack.push_number(f64::from_bits(take_bits(packed, 8)?)),
        0xcc..=0xcf => stack.push_number(take_bits(packed, 1 << (tag - 0xcc))? as f64),
        0xd0..=0xd3 => {
            let width = 1 << (tag - 0xd0);
            let unused_bits = 64 - 8 * width;
            stack.push_number(
                ((take_bits(packed, width)? << unused_bits) as i64 >> unused_bits) as f64,
            );
        }
        0xa0..0xc0 | 0xc4..=0xc6 | 0xd9..=0xdb => stack.push_text(take(packed, len)?),
        0x90..0xa0 | 0xdc | 0xdd => {
            // Growing as it fills trusts no length, and leaves `#` where Redis has it among nils.
            stack.push_table(0, 0);
            for position in (1..).take(len) {
                unpack_value(stack, packed, depth + 1)?;
                stack.set_item(-2, position);
            }
        }
        0x80..0x90 | 0xde | 0xdf => {
            stack.push_table(0, 0);
            for _ in 0..len {
                unpack_value(stack, packed, depth + 1)?;
                unpack_value(stack, packed, depth + 1)?;
                stack.set(-3)?;
            }
        }
        _ => return Err(Exit::error("Bad data format in input.")),
    }
    stack.check_room(0)
}
