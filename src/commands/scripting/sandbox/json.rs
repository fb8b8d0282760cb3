//! `cjson`: its table of functions, and the options that each instance of it has.

use std::ops::RangeInclusive;

use super::{MAX_DEPTH, json_decode, json_encode};
use crate::commands::scripting::lua::{Exit, Kind, Native, Returned, Stack};

/// An option's position in the table that an instance's functions are bound to.
#[derive(Clone, Copy)]
pub(super) enum Setting {
    SparseAsObject = 1,
    SparseRatio,
    SparseSafeLen,
    EncodeDepth,
    DecodeDepth,
    Precision,
    KeepBuffer,
    /// 0 refuses NaN and the infinities, 1 writes them, and 2 writes `null`.
    EncodeInvalidNumbers,
    DecodeInvalidNumbers,
}

const DEFAULTS: [usize; 9] = [0, 2, 10, MAX_DEPTH, MAX_DEPTH, 14, 1, 0, 1];
const MAX: i64 = i32::MAX as i64;

/// The values that an option takes.
enum Form {
    Integer(RangeInclusive<i64>),
    /// A boolean, or one of these words.
    Switch(&'static [&'static str]),
}

const ON_OFF: Form = Form::Switch(&["off", "on"]);

const FUNCTIONS: &[(&str, Native)] = &[
    ("encode", json_encode::encode),
    ("decode", json_decode::decode),
    ("encode_sparse_array", |stack| {
        let ratio = (Setting::SparseRatio, Form::Integer(0..=MAX));
        let safe_len = (Setting::SparseSafeLen, Form::Integer(0..=MAX));
        configure(stack, &[(Setting::SparseAsObject, ON_OFF), ratio, safe_len])
    }),
    ("encode_max_depth", |stack| {
        configure(stack, &[(Setting::EncodeDepth, Form::Integer(1..=MAX))])
    }),
    ("decode_max_depth", |stack| {
        configure(stack, &[(Setting::DecodeDepth, Form::Integer(1..=MAX))])
    }),
    ("encode_number_precision", |stack| {
        configure(stack, &[(Setting::Precision, Form::Integer(1..=14))])
    }),
    ("encode_keep_buffer", |stack| configure(stack, &[(Setting::KeepBuffer, ON_OFF)])),
    ("encode_invalid_numbers", |stack| {
        configure(stack, &[(Setting::EncodeInvalidNumbers, Form::Switch(&["off", "on", "null"]))])
    }),
    ("decode_invalid_numbers", |stack| {
        configure(stack, &[(Setting::DecodeInvalidNumbers, ON_OFF)])
    }),
    ("new", |stack| {
        open(stack);
        Ok(1)
    }),
];

pub(super) fn open(stack: &mut Stack) {
    stack.push_table(DEFAULTS.len(), 0);
    for (value, position) in DEFAULTS.into_iter().zip(1..) {
        stack.push_number(value as f64);
        stack.set_item(-2, position);
    }
    let settings = stack.keep();
    stack.push_table(0, FUNCTIONS.len());
    for &(name, native) in FUNCTIONS {
        stack.push_kept(settings);
        stack.bind(native);
        stack.set_field(name);
    }
    stack.release(settings);
    stack.push_null();
    stack.set_field("null");
}

/// Reads options of the instance whose function is running.
pub(super) fn settings<const N: usize>(stack: &mut Stack, wanted: [Setting; N]) -> [usize; N] {
    stack.push_bound();
    let values = wanted.map(|setting| {
        stack.get_item(-1, setting as i32);
        let value = stack.number(-1).unwrap_or_default();
        stack.pop(1);
        value as usize
    });
    stack.pop(1);
    values
}

/// Sets each option that has an argument, and returns them all.
fn configure(stack: &mut Stack, options: &[(Setting, Form)]) -> Returned {
    if stack.arg_count() as usize > options.len() {
        return Err(stack.bad_arg(options.len() as i32 + 1, "found too many arguments"));
    }
    for ((setting, form), index) in options.iter().zip(1..) {
        if stack.has_arg(index) {
            let value = parse(stack, index, form)?;
            stack.push_bound();
            stack.push_number(value as f64);
            stack.set_item(-2, *setting as i32);
            stack.pop(1);
        }
        match (form, settings(stack, [*setting])) {
            (Form::Integer(_), [value]) => stack.push_number(value as f64),
            (Form::Switch(_), [value @ 0..2]) => stack.push_boolean(value == 1),
            (Form::Switch(words), [value]) => stack.push_text(words[value]),
        }
    }
    Ok(options.len())
}

fn parse(stack: &mut Stack, index: i32, form: &Form) -> Result<usize, Exit> {
    match form {
        Form::Integer(range) => match stack.expect_integer(index)? {
            value if range.contains(&value) => Ok(value as usize),
            _ => {
                let (min, max) = (range.start(), range.end());
                Err(stack.bad_arg(index, format_args!("expected integer between {min} and {max}")))
            }
        },
        Form::Switch(_) if stack.kind(index) == Kind::Boolean => Ok(stack.is_true(index).into()),
        Form::Switch(words) => {
            let given = stack.expect_text(index)?;
            let position = words.iter().position(|word| word.as_bytes() == given);
            position.ok_or_else(|| stack.bad_arg(index, "invalid option"))
        }
    }
}
