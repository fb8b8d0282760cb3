//! `cjson.encode`.

use std::io::Write;

use super::MAX_DEPTH;
use super::json::{Setting, settings};
use crate::commands::scripting::lua::{Exit, Kind, Returned, Stack};

struct Encoder {
    json: Vec<u8>,
    max_depth: usize,
    precision: usize,
    invalid_numbers: usize,
}

pub(super) fn encode(stack: &mut Stack) -> Returned {
    if stack.arg_count() != 1 {
        return Err(stack.bad_arg(1, "expected 1 argument"));
    }
    let [max_depth, precision, invalid_numbers] =
        settings(stack, [Setting::EncodeDepth, Setting::Precision, Setting::EncodeInvalidNumbers]);
    let (json, max_depth) = (Vec::with_capacity(128), max_depth.min(MAX_DEPTH));
    let mut encoder = Encoder { json, max_depth, precision, invalid_numbers };
    stack.push_copy(1);
    encoder.value(stack, 1)?;
    stack.return_text(&encoder.json)
}

fn refusal(kind: Kind, reason: &str) -> Exit {
    Exit::Error(format!("Cannot serialise {}: {reason}", kind.name()))
}

impl Encoder {
    /// Pops a value and appends it.
    fn value(&mut self, stack: &mut Stack, depth: usize) -> Result<(), Exit> {
        match stack.kind(-1) {
            Kind::Nil | Kind::Null => self.json.extend_from_slice(b"null"),
            Kind::Boolean if stack.is_true(-1) => self.json.extend_from_slice(b"true"),
            Kind::Boolean => self.json.extend_from_slice(b"false"),
            Kind::Number => self.number(stack.number(-1).unwrap_or_default())?,
            Kind::String => self.string(stack, -1)?,
            Kind::Table if depth > self.max_depth => {
                return Err(Exit::Error(format!("Cannot serialise, excessive nesting ({depth})")));
            }
            Kind::Table => {
                stack.reserve(4)?;
                match array_len(stack)? {
                    0 => self.object(stack, depth)?,
                    len => self.array(stack, len, depth)?,
                }
            }
            kind => return Err(refusal(kind, "type not supported")),
        }
        stack.pop(1);
        stack.check_room(self.json.len())
    }

    fn array(&mut self, stack: &mut Stack, len: i32, depth: usize) -> Result<(), Exit> {
        for position in 1..=len {
            self.json.push(if position == 1 { b'[' } else { b',' });
            stack.get_item(-1, position);
            self.value(stack, depth + 1)?;
        }
        self.json.push(b']');
        Ok(())
    }

    fn object(&mut self, stack: &mut Stack, depth: usize) -> Result<(), Exit> {
        self.json.push(b'{');
        stack.push_nil();
        while stack.next(-2) {
            match stack.kind(-2) {
                Kind::String => self.string(stack, -2)?,
                Kind::Number => {
                    self.json.push(b'"');
                    self.number(stack.number(-2).unwrap_or_default())?;
                    self.json.push(b'"');
                }
                kind => return Err(refusal(kind, "table key must be a number or string")),
            }
            self.json.push(b':');
            self.value(stack, depth + 1)?;
            self.json.push(b',');
        }
        self.json.pop_if(|last| *last == b',');
        self.json.push(b'}');
        Ok(())
    }

    fn string(&mut self, stack: &mut Stack, index: i32) -> Result<(), Exit> {
        let needs_escape = |byte: &u8| matches!(byte, 0..0x20 | 0x7f | b'"' | b'\\' | b'/');
        let text = stack.text(index).unwrap_or_default();
        let (len, escapes) = (text.len(), text.iter().filter(|byte| needs_escape(byte)).count());
        stack.check_room(self.json.len() + len + 5 * escapes)?;
        stack.step(len / 4)?;
        let mut rest = stack.text(index).unwrap_or_default();
        self.json.push(b'"');
        for _ in 0..escapes {
            let at = rest.iter().position(needs_escape).unwrap_or_default();
            self.json.extend_from_slice(&rest[..at]);
            match b"\x08\t\n\x0c\r\"\\/".iter().position(|&byte| byte == rest[at]) {
                Some(known) => self.json.extend([b'\\', b"btnfr\"\\/"[known]]),
                None => drop(write!(self.json, "\\u{:04x}", rest[at])),
            }
            rest = &rest[at + 1..];
        }
        self.json.extend_from_slice(rest);
        self.json.push(b'"');
        Ok(())
    }

    fn number(&mut self, number: f64) -> Result<(), Exit> {
        let text = match self.invalid_numbers {
            _ if number.is_finite() => {
                write_general(&mut self.json, number, self.precision);
                return Ok(());
            }
            0 => return Err(refusal(Kind::Number, "must not be NaN or Inf")),
            1 if number.is_nan() => "nan",
            1 if number < 0.0 => "-inf",
            1 => "inf",
            _ => "null",
        };
        self.json.extend_from_slice(text.as_bytes());
        Ok(())
    }
}

/// The greatest key of the table on top, if it is written as an array; otherwise 0.
fn array_len(stack: &mut Stack) -> Result<i32, Exit> {
    let (mut len, mut items) = (0, 0);
    stack.push_nil();
    while stack.next(-2) {
        let key = stack.number(-2).filter(|_| stack.kind(-2) == Kind::Number);
        let Some(position) = key.filter(|key| *key >= 1.0 && key.fract() == 0.0) else {
            stack.pop(2);
            return Ok(0);
        };
        (len, items) = (len.max(position as i32), items + 1);
        stack.pop(1);
    }
    if len as usize > items {
        let [as_object, ratio, safe_len] = settings(
            stack,
            [Setting::SparseAsObject, Setting::SparseRatio, Setting::SparseSafeLen],
        );
        if ratio > 0 && len as usize > safe_len.max(items * ratio) {
            let too_sparse = || refusal(Kind::Table, "excessively sparse array");
            return (as_object == 1).then_some(0).ok_or_else(too_sparse);
        }
    }
    Ok(len)
}

/// Appends a finite number as C's `%g` does, with so many significant `digits`.
fn write_general(out: &mut Vec<u8>, number: f64, digits: usize) {
    if number.is_sign_negative() {
        out.push(b'-');
    }
    let (magnitude, whole) = (number.abs(), number.abs() as u64);
    if whole as f64 == magnitude && whole < 10u64.pow(digits as u32) {
        return out.extend_from_slice(itoa::Buffer::new().format(whole).as_bytes());
    }
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let scientific = format!("{magnitude:.*e}", digits - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let text = match exponent.parse::<i32>().unwrap_or_default() {
        exponent if (-4..digits as i32).contains(&exponent) => {
            trimmed(&format!("{magnitude:.*}", (digits as i32 - 1 - exponent) as usize))
        }
        exponent => format!("{}e{exponent:+03}", trimmed(mantissa)),
    };
    out.extend_from_slice(text.as_bytes());
}
