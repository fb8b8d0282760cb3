//! Glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` escapes.

/// Whether `pattern` matches all of `text`, in time at most the product of their lengths.
pub(crate) fn glob_matches(pattern: &[u8], text: &[u8]) -> bool {
    let (mut pattern, mut text) = (pattern, text);
    // Only the latest star is ever retried: whatever an earlier one could absorb, it can too.
    let mut retry = None;
    while let [byte, text_after @ ..] = text {
        if let [b'*', pattern_after @ ..] = pattern {
            if pattern_after.is_empty() {
                return true;
            }
            pattern = pattern_after;
            retry = Some((pattern, text));
        } else if let Some(pattern_after) = match_byte(pattern, *byte) {
            (pattern, text) = (pattern_after, text_after);
        } else if let Some((after_star, absorbed_until)) = retry {
            (pattern, text) = (after_star, &absorbed_until[1..]);
            retry = Some((pattern, text));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// As [`glob_matches`], for names in which ASCII letter case does not count.
pub(crate) fn glob_matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    glob_matches(&pattern.to_ascii_lowercase(), &text.to_ascii_lowercase())
}

/// The rest of `pattern`, if its first element matches `byte`.
fn match_byte(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (negated, mut class) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => return Some(rest),
        [b'[', b'^', class @ ..] => (true, class),
        [b'[', class @ ..] => (false, class),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => {
            return (*literal == byte).then_some(rest);
        }
    };
    let mut found = false;
    loop {
        let (from, to, rest) = match class {
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [b']', rest @ ..] | rest @ [] => return (found != negated).then_some(rest),
            [from, b'-', to, rest @ ..] => (from.min(to), from.max(to), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (from..=to).contains(&&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_element_matches_as_in_redis() {
        for (pattern, text, expected) in [
            ("*", "", true),
            ("h?llo", "hello", true),
            ("h*l*o", "hello world o", true),
            ("h*lo", "hello!", false),
            ("h[ae]llo", "hallo", true),
            ("h[^e]llo", "hello", false),
            ("[z-a]", "m", true),
            ("[\\]]", "]", true),
            ("a\\*", "a*", true),
            ("a\\*", "ab", false),
            ("[ab", "b", true),
            ("a\\", "a\\", true),
        ] {
            assert_eq!(glob_matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern}");
        }
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        assert!(!glob_matches(("a*".repeat(200) + "b").as_bytes(), &[b'a'; 2000]));
    }
}
