//! `math.random` on POSIX's 48-bit generator, so that a seed gives the numbers it gives in Redis.

use crate::commands::scripting::lua::{Exit, Returned, Stack};

const STATE_MASK: u64 = (1 << 48) - 1;

/// Both functions are bound to one table, whose first item is the state.
pub(super) fn open(stack: &mut Stack) {
    stack.push_table(0, 2);
    stack.push_table(1, 0);
    set_state(stack, fastrand::u64(..));
    stack.push_copy(-1);
    stack.bind(random);
    let random = stack.keep();
    stack.bind(randomseed);
    stack.set_field("randomseed");
    stack.push_kept(random);
    stack.set_field("random");
    stack.release(random);
}

fn set_state(stack: &mut Stack, state: u64) {
    stack.push_number((state & STATE_MASK) as f64);
    stack.set_item(-2, 1);
}

fn randomseed(stack: &mut Stack) -> Returned {
    let seed = stack.expect_integer(1)? as u32;
    stack.push_bound();
    set_state(stack, u64::from(seed) << 16 | 0x330e);
    Ok(0)
}

fn random(stack: &mut Stack) -> Returned {
    stack.push_bound();
    stack.get_item(-1, 1);
    let state = stack.number(-1).unwrap_or_default() as u64;
    let state = state.wrapping_mul(0x5_deec_e66d).wrapping_add(11) & STATE_MASK;
    stack.pop(1);
    set_state(stack, state);
    let fraction = f64::from((state >> 17) as i32 % i32::MAX) / f64::from(i32::MAX);
    let (low, high) = match stack.arg_count() {
        0 => return stack.return_number(fraction),
        1 => (1.0, stack.expect_number(1)?.trunc()),
        2 => (stack.expect_number(1)?.trunc(), stack.expect_number(2)?.trunc()),
        _ => return Err(Exit::error("wrong number of arguments")),
    };
    if low > high {
        return Err(stack.bad_arg(stack.arg_count(), "interval is empty"));
    }
    stack.return_number((fraction * (high - low + 1.0)).floor() + low)
}
