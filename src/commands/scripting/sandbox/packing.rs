//! `struct`: numbers and strings to bytes and back, by a format.

use crate::commands::scripting::lua::{Exit, Returned, Stack};

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

pub(super) fn open(stack: &mut Stack) {
    stack.push_table(0, 0);
    stack.set_natives(&[("pack", pack), ("unpack", unpack), ("size", size)]);
}

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// Of size 0, it is as long as the string when packed, and as the number before it says when
    /// unpacked.
    Chars,
    ZeroTerminated,
}

struct Format<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn of_first_arg(stack: &mut Stack<'a>) -> Result<Self, Exit> {
        let rest = stack.expect_text(1)?;
        stack.step(rest.len())?;
        Ok(Self { rest, is_big_endian: cfg!(target_endian = "big"), alignment: 1 })
    }

    /// The next field, its size, and the offset at or after `offset` where it starts.
    fn next(
        &mut self,
        stack: &Stack,
        offset: usize,
    ) -> Result<Option<(Field, usize, usize)>, Exit> {
        let (field, size) = loop {
            let Some(&code @ 1..) = self.rest.split_off_first() else { return Ok(None) };
            let integer = if code.is_ascii_lowercase() { Field::Signed } else { Field::Unsigned };
            match code {
                b' ' => {}
                b'<' | b'>' => self.is_big_endian = code == b'>',
                b'!' => match self.count(NATIVE_ALIGNMENT)? {
                    alignment if alignment.is_power_of_two() => self.alignment = alignment,
                    other => {
                        return Err(Exit::Error(format!("alignment {other} is not a power of 2")));
                    }
                },
                b'b' | b'B' => break (integer, 1),
                b'h' | b'H' => break (integer, 2),
                b'l' | b'L' | b'T' => break (integer, 8),
                b'i' | b'I' => match self.count(4)? {
                    size @ 0..=MAX_INTEGER_BYTES => break (integer, size),
                    size => {
                        let problem = format!(
                            "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
                        );
                        return Err(Exit::Error(problem));
                    }
                },
                b'f' => break (Field::Float, 4),
                b'd' => break (Field::Float, 8),
                b'x' => break (Field::Padding, 1),
                b'c' => break (Field::Chars, self.count(1)?),
                b's' => break (Field::ZeroTerminated, 0),
                _ => {
                    return Err(stack.bad_arg(
                        1,
                        format_args!("invalid format option '{}'", code.escape_ascii()),
                    ));
                }
            }
        };
        let mask = if field == Field::Chars { 0 } else { size.clamp(1, self.alignment) - 1 };
        Ok(Some((field, size, offset + ((mask + 1 - (offset & mask)) & mask))))
    }

    fn count(&mut self, default: usize) -> Result<usize, Exit> {
        let digits;
        (digits, self.rest) =
            self.rest.split_at(self.rest.iter().take_while(|it| it.is_ascii_digit()).count());
        if digits.is_empty() {
            return Ok(default);
        }
        let count = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<i32>().ok());
        count.map(|count| count as usize).ok_or_else(|| Exit::error("integral size overflow"))
    }

    fn write(&self, out: &mut Vec<u8>, bits: u64, size: usize) {
        let start = out.len();
        out.extend(bits.to_le_bytes());
        out.resize(start + size, 0);
        if self.is_big_endian {
            out[start..].reverse();
        }
    }

    /// The low 64 bits of an integer.
    fn read(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        }
    }
}

fn pack(stack: &mut Stack) -> Returned {
    let mut format = Format::of_first_arg(stack)?;
    let (mut out, mut index) = (Vec::new(), 1);
    while let Some((field, size, start)) = format.next(stack, out.len())? {
        out.resize(start, 0);
        index += i32::from(field != Field::Padding);
        match field {
            Field::Padding => out.push(0),
            Field::Chars | Field::ZeroTerminated => {
                let text = stack.expect_text(index)?;
                let text = if size == 0 { Some(text) } else { text.get(..size) };
                out.extend_from_slice(
                    text.ok_or_else(|| stack.bad_arg(index, "string too short"))?,
                );
                out.extend((field == Field::ZeroTerminated).then_some(0));
            }
            _ => {
                let bits = match stack.expect_number(index)? {
                    number if field == Field::Float && size == 4 => {
                        (number as f32).to_bits().into()
                    }
                    number if field == Field::Float => number.to_bits(),
                    number if number < 0.0 => number as i64 as u64,
                    number => number as u64,
                };
                format.write(&mut out, bits, size);
            }
        }
        stack.check_room(out.len())?;
    }
    stack.return_text(&out)
}

/// Returns the values, and then the position after them.
fn unpack(stack: &mut Stack) -> Returned {
    let mut format = Format::of_first_arg(stack)?;
    let data = stack.expect_text(2)?;
    let mut offset = match stack.integer_or(3, 1)? {
        position @ 1.. => position as usize - 1,
        _ => return Err(stack.bad_arg(3, "offset must be 1 or greater")),
    };
    while let Some((field, mut size, start)) = format.next(stack, offset)? {
        stack.reserve(2)?;
        if field == Field::Chars && size == 0 {
            let previous = stack.number(-1).filter(|_| stack.top() > stack.arg_count());
            size = previous.ok_or_else(|| Exit::error("format 'c0' needs a previous size"))? as i64
                as usize;
            stack.pop(1);
        }
        let bytes = data.get(start..).and_then(|rest| rest.get(..size));
        let bytes = bytes.ok_or_else(|| stack.bad_arg(2, "data string too short"))?;
        match field {
            Field::Padding => {}
            Field::Chars => stack.push_text(bytes),
            Field::ZeroTerminated => {
                let len = memchr::memchr(0, &data[start..]);
                size = 1 + len.ok_or_else(|| Exit::error("unfinished string in data"))?;
                stack.push_text(&data[start..start + size - 1]);
            }
            Field::Float if size == 4 => {
                stack.push_number(f32::from_bits(format.read(bytes) as u32).into())
            }
            Field::Float => stack.push_number(f64::from_bits(format.read(bytes))),
            Field::Unsigned => stack.push_number(format.read(bytes) as f64),
            Field::Signed => {
                let unused_bits = 64 - 8 * size.clamp(1, 8);
                stack.push_number(
                    ((format.read(bytes) << unused_bits) as i64 >> unused_bits) as f64,
                );
            }
        }
        offset = start + size;
    }
    stack.push_number((offset + 1) as f64);
    Ok((stack.top() - stack.arg_count()) as usize)
}

fn size(stack: &mut Stack) -> Returned {
    let (mut format, mut offset) = (Format::of_first_arg(stack)?, 0);
    while let Some((field, size, start)) = format.next(stack, offset)? {
        match (field, size) {
            (Field::ZeroTerminated, _) => {
                return Err(stack.bad_arg(1, "option 's' has no fixed size"));
            }
            (Field::Chars, 0) => return Err(stack.bad_arg(1, "option 'c0' has no fixed size")),
            _ => offset = start + size,
        }
    }
    stack.return_number(offset as f64)
}
