//! Words with shell-like quoting, as in inline requests and configuration lines.

/// Splits `line` at white space. Double quotes take `\n`, `\x41` and the like; single quotes take
/// only `\'`. `None` if a quote is left open, or is closed in the middle of a word.
pub(crate) fn split_words(mut line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    loop {
        line = line.trim_ascii_start();
        if line.is_empty() {
            return Some(words);
        }
        let ends_bare = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b'"' | b'\'');
        let (bare, rest) = line.split_at(line.iter().position(ends_bare).unwrap_or(line.len()));
        let mut word = bare.to_vec();
        line = match rest {
            [quote @ (b'"' | b'\''), quoted @ ..] => unquote(*quote, quoted, &mut word)?,
            _ => rest,
        };
        words.push(word);
    }
}

/// Appends the text up to the closing `quote` to `word`, and returns what follows it.
fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    loop {
        let (byte, len) = match (quote, text) {
            (b'"', &[b'\\', b'x', high, low, ..]) if hex(high).and(hex(low)).is_some() => {
                (hex(high)? << 4 | hex(low)?, 4)
            }
            (b'"', [b'\\', b'n', ..]) => (b'\n', 2),
            (b'"', [b'\\', b'r', ..]) => (b'\r', 2),
            (b'"', [b'\\', b't', ..]) => (b'\t', 2),
            (b'"', [b'\\', b'b', ..]) => (0x08, 2),
            (b'"', [b'\\', b'a', ..]) => (0x07, 2),
            (b'"', &[b'\\', byte, ..]) | (_, &[b'\\', byte @ b'\'', ..]) => (byte, 2),
            (_, [byte, rest @ ..]) if *byte == quote => {
                return rest.first().is_none_or(u8::is_ascii_whitespace).then_some(rest);
            }
            (_, &[byte, ..]) => (byte, 1),
            (_, []) => return None,
        };
        word.push(byte);
        text = &text[len..];
    }
}

/// `word` in double quotes, as printable ASCII that [`split_words`] reads back.
pub(crate) fn quote(word: &[u8]) -> String {
    let mut quoted = String::from('"');
    for &byte in word {
        match byte {
            b'\'' => quoted.push('\''),
            0x07 => quoted.push_str("\\a"),
            0x08 => quoted.push_str("\\b"),
            _ => quoted.extend(byte.escape_ascii().map(char::from)),
        }
    }
    quoted + "\""
}

/// `word` as it is if [`split_words`] reads that back, and else as [`quote`] gives it.
pub(crate) fn quote_if_needed(word: &str) -> String {
    let is_bare = |byte: u8| byte.is_ascii_graphic() && !b"\"'".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_bare) { word.into() } else { quote(word.as_bytes()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_group_and_escape() {
        let words = split_words(br#" a	'b c\'' "\x41\n\q" k"v w" "" "#).unwrap();
        assert_eq!(words, [&b"a"[..], b"b c'", b"A\nq", b"kv w", b""]);
        for unbalanced in [r#"a "b"#, "'a", r#""a"b"#, r#""a\""#] {
            assert_eq!(split_words(unbalanced.as_bytes()), None, "{unbalanced}");
        }
    }

    #[test]
    fn every_byte_survives_quoting() {
        let word: Vec<u8> = (0..=255).collect();
        assert_eq!(split_words(quote(&word).as_bytes()), Some(vec![word]));
    }
}
