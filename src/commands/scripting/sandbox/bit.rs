//! `bit`: operations on signed 32-bit integers.

use crate::commands::scripting::lua::{Exit, Returned, Stack};

pub(super) fn open(stack: &mut Stack) {
    stack.push_table(0, 0);
    stack.set_natives(&[
        ("tobit", |stack| map(stack, |bits| bits)),
        ("bnot", |stack| map(stack, |bits| !bits)),
        ("bswap", |stack| map(stack, i32::swap_bytes)),
        ("band", |stack| fold(stack, |a, b| a & b)),
        ("bor", |stack| fold(stack, |a, b| a | b)),
        ("bxor", |stack| fold(stack, |a, b| a ^ b)),
        ("lshift", |stack| shift(stack, i32::wrapping_shl)),
        ("rshift", |stack| shift(stack, |bits, by| (bits as u32).wrapping_shr(by) as i32)),
        ("arshift", |stack| shift(stack, i32::wrapping_shr)),
        ("rol", |stack| shift(stack, i32::rotate_left)),
        ("ror", |stack| shift(stack, i32::rotate_right)),
        ("tohex", tohex),
    ]);
}

/// An argument, rounded to even and taken modulo 2^32.
fn bits(stack: &Stack, index: i32) -> Result<i32, Exit> {
    // Adding this leaves the integer in the low bits of the mantissa.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    Ok((stack.expect_number(index)? + ROUNDER).to_bits() as i32)
}

fn map(stack: &mut Stack, operation: fn(i32) -> i32) -> Returned {
    stack.return_number(operation(bits(stack, 1)?))
}

fn fold(stack: &mut Stack, operation: fn(i32, i32) -> i32) -> Returned {
    let mut result = bits(stack, 1)?;
    for index in 2..=stack.arg_count() {
        result = operation(result, bits(stack, index)?);
    }
    stack.return_number(result)
}

fn shift(stack: &mut Stack, operation: fn(i32, u32) -> i32) -> Returned {
    stack.return_number(operation(bits(stack, 1)?, bits(stack, 2)? as u32))
}

/// A negative number of digits asks for upper case.
fn tohex(stack: &mut Stack) -> Returned {
    let value = bits(stack, 1)?;
    let digits = if stack.arg_count() > 1 { bits(stack, 2)? } else { 8 };
    let text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    stack.return_text(&text.as_bytes()[8 - digits.unsigned_abs().min(8) as usize..])
}
