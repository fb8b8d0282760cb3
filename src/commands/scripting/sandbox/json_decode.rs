//! `cjson.decode`.

use std::borrow::Cow;

use super::MAX_DEPTH;
use super::json::{Setting, settings};
use crate::commands::scripting::lua::{Exit, Returned, Stack};

enum Token<'a> {
    /// One of `{}[]:,`.
    Mark(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

impl Token<'_> {
    /// What error messages call it.
    fn name(&self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String(_) => "T_STRING",
            Self::Number(_) => "T_NUMBER",
            Self::Boolean(_) => "T_BOOLEAN",
            Self::Null => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(problem) => problem,
        }
    }
}

struct Decoder<'a> {
    json: &'a [u8],
    at: usize,
    /// Where the latest token starts, or where it went wrong.
    token_at: usize,
    max_depth: usize,
    allows_invalid_numbers: bool,
}

pub(super) fn decode(stack: &mut Stack) -> Returned {
    if stack.arg_count() != 1 {
        return Err(stack.bad_arg(1, "expected 1 argument"));
    }
    let json = stack.expect_text(1)?;
    if matches!(json, [0, _, ..] | [_, 0, ..]) {
        return Err(Exit::error("JSON parser does not support UTF-16 or UTF-32"));
    }
    let [max_depth, invalid] =
        settings(stack, [Setting::DecodeDepth, Setting::DecodeInvalidNumbers]);
    let (max_depth, allows_invalid_numbers) = (max_depth.min(MAX_DEPTH), invalid == 1);
    let mut decoder = Decoder { json, at: 0, token_at: 0, max_depth, allows_invalid_numbers };
    stack.step(json.len() / 16)?;
    let first = decoder.token();
    decoder.value(stack, first, 1)?;
    match decoder.token() {
        Token::End => Ok(1),
        token => Err(decoder.expected("the end", &token)),
    }
}

impl<'a> Decoder<'a> {
    fn expected(&self, what: &str, found: &Token) -> Exit {
        let (found, position) = (found.name(), self.token_at + 1);
        Exit::Error(format!("Expected {what} but found {found} at character {position}"))
    }

    /// Pushes the value that starts with `token`.
    fn value(&mut self, stack: &mut Stack, token: Token, depth: usize) -> Result<(), Exit> {
        match token {
            Token::String(text) => stack.push_text(text),
            Token::Number(number) => stack.push_number(number),
            Token::Boolean(boolean) => stack.push_boolean(boolean),
            Token::Null => stack.push_null(),
            Token::Mark(b'{' | b'[') if depth > self.max_depth => {
                return Err(Exit::Error(format!(
                    "Found too many nested data structures ({depth}) at character {}",
                    self.at
                )));
            }
            Token::Mark(b'{') => self.table(stack, b'}', depth)?,
            Token::Mark(b'[') => self.table(stack, b']', depth)?,
            token => return Err(self.expected("value", &token)),
        }
        stack.check_room(0)
    }

    fn table(&mut self, stack: &mut Stack, closing: u8, depth: usize) -> Result<(), Exit> {
        stack.reserve(3)?;
        stack.push_table(0, 0);
        for position in 1.. {
            match self.token() {
                Token::Mark(mark) if mark == closing && position == 1 => break,
                token if closing == b']' => {
                    self.value(stack, token, depth + 1)?;
                    stack.set_item(-2, position);
                }
                Token::String(key) => {
                    stack.push_text(key);
                    let value = match self.token() {
                        Token::Mark(b':') => self.token(),
                        token => return Err(self.expected("colon", &token)),
                    };
                    self.value(stack, value, depth + 1)?;
                    stack.set(-3)?;
                }
                token => return Err(self.expected("object key string", &token)),
            }
            match self.token() {
                Token::Mark(b',') => {}
                Token::Mark(mark) if mark == closing => break,
                token if closing == b']' => return Err(self.expected("comma or array end", &token)),
                token => return Err(self.expected("comma or object end", &token)),
            }
        }
        Ok(())
    }

