//! The `string` functions that could run for ever in Lua's own library.

use std::ops::Range;

use super::pattern::{Capture, Matcher};
use crate::commands::scripting::lua::{Exit, Kind, Returned, Stack};

pub(super) fn open(stack: &mut Stack) {
    stack.push_table(0, 0);
    stack.set_natives(&[("find", find), ("gmatch", gmatch), ("match", first_match), ("rep", rep)]);
}

fn rep(stack: &mut Stack) -> Returned {
    let (text, count) = (stack.expect_text(1)?, stack.expect_integer(2)?.max(0) as usize);
    stack.check_room(text.len().saturating_mul(count))?;
    stack.return_text(&text.repeat(if text.is_empty() { 0 } else { count }))
}

/// The text, the pattern and the offset to start at.
fn search_args<'a>(stack: &mut Stack<'a>) -> Result<(&'a [u8], &'a [u8], usize), Exit> {
    let (text, pattern) = (stack.expect_text(1)?, stack.expect_text(2)?);
    let (start, len) = (stack.integer_or(3, 1)?, text.len() as i64);
    let offset = if start < 0 { start + len } else { start - 1 };
    stack.step(pattern.len() / 16)?;
    Ok((text, pattern, offset.clamp(0, len) as usize))
}

fn no_match(stack: &mut Stack) -> Returned {
    stack.push_nil();
    Ok(1)
}

fn find(stack: &mut Stack) -> Returned {
    let (text, pattern, from) = search_args(stack)?;
    let mut heeded = pattern.iter().take_while(|&&byte| byte != 0);
    let mut matcher = Matcher::new(text, pattern, true);
    let found = if stack.is_true(4) || !heeded.any(|byte| b"^$*+?.([%-".contains(byte)) {
        let offset = memchr::memmem::find(&text[from..], pattern);
        stack.step(offset.unwrap_or(text.len()) / 64)?;
        offset.map(|offset| from + offset..from + offset + pattern.len())
    } else {
        matcher.search(stack, from)?
    };
    let Some(found) = found else { return no_match(stack) };
    stack.push_number((found.start + 1) as f64);
    stack.push_number(found.end as f64);
    Ok(2 + if matcher.captures.is_empty() { 0 } else { push_captures(stack, &matcher, &found)? })
}

fn first_match(stack: &mut Stack) -> Returned {
    let (text, pattern, from) = search_args(stack)?;
    let mut matcher = Matcher::new(text, pattern, true);
    match matcher.search(stack, from)? {
        Some(found) => push_captures(stack, &matcher, &found),
        None => no_match(stack),
    }
}

/// The iterator is bound to `{text, pattern, offset}`.
fn gmatch(stack: &mut Stack) -> Returned {
    stack.expect_text(1)?;
    stack.expect_text(2)?;
    stack.push_table(3, 0);
    for position in [1, 2] {
        stack.push_copy(position);
        stack.set_item(-2, position);
    }
    stack.bind(next_match);
    Ok(1)
}

fn next_match(stack: &mut Stack) -> Returned {
    stack.push_bound();
    let state = stack.top();
    let [text, pattern] = [1, 2].map(|position| {
        stack.get_item(state, position);
        stack.pin_text().unwrap_or_default()
    });
    stack.get_item(state, 3);
    let from = stack.number(-1).unwrap_or(0.0) as usize;
    let mut matcher = Matcher::new(text, pattern, false);
    let Some(found) = matcher.search(stack, from)? else { return Ok(0) };
    stack.push_number((found.end + usize::from(found.is_empty())) as f64);
    stack.set_item(state, 3);
    push_captures(stack, &matcher, &found)
}

/// A pattern without captures has the whole match for its first.
fn capture(matcher: &Matcher, whole: &Range<usize>, index: usize) -> Result<Capture, Exit> {
    match matcher.captures.get(index) {
        None if index == 0 => Ok(Capture::Text(whole.clone())),
        None => Err(Exit::error("invalid capture index")),
        Some(Capture::Open(_)) => Err(Exit::error("unfinished capture")),
        Some(capture) => Ok(capture.clone()),
    }
}

