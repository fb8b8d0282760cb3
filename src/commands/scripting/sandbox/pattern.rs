//! Lua's patterns. Lua's own matcher cannot be stopped and recurses without a bound; this one
//! counts its steps and its depth.

use std::ops::Range;

use smallvec::SmallVec;

use crate::commands::scripting::lua::{Exit, Stack};

const MAX_CAPTURES: usize = 32;
/// How many repeats and captures a match may be inside at once.
const MAX_DEPTH: usize = 1000;

#[derive(Clone)]
pub(super) enum Capture {
    Open(usize),
    Text(Range<usize>),
    Position(usize),
}

/// What matches one byte.
#[derive(Clone, Copy)]
enum Class<'a> {
    Any,
    Byte(u8),
    /// The byte after a `%`.
    Named(u8),
    /// What stands between the brackets.
    Set(&'a [u8]),
}

impl<'a> Class<'a> {
    /// Takes a class from the start of a pattern that is not empty.
    fn take(pattern: &mut &'a [u8]) -> Result<Self, Exit> {
        let (class, len) = match **pattern {
            [b'%'] => return Err(Exit::error("malformed pattern (ends with '%')")),
            [b'%', name, ..] => (Self::Named(name), 2),
            [b'.', ..] => (Self::Any, 1),
            [b'[', ..] => {
                // The first member may be `]`.
                let mut end = if pattern.get(1) == Some(&b'^') { 2 } else { 1 };
                loop {
                    end += if pattern.get(end) == Some(&b'%') { 2 } else { 1 };
                    match pattern.get(end) {
                        None => return Err(Exit::error("malformed pattern (missing ']')")),
                        Some(b']') => break (Self::Set(&pattern[1..end]), end + 1),
                        Some(_) => {}
                    }
                }
            }
            _ => (Self::Byte(pattern[0]), 1),
        };
        *pattern = &pattern[len..];
        Ok(class)
    }

    #[inline]
    fn contains(self, byte: u8) -> bool {
        match self {
            Self::Any => true,
            Self::Byte(own) => own == byte,
            Self::Named(name) => is_named(name, byte),
            Self::Set([b'^', members @ ..]) => !is_member(members, byte),
            Self::Set(members) => is_member(members, byte),
        }
    }

    fn steps(self) -> usize {
        if let Self::Set(members) = self { members.len() } else { 1 }
    }
}

fn is_named(name: u8, byte: u8) -> bool {
    let is_in_class = match name.to_ascii_lowercase() {
        b'a' => byte.is_ascii_alphabetic(),
        b'c' => byte.is_ascii_control(),
        b'd' => byte.is_ascii_digit(),
        b'l' => byte.is_ascii_lowercase(),
        b'p' => byte.is_ascii_punctuation(),
        b's' => matches!(byte, b' ' | b'\t'..=b'\r'),
        b'u' => byte.is_ascii_uppercase(),
        b'w' => byte.is_ascii_alphanumeric(),
        b'x' => byte.is_ascii_hexdigit(),
        b'z' => byte == 0,
        _ => return name == byte,
    };
    is_in_class != name.is_ascii_uppercase()
}

fn is_member(mut members: &[u8], byte: u8) -> bool {
    loop {
        let is_found;
        (is_found, members) = match members {
            [] => return false,
            [b'%', name, rest @ ..] => (is_named(*name, byte), rest),
            [low, b'-', high, rest @ ..] => ((*low..=*high).contains(&byte), rest),
            [member, rest @ ..] => (*member == byte, rest),
        };
        if is_found {
            return true;
        }
    }
}

/// Where a match ends, if there is one.
type Matched = Result<Option<usize>, Exit>;

pub(super) struct Matcher<'a> {
    pub(super) text: &'a [u8],
    pattern: &'a [u8],
    pub(super) is_anchored: bool,
    /// Those of the latest match.
    pub(super) captures: SmallVec<[Capture; 4]>,
    depth: usize,
}

impl<'a> Matcher<'a> {
    /// As in Lua 5.1, a zero byte ends the pattern.
    pub(super) fn new(text: &'a [u8], pattern: &'a [u8], may_anchor: bool) -> Self {
        let pattern = &pattern[..memchr::memchr(0, pattern).unwrap_or(pattern.len())];
        let is_anchored = may_anchor && pattern.starts_with(b"^");
        let pattern = &pattern[usize::from(is_anchored)..];
        Self { text, pattern, is_anchored, captures: SmallVec::new(), depth: 0 }
    }