    fn token(&mut self) -> Token<'a> {
        self.at += self.json[self.at..].iter().take_while(|byte| b" \t\r\n".contains(byte)).count();
        self.token_at = self.at;
        let (token, len) = match self.json[self.at..] {
            [] | [0, ..] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Mark(mark), 1),
            [b't', b'r', b'u', b'e', ..] => (Token::Boolean(true), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Boolean(false), 5),
            [b'n', b'u', b'l', b'l', ..] => (Token::Null, 4),
            [b'"', ..] => return self.string().map_or_else(Token::Invalid, Token::String),
            [first, ..] => match number(&self.json[self.at..], self.allows_invalid_numbers) {
                Some((number, len)) => (Token::Number(number), len),
                None if matches!(first, b'-' | b'0'..=b'9') => {
                    (Token::Invalid("invalid number"), 0)
                }
                None => (Token::Invalid("invalid token"), 0),
            },
        };
        self.at += len;
        token
    }

    fn string(&mut self) -> Result<Cow<'a, [u8]>, &'static str> {
        let (mut unescaped, mut from) = (Vec::new(), self.at + 1);
        loop {
            let rest = &self.json[from..];
            let (plain, rest) =
                rest.split_at(memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len()));
            from += plain.len();
            if rest.starts_with(b"\"") {
                self.at = from + 1;
                if unescaped.is_empty() {
                    return Ok(plain.into());
                }
                unescaped.extend_from_slice(plain);
                return Ok(unescaped.into());
            }
            let (character, len) = escape(rest).inspect_err(|_| self.token_at = from)?;
            unescaped.extend_from_slice(plain);
            unescaped.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            from += len;
        }
    }
}

/// The character that an escape stands for, and the escape's length.
fn escape(json: &[u8]) -> Result<(char, usize), &'static str> {
    let unit = |at: usize| {
        let digits = json.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits
            .iter()
            .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    };
    match json {
        [b'\\', b'u', ..] => {
            let character = char::decode_utf16([0, 6].into_iter().map_while(unit)).next();
            let character = character.and_then(Result::ok).ok_or("invalid unicode escape code")?;
            Ok((character, 6 * character.len_utf16()))
        }
        [b'\\', rest @ ..] => {
            let known = b"btnfr\"\\/".iter().position(|code| rest.first() == Some(code));
            Ok((b"\x08\t\n\x0c\r\"\\/"[known.ok_or("invalid escape code")?].into(), 2))
        }
        _ => Err("unexpected end of string"),
    }
}

/// The number at the start of `json`, and its length. The invalid ones are those that C reads and
/// JSON lacks: with `+` or leading zeros, in hexadecimal, NaN and the infinities.
fn number(json: &[u8], allows_invalid: bool) -> Option<(f64, usize)> {
    let sign_at = |at: usize| usize::from(matches!(json.get(at), Some(b'+' | b'-')));
    let digits_at = |at: usize| json[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (start, sign) = (sign_at(0), if json[0] == b'-' { -1.0 } else { 1.0 });
    let body = &json[start..];
    let is_valid = json[0] != b'+'
        && !matches!(body, [b'0', b'0'..=b'9' | b'x' | b'X', ..] | [b'A'..=b'z', ..]);
    if json[0] == b'.' || !(is_valid || allows_invalid) {
        return None;
    }
    if let [b'0', b'x' | b'X', digits @ ..] = body {
        let digits = digits.iter().map_while(|&digit| char::from(digit).to_digit(16));
        let (value, len) =
            digits.fold((0.0, 2), |(value, len), digit| (value * 16.0 + f64::from(digit), len + 1));
        return (len > 2).then_some((sign * value, start + len));
    }
    let starts_with = |word: &&str| {
        body.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word.as_bytes()))
    };
    let mut end = start + digits_at(start);
    if end == start
        && let Some(word) = ["infinity", "inf", "nan"].into_iter().find(starts_with)
    {
        end += word.len();
    } else {
        if json.get(end) == Some(&b'.') {
            end += 1 + digits_at(end + 1);
        }
        if matches!(json.get(end), Some(b'e' | b'E')) {
            let exponent_at = end + 1 + sign_at(end + 1);
            end =
                if digits_at(exponent_at) > 0 { exponent_at + digits_at(exponent_at) } else { end };
        }
    }
    Some((str::from_utf8(&json[..end]).ok()?.parse().ok()?, end))
}
