//! Replies to Lua values, and Lua values to replies.

use super::lua::{Exit, Kind, Stack};
use super::sandbox::MAX_DEPTH;
use crate::protocol::{Protocol, Reply, parse_i64};

/// Takes one reply from `resp`, which a handler wrote, and pushes it.
pub(super) fn push_reply(stack: &mut Stack, resp: &mut &[u8]) -> Result<(), Exit> {
    stack.reserve(4)?;
    let Some(end) = memchr::memchr(b'\r', resp) else {
        stack.push_boolean(false);
        return Ok(());
    };
    let (kind, line) = (resp[0], &resp[1..end]);
    *resp = &resp[end + 2..];
    let integer = parse_i64(line).unwrap_or_default();
    let len = integer as usize;
    match kind {
        b':' => stack.push_number(integer as f64),
        b'$' | b'*' if integer < 0 => stack.push_boolean(false),
        b'$' => stack.push_text(take_bulk(resp, len)),
        b'+' => stack.push_wrapped_text("ok", line),
        b'-' => stack.push_wrapped_text("err", line),
        b'(' => stack.push_wrapped_text("big_number", line),
        b'#' => stack.push_boolean(line == b"t"),
        b'*' | b'>' => {
            stack.push_table(len, 0);
            for position in (1..).take(len) {
                push_reply(stack, resp)?;
                stack.set_item(-2, position);
            }
        }
        b'%' | b'~' => {
            stack.push_table(0, 1);
            stack.push_table(0, len);
            for _ in 0..len {
                push_reply(stack, resp)?;
                match kind {
                    b'%' => push_reply(stack, resp)?,
                    _ => stack.push_boolean(true),
                }
                stack.set(-3)?;
            }
            stack.set_field(if kind == b'%' { "map" } else { "set" });
        }
        b',' => {
            stack.push_table(0, 1);
            let double = str::from_utf8(line).ok().and_then(|text| text.parse().ok());
            stack.push_number(double.unwrap_or(f64::NAN));
            stack.set_field("double");
        }
        b'=' => {
            let text = take_bulk(resp, len);
            stack.push_table(0, 1);
            stack.push_wrapped_text("format", &text[..3]);
            stack.push_text(&text[4..]);
            stack.set_field("string");
            stack.set_field("verbatim_string");
        }
        _ => stack.push_nil(),
    }
    stack.check_room(0)
}

fn take_bulk<'a>(resp: &mut &'a [u8], len: usize) -> &'a [u8] {
    let bulk = &resp[..len];
    *resp = &resp[len + 2..];
    bulk
}

/// Writes a script's result.
pub(super) struct ReplyWriter<'a> {
    reply: &'a mut Reply,
    start_bytes: usize,
    /// What the script chose with `redis.setresp`. It decides what booleans mean.
    script_protocol: Protocol,
}

impl<'a> ReplyWriter<'a> {
    pub(super) fn new(reply: &'a mut Reply, script_protocol: Protocol) -> Self {
        Self { start_bytes: reply.as_bytes().len(), reply, script_protocol }
    }

    /// Pops a value and writes it. Tables that share their parts can stand for an endless reply, so
    /// the reply counts towards the interpreter's limit.
    pub(super) fn write(&mut self, stack: &mut Stack, depth: usize) -> Result<(), Exit> {
        let top = stack.top();
        match stack.kind(top) {
            Kind::String => self.reply.bulk(stack.text(top).unwrap_or_default()),
            Kind::Number => self.reply.integer(truncate(stack.number(top).unwrap_or_default())),
            Kind::Boolean if self.script_protocol == Protocol::Resp3 => {
                self.reply.boolean(stack.is_true(top))
            }
            Kind::Boolean if stack.is_true(top) => self.reply.integer(1),
            Kind::Table if depth >= MAX_DEPTH => self.reply.error("ERR reached lua stack limit"),
            Kind::Table => {
                stack.reserve(6)?;
                if !self.write_typed(stack, top, depth)? {
                    self.write_array(stack, top, depth)?;
                }
            }
            _ => self.reply.null(),
        }
        stack.pop(stack.top() - top + 1);
        stack.check_room(self.reply.as_bytes().len() - self.start_bytes)
    }

    /// Writes the items before the first nil.
    fn write_array(&mut self, stack: &mut Stack, table: i32, depth: usize) -> Result<(), Exit> {
        let mut len = 0;
        while stack.get_item(table, len + 1) != Kind::Nil {
            stack.pop(1);
            len += 1;
        }
        self.reply.array(len as usize);
        (1..=len).try_for_each(|position| {
            stack.get_item(table, position);
            self.write(stack, depth + 1)
        })
    }

    /// Writes a table that names a type of reply in a field. False for any other.
    fn write_typed(&mut self, stack: &mut Stack, table: i32, depth: usize) -> Result<bool, Exit> {
        const TYPES: [(&str, Kind); 7] = [
            ("err", Kind::String),
            ("ok", Kind::String),
            ("double", Kind::Number),
            ("big_number", Kind::String),
            ("verbatim_string", Kind::Table),
            ("map", Kind::Table),
            ("set", Kind::Table),
        ];
        let found = TYPES.into_iter().find(|&(field, kind)| {
            let is_there = stack.get_field(table, field) == kind;
            stack.pop(i32::from(!is_there));
            is_there
        });
        let Some((field, _)) = found else { return Ok(false) };
        let (value, text) = (stack.top(), stack.text(-1).unwrap_or_default());
        match field {
            "err" => self.reply.error(text),
            "ok" => self.reply.simple(text),
            "double" => self.reply.double(stack.number(value).unwrap_or_default()),
            "big_number" => {
                let unbroken = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
                self.reply.big_number(&Vec::from_iter(text.iter().map(unbroken)));
            }
            "verbatim_string" => {
                stack.get_field(value, "format");
                stack.get_field(value, "string");
                let (Some(format), Some(text)) = (stack.text(-2), stack.text(-1)) else {
                    return Ok(false);
                };
                let format =
                    std::array::from_fn(|index| format.get(index).copied().unwrap_or(b' '));
                self.reply.verbatim(&format, text);
            }
            _ => self.write_entries(stack, value, field == "map", depth)?,
        }
        Ok(true)
    }

    /// Writes a table as a map, or its keys as a set.
    fn write_entries(
        &mut self,
        stack: &mut Stack,
        table: i32,
        is_map: bool,
        depth: usize,
    ) -> Result<(), Exit> {
        let (start, mut len) = (self.reply.mark(), 0);
        stack.push_nil();
        while stack.next(table) {
            stack.push_copy(-2);
            self.write(stack, depth + 1)?;
            match is_map {
                true => self.write(stack, depth + 1)?,
                false => stack.pop(1),
            }
            len += 1;
        }
        self.reply.insert_at(start, |reply| if is_map { reply.map(len) } else { reply.set(len) });
        Ok(())
    }
}

/// As Redis on x86, where all that does not fit becomes the least integer.
fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

/// Pops an error that no script caught, and gives its text with a code.
pub(super) fn error_text(stack: &mut Stack) -> Vec<u8> {
    let top = stack.top();
    let text = match stack.kind(top) {
        Kind::Table => {
            stack.get_field(top, "err");
            stack.coerce_text(-1).unwrap_or(b"ERR unknown error").to_vec()
        }
        Kind::Boolean => format!("ERR {}", stack.is_true(top)).into_bytes(),
        kind => [b"ERR ", stack.coerce_text(top).unwrap_or(kind.name().as_bytes())].concat(),
    };
    stack.pop(stack.top() - top + 1);
    text
}
