//! BITFIELD: integers of any width, packed into a string.

use smallvec::SmallVec;

use super::bitmaps::bit_offset;
use super::prelude::*;
use crate::store::types::bitmap::Field;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("bitfield", -2, |ctx, args| bitfield(ctx, args, true)).grow().key(1, Access::EDIT).access_by(access)
        .doc("3.2.0", "Reads, writes and adds to integers of any width inside a string."),
    Command::new("bitfield_ro", -2, |ctx, args| bitfield(ctx, args, false)).read().fast().key(1, Access::READ)
        .doc("6.0.0", "Reads integers of any width inside a string."),
];

/// What becomes of a value that does not fit its field.
#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Get,
    Set,
    Add,
}

struct Operation {
    action: Action,
    field: Field,
    operand: i64,
    overflow: Overflow,
}

impl Operation {
    /// Writes the reply, and says whether the bytes changed.
    fn apply(&self, bytes: &mut [u8], reply: &mut Reply) -> bool {
        let (field, old) = (self.field, self.field.read(bytes));
        let wanted = match self.action {
            Action::Get => old,
            Action::Set if field.signed => self.operand.into(),
            Action::Set => self.operand.cast_unsigned().into(),
            Action::Add => old + i128::from(self.operand),
        };
        let (min, max) = field.limits();
        let new = match self.overflow {
            Overflow::Wrap => field.wrap(wanted),
            Overflow::Saturate => wanted.clamp(min, max),
            Overflow::Fail if (min..=max).contains(&wanted) => wanted,
            Overflow::Fail => {
                reply.null();
                return false;
            }
        };
        reply.integer(if self.action == Action::Add { new } else { old });
        if new != old {
            field.write(bytes, new);
        }
        new != old
    }
}

/// A request that only reads needs only the permission to read.
fn access(args: Args) -> Access {
    if args.iter().skip(2).any(|arg| arg.is("SET") || arg.is("INCRBY")) {
        Access::EDIT
    } else {
        Access::READ
    }
}

/// Reads a type such as `i16`, and an offset: in bits, or after `#` in fields of that type.
fn parse_field(ctx: &Context, kind: &[u8], offset: &[u8]) -> Result<Field, CommandError> {
    let (signed, width) = match kind {
        [b'i', width @ ..] => (true, width.to_i64_in(1..=64).ok()),
        [b'u', width @ ..] => (false, width.to_i64_in(1..=63).ok()),
        _ => (false, None),
    };
    let width = width.ok_or(CommandError::fixed(
        "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
    ))?;
    let offset = match offset {
        [b'#', index @ ..] => bit_offset(ctx, index, width as usize)?,
        _ => bit_offset(ctx, offset, 1)?,
    };
    Ok(Field { offset, width: width as u32, signed })
}

fn parse(ctx: &Context, args: Args) -> Result<SmallVec<[Operation; 4]>, CommandError> {
    const ACTIONS: &[(&str, Action)] =
        &[("GET", Action::Get), ("SET", Action::Set), ("INCRBY", Action::Add)];
    const OVERFLOWS: &[(&str, Overflow)] =
        &[("WRAP", Overflow::Wrap), ("SAT", Overflow::Saturate), ("FAIL", Overflow::Fail)];
    let (mut words, mut operations, mut overflow) =
        (Cursor::new(args), SmallVec::new(), Overflow::Wrap);
    while !words.is_empty() {
        if words.eat("OVERFLOW") {
            let named = Cursor::new(words.values(1)?).eat_one_of(OVERFLOWS);
            overflow = named.ok_or(CommandError::fixed("ERR Invalid OVERFLOW type specified"))?;
            continue;
        }
        let action = words.eat_one_of(ACTIONS).ok_or(CommandError::SYNTAX)?;
        let values = words.values(if action == Action::Get { 2 } else { 3 })?;
        let field = parse_field(ctx, values[0], values[1])?;
        let operand = values.get(2).map_or(Ok(0), |operand| operand.to_i64())?;
        operations.push(Operation { action, field, operand, overflow });
    }
    Ok(operations)
}

fn bitfield(ctx: &mut Context, args: Args, may_write: bool) -> Outcome {
    let operations = parse(ctx, &args[2..])?;
    let writes = operations.iter().filter(|operation| operation.action != Action::Get);
    let min_len = writes.map(|write| write.field.end_byte()).max();
    ctx.check_string_growth(args[1], min_len.filter(|_| may_write).unwrap_or(0))?;
    let (db, reply) = ctx.split();
    reply.array(operations.len());
    match min_len {
        None => {
            let bytes = db.get(args[1])?;
            let bytes = bytes.as_deref().unwrap_or_default();
            operations.iter().for_each(|get| reply.integer(get.field.read(bytes)));
        }
        Some(min_len) if may_write => {
            db.edit_bytes(args[1], min_len, "setbit", |bytes| {
                operations.iter().fold(false, |changed, next| next.apply(bytes, reply) | changed)
            })?;
        }
        Some(_) => return Err(CommandError::err("BITFIELD_RO only supports the GET subcommand")),
    }
    Ok(())
}
