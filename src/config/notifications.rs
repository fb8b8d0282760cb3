//! `notify-keyspace-events`: which events are published, and on which channels.

use super::kinds::Kind;

bitflags::bitflags! {
    /// The classes of event to publish, and the two kinds of channel.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Notify: u16 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        /// All of the above.
        const USUAL = (1 << 10) - 1;
        const NEW = 1 << 10;
        const BY_KEY = 1 << 11;
        const BY_EVENT = 1 << 12;
        const MISS = 1 << 13;
    }
}

/// In the order that CONFIG GET shows them.
const LETTERS: &[(char, Notify)] = &[
    ('A', Notify::USUAL),
    ('g', Notify::GENERIC),
    ('$', Notify::STRING),
    ('l', Notify::LIST),
    ('s', Notify::SET),
    ('h', Notify::HASH),
    ('z', Notify::SORTED_SET),
    ('x', Notify::EXPIRED),
    ('e', Notify::EVICTED),
    ('t', Notify::STREAM),
    ('d', Notify::MODULE),
    ('n', Notify::NEW),
    ('K', Notify::BY_KEY),
    ('E', Notify::BY_EVENT),
    ('m', Notify::MISS),
];

/// One letter for each flag.
pub(super) struct EventLetters;

impl Kind<Notify> for EventLetters {
    fn parse(&self, text: &str, _: &Notify) -> Result<Notify, String> {
        let flag = |given| Some(LETTERS.iter().find(|&&(letter, _)| letter == given)?.1);
        let flags: Option<Notify> = text.chars().map(flag).collect();
        flags.ok_or_else(|| "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into())
    }

    fn show(&self, value: &Notify) -> String {
        let (mut left, mut text) = (*value, String::new());
        for &(letter, flag) in LETTERS {
            if left.contains(flag) {
                left -= flag;
                text.push(letter);
            }
        }
        text
    }
}
