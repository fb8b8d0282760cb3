//! Strings as bits: single bits, counts, searches and logic between strings.

use std::ops::Range;

use super::prelude::*;
use crate::store::types::bitmap::{self, Field};
use crate::store::{Expiry, Text};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("setbit", 4, setbit).grow().key(1, Access::EDIT)
        .doc("2.2.0", "Sets or clears one bit of a string, and gives what it was."),
    Command::new("getbit", 3, getbit).read().fast().key(1, Access::READ)
        .doc("2.2.0", "Gives one bit of a string."),
    Command::new("bitcount", -2, bitcount).read().key(1, Access::READ)
        .doc("2.6.0", "Counts the ones in a string, or in part of it."),
    Command::new("bitpos", -3, bitpos).read().key(1, Access::READ)
        .doc("2.8.7", "Finds the first one or zero in a string, or in part of it."),
    Command::new("bitop", -4, bitop).grow().key(2, Access::OVERWRITE).keys(3, -1, 1, Access::READ)
        .doc("2.6.0", "Stores the AND, OR or XOR of some strings, or the NOT of one."),
];

/// Turns an offset in units of `unit_bits` into bits. No string may grow past what a client could send.
pub(super) fn bit_offset(
    ctx: &Context,
    arg: &[u8],
    unit_bits: usize,
) -> Result<usize, CommandError> {
    let offset = arg.to_count().ok().and_then(|units| units.checked_mul(unit_bits));
    offset
        .filter(|offset| offset / 8 < ctx.max_string_bytes())
        .ok_or(CommandError::fixed("ERR bit offset is not an integer or out of range"))
}

fn setbit(ctx: &mut Context, args: Args) -> Outcome {
    let field = Field { offset: bit_offset(ctx, args[2], 1)?, width: 1, signed: false };
    let bit = args[3].to_i64_in(0..=1);
    let bit = bit.or(Err(CommandError::fixed("ERR bit is not an integer or out of range")))?.into();
    ctx.check_string_growth(args[1], field.end_byte())?;
    let (db, reply) = ctx.split();
    db.edit_bytes(args[1], field.end_byte(), "setbit", |bytes| {
        let old = field.read(bytes);
        field.write(bytes, bit);
        reply.integer(old);
        old != bit
    })?;
    Ok(())
}

fn getbit(ctx: &mut Context, args: Args) -> Outcome {
    let offset = bit_offset(ctx, args[2], 1)?;
    let bit = ctx.db().get(args[1])?.is_some_and(|bytes| bitmap::get(&bytes, offset));
    ctx.reply.integer(bit);
    Ok(())
}

/// The part of a string that `[first [last [BYTE|BIT]]]` names.
struct Span {
    first: i64,
    last: Option<i64>,
    unit_bits: usize,
}

impl Span {
    fn parse(args: Args) -> Result<Self, CommandError> {
        if args.len() > 3 {
            return Err(CommandError::SYNTAX);
        }
        let first = args.first().map_or(Ok(0), |first| first.to_i64())?;
        let mut unit = Cursor::new(args.get(2..).unwrap_or_default());
        let unit_bits = unit.eat_one_of(&[("BYTE", 8), ("BIT", 1)]).unwrap_or(8);
        unit.finish()?;
        Ok(Self { first, last: args.get(1).map(|last| last.to_i64()).transpose()?, unit_bits })
    }

    /// Negative indexes count from the end, and stop at the start.
    fn bits_of(&self, bytes: &[u8]) -> Range<usize> {
        let units = bytes.len() * 8 / self.unit_bits;
        let place =
            |index: i64| if index < 0 { (index + units as i64).max(0) } else { index } as usize;
        let end = self.last.map_or(units, |last| units.min(place(last) + 1));
        place(self.first).min(end) * self.unit_bits..end * self.unit_bits
    }
}

fn bitcount(ctx: &mut Context, args: Args) -> Outcome {
    let span = Span::parse(&args[2..])?;
    let is_reversed = span.first < 0 && span.last.is_some_and(|last| last < span.first);
    let bytes = ctx.db().get(args[1])?.filter(|_| !is_reversed);
    let count = bytes.map_or(0, |bytes| bitmap::count(&bytes, span.bits_of(&bytes)));
    ctx.reply.integer(count);
    Ok(())
}

fn bitpos(ctx: &mut Context, args: Args) -> Outcome {
    let wanted = match args[2].to_i64()? {
        bit @ 0..=1 => bit == 1,
        _ => return Err(CommandError::err("The bit argument must be 1 or 0.")),
    };
    let span = Span::parse(&args[3..])?;
    let found = match ctx.db().get(args[1])? {
        Some(bytes) => {
            let bits = span.bits_of(&bytes);
            // A search with no end of its own goes on into the zeros past the string.
            let beyond = (!wanted && span.last.is_none() && !bits.is_empty()).then_some(bits.end);
            bitmap::find(&bytes, bits, wanted).or(beyond)
        }
        None => (!wanted).then_some(0),
    };
    ctx.reply.integer(found.map_or(-1, |bit| bit as i64));
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Logic {
    And,
    Or,
    Xor,
    Not,
}

/// Combines `source` into `result`, taking the shorter of the two to go on in zeros.
fn combine(result: &mut Vec<u8>, source: &[u8], operate: impl Fn(u8, u8) -> u8) {
    result.resize(result.len().max(source.len()), 0);
    let (shared, rest) = result.split_at_mut(source.len());
    shared.iter_mut().zip(source).for_each(|(byte, &other)| *byte = operate(*byte, other));
    rest.iter_mut().for_each(|byte| *byte = operate(*byte, 0));
}

fn bitop(ctx: &mut Context, args: Args) -> Outcome {
    let names = [("AND", Logic::And), ("OR", Logic::Or), ("XOR", Logic::Xor), ("NOT", Logic::Not)];
    let logic = Cursor::new(&args[1..]).eat_one_of(&names).ok_or(CommandError::SYNTAX)?;
    if logic == Logic::Not && args.len() != 4 {
        return Err(CommandError::err("BITOP NOT must be called with a single source key."));
    }
    let len = args[3..].iter().map(|key| ctx.string_len(key)).max().unwrap_or(0);
    // The result is built, and then copied into its record.
    let replaced_len = ctx.string_len(args[2]);
    ctx.check_growth(len + len.saturating_sub(replaced_len))?;
    let (db, reply) = ctx.split();
    let mut result = Vec::with_capacity(len);
    for (index, key) in args[3..].iter().enumerate() {
        let source = db.get(key)?;
        let source = source.as_deref().unwrap_or_default();
        match logic {
            Logic::Not => result.extend(source.iter().map(|byte| !byte)),
            _ if index == 0 => result.extend_from_slice(source),
            Logic::And => combine(&mut result, source, |a, b| a & b),
            Logic::Or => combine(&mut result, source, |a, b| a | b),
            Logic::Xor => combine(&mut result, source, |a, b| a ^ b),
        }
    }
    if result.is_empty() {
        db.remove(args[2]);
    } else {
        db.write_string(args[2], Text::from(&result[..]), Expiry::Never, "set");
    }
    reply.integer(result.len());
    Ok(())
}