fn push_capture(stack: &mut Stack, text: &[u8], capture: Capture) -> Returned {
    match capture {
        Capture::Text(range) => stack.return_text(&text[range]),
        Capture::Position(at) | Capture::Open(at) => stack.return_number((at + 1) as f64),
    }
}

fn push_captures(stack: &mut Stack, matcher: &Matcher, whole: &Range<usize>) -> Returned {
    let count = matcher.captures.len().max(1);
    stack.reserve(count)?;
    for index in 0..count {
        push_capture(stack, matcher.text, capture(matcher, whole, index)?)?;
    }
    Ok(count)
}

/// Is bound to a Lua function that indexes a table, heeding its metatable.
pub(super) fn gsub(stack: &mut Stack) -> Returned {
    let (text, pattern) = (stack.expect_text(1)?, stack.expect_text(2)?);
    let max_count = stack.integer_or(4, i64::MAX)?;
    let template = stack.arg_text(3);
    if template.is_none() && !matches!(stack.kind(3), Kind::Table | Kind::Function) {
        return Err(stack.bad_arg(3, "string/function/table expected"));
    }
    let mut matcher = Matcher::new(text, pattern, true);
    let (mut result, mut copied, mut from, mut count) = (Vec::new(), 0, 0, 0);
    while count < max_count
        && let Some(found) = matcher.search(stack, from)?
    {
        count += 1;
        result.extend_from_slice(&text[copied..found.start]);
        match template {
            Some(template) => expand(stack, &matcher, &found, template, &mut result)?,
            None => look_up(stack, &matcher, &found, &mut result)?,
        }
        stack.check_room(result.len())?;
        (copied, from) = (found.end, found.end + usize::from(found.is_empty()));
        if matcher.is_anchored {
            break;
        }
    }
    result.extend_from_slice(&text[copied..]);
    stack.return_text(&result)?;
    stack.push_number(count as f64);
    Ok(2)
}

/// Appends a replacement string, with its `%1` and the like filled in.
fn expand(
    stack: &mut Stack,
    matcher: &Matcher,
    whole: &Range<usize>,
    mut template: &[u8],
    result: &mut Vec<u8>,
) -> Result<(), Exit> {
    stack.step(template.len() / 16)?;
    while let Some(percent) = memchr::memchr(b'%', template) {
        result.extend_from_slice(&template[..percent]);
        match template.get(percent + 1).copied().unwrap_or(0) {
            b'0' => result.extend_from_slice(&matcher.text[whole.clone()]),
            digit @ b'1'..=b'9' => match capture(matcher, whole, usize::from(digit - b'1'))? {
                Capture::Text(range) => result.extend_from_slice(&matcher.text[range]),
                Capture::Position(at) | Capture::Open(at) => {
                    result.extend((at + 1).to_string().bytes())
                }
            },
            byte => result.push(byte),
        }
        stack.check_room(result.len())?;
        template = template.get(percent + 2..).unwrap_or_default();
    }
    result.extend_from_slice(template);
    Ok(())
}

/// Appends what the table or function in the third argument gives for a match.
fn look_up(
    stack: &mut Stack,
    matcher: &Matcher,
    whole: &Range<usize>,
    result: &mut Vec<u8>,
) -> Result<(), Exit> {
    let arg_count = if stack.kind(3) == Kind::Function {
        stack.push_copy(3);
        push_captures(stack, matcher, whole)?
    } else {
        stack.push_bound();
        stack.push_copy(3);
        1 + push_capture(stack, matcher.text, capture(matcher, whole, 0)?)?
    };
    stack.call(arg_count as i32, result.len())?;
    let kind = stack.kind(-1).name();
    if stack.is_true(-1) {
        let invalid = || Exit::Error(format!("invalid replacement value (a {kind})"));
        result.extend_from_slice(stack.coerce_text(-1).ok_or_else(invalid)?);
    } else {
        result.extend_from_slice(&matcher.text[whole.clone()]);
    }
    stack.pop(1);
    Ok(())
}