    /// The first match that starts at or after `from`.
    pub(super) fn search(
        &mut self,
        stack: &mut Stack,
        from: usize,
    ) -> Result<Option<Range<usize>>, Exit> {
        let last = if self.is_anchored { from.min(self.text.len()) } else { self.text.len() };
        for start in from..=last {
            self.captures.clear();
            if let Some(end) = self.descend(stack, start, self.pattern)? {
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    fn descend(&mut self, stack: &mut Stack, at: usize, pattern: &'a [u8]) -> Matched {
        if self.depth == MAX_DEPTH {
            return Err(Exit::error("pattern too complex"));
        }
        self.depth += 1;
        let matched = self.match_items(stack, at, pattern);
        self.depth -= 1;
        matched
    }

    fn match_items(&mut self, stack: &mut Stack, mut at: usize, mut pattern: &'a [u8]) -> Matched {
        loop {
            stack.step(1)?;
            let next = match pattern {
                [] => return Ok(Some(at)),
                [b'$'] => return Ok((at == self.text.len()).then_some(at)),
                [b'(', b')', rest @ ..] => {
                    return self.open(stack, at, Capture::Position(at), rest);
                }
                [b'(', rest @ ..] => return self.open(stack, at, Capture::Open(at), rest),
                [b')', rest @ ..] => return self.close(stack, at, rest),
                [b'%', b'b', opening, closing, rest @ ..] => {
                    pattern = rest;
                    self.balanced(stack, at, *opening, *closing)?
                }
                [b'%', b'b', ..] => return Err(Exit::error("unbalanced pattern")),
                [b'%', b'f', rest @ ..] => {
                    pattern = rest;
                    self.frontier(stack, at, &mut pattern)?
                }
                [b'%', digit @ b'0'..=b'9', rest @ ..] => {
                    pattern = rest;
                    self.repeated_capture(stack, at, *digit)?
                }
                _ => {
                    let class = Class::take(&mut pattern)?;
                    if let [repeat @ (b'?' | b'*' | b'+' | b'-'), rest @ ..] = pattern {
                        return self.repeat(stack, at, class, *repeat, rest);
                    }
                    self.accepts(stack, class, at)?.then_some(at + 1)
                }
            };
            let Some(next) = next else { return Ok(None) };
            at = next;
        }
    }

    #[inline]
    fn accepts(&self, stack: &mut Stack, class: Class, at: usize) -> Result<bool, Exit> {
        stack.step(class.steps())?;
        Ok(self.text.get(at).is_some_and(|&byte| class.contains(byte)))
    }

    fn repeat(
        &mut self,
        stack: &mut Stack,
        at: usize,
        class: Class,
        repeat: u8,
        rest: &'a [u8],
    ) -> Matched {
        let mut end = at;
        if repeat == b'-' {
            loop {
                let matched = self.descend(stack, end, rest)?;
                if matched.is_some() || !self.accepts(stack, class, end)? {
                    return Ok(matched);
                }
                end += 1;
            }
        }
        while (repeat != b'?' || end == at) && self.accepts(stack, class, end)? {
            end += 1;
        }
        for end in (at + usize::from(repeat == b'+')..=end).rev() {
            if let matched @ Some(_) = self.descend(stack, end, rest)? {
                return Ok(matched);
            }
        }
        Ok(None)
    }

    fn open(&mut self, stack: &mut Stack, at: usize, capture: Capture, rest: &'a [u8]) -> Matched {
        if self.captures.len() == MAX_CAPTURES {
            return Err(Exit::error("too many captures"));
        }
        self.captures.push(capture);
        let matched = self.descend(stack, at, rest)?;
        if matched.is_none() {
            self.captures.pop();
        }
        Ok(matched)
    }

    fn close(&mut self, stack: &mut Stack, at: usize, rest: &'a [u8]) -> Matched {
        let innermost = self.captures.iter().enumerate().rev().find_map(|(index, capture)| {
            if let Capture::Open(start) = *capture { Some((index, start)) } else { None }
        });
        let (index, start) = innermost.ok_or_else(|| Exit::error("invalid pattern capture"))?;
        self.captures[index] = Capture::Text(start..at);
        let matched = self.descend(stack, at, rest)?;
        if matched.is_none() {
            self.captures[index] = Capture::Open(start);
        }
        Ok(matched)
    }

    fn balanced(&self, stack: &mut Stack, at: usize, opening: u8, closing: u8) -> Matched {
        if self.text.get(at) != Some(&opening) {
            return Ok(None);
        }
        let mut unclosed = 1usize;
        for (position, &byte) in self.text.iter().enumerate().skip(at + 1) {
            stack.step(1)?;
            if byte == closing {
                unclosed -= 1;
            } else if byte == opening {
                unclosed += 1;
            }
            if unclosed == 0 {
                return Ok(Some(position + 1));
            }
        }
        Ok(None)
    }

    fn frontier(&self, stack: &mut Stack, at: usize, pattern: &mut &'a [u8]) -> Matched {
        if !pattern.starts_with(b"[") {
            return Err(Exit::error("missing '[' after '%f' in pattern"));
        }
        let set = Class::take(pattern)?;
        stack.step(set.steps())?;
        let is_in_set = |at: usize| set.contains(self.text.get(at).copied().unwrap_or(0));
        Ok((!is_in_set(at.wrapping_sub(1)) && is_in_set(at)).then_some(at))
    }

    fn repeated_capture(&self, stack: &mut Stack, at: usize, digit: u8) -> Matched {
        match self.captures.get(usize::from(digit.wrapping_sub(b'1'))) {
            Some(Capture::Text(range)) => {
                stack.step(range.len() / 16)?;
                let is_repeated = self.text[at..].starts_with(&self.text[range.clone()]);
                Ok(is_repeated.then_some(at + range.len()))
            }
            Some(Capture::Position(_)) => Ok(None),
            _ => Err(Exit::error("invalid capture index")),
        }
    }
}
