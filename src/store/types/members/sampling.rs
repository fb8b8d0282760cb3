//! Choosing members at random.

use foldhash::HashSet;

use super::large::Strings;
use super::{Members, NO_VALUE, Packing};
use crate::store::{Text, View};

impl<P: Packing> Members<P> {
    /// Visits one member of a collection that is not empty. `name` is scratch space.
    fn pick<R>(&self, name: &mut Vec<u8>, visit: impl FnOnce(Text, Text) -> R) -> R {
        let rank_among_strings = fastrand::usize(..self.len()).checked_sub(self.integers.len());
        let (member, value) = match (rank_among_strings, &self.strings) {
            (None, _) => {
                let (key, _) = self.integers.sample(fastrand::u64(..)).expect("there are integers");
                (Text::Integer(key.cast_signed()), NO_VALUE)
            }
            (Some(rank), Strings::Buckets(buckets)) => buckets.nth(rank),
            (Some(_), Strings::Table(table)) => {
                let slot = table.sample(fastrand::u64(..)).expect("there are other members");
                (Text::Bytes(table.key(slot, name)), table.value(slot))
            }
        };
        visit(member, value)
    }
}

impl<P: Packing> View<'_, Members<P>> {
    /// Visits `count` different members, or all if there are no more.
    pub(crate) fn sample_distinct(self, count: usize, mut visit: impl FnMut(Text, Text)) {
        let (mut unseen, mut name) = (self.len(), Vec::new());
        let mut wanted = count.min(unseen);
        match self {
            _ if wanted == 0 => {}
            Self::Packed(packed) if wanted == 1 => {
                let chosen = P::entries(packed).nth(fastrand::usize(..unseen));
                chosen.into_iter().for_each(|(member, value)| visit(member, value));
            }
            Self::Large(large) if wanted == 1 => large.pick(&mut name, visit),
            // Few enough that a pick is seldom a repeat.
            Self::Large(large) if wanted < unseen / 8 => {
                let mut chosen = HashSet::default();
                while chosen.len() < wanted {
                    large.pick(&mut name, |member, value| {
                        if chosen.insert(member.bytes().to_vec()) {
                            visit(member, value);
                        }
                    });
                }
            }
            _ => self.for_each(|member, value| {
                if fastrand::usize(..unseen) < wanted {
                    visit(member, value);
                    wanted -= 1;
                }
                unseen -= 1;
            }),
        }
    }

    /// Visits `count` members, each chosen afresh, until `visit` fails. None if there are none.
    pub(crate) fn sample_repeating<E>(
        self,
        count: usize,
        mut visit: impl FnMut(Text, Text) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            _ if self.len() == 0 => Ok(()),
            Self::Packed(packed) => {
                let entries: Vec<_> = P::entries(packed).collect();
                let mut picks = (0..count).map(|_| entries[fastrand::usize(..entries.len())]);
                picks.try_for_each(|(member, value)| visit(member, value))
            }
            Self::Large(large) => {
                let mut name = Vec::new();
                (0..count).try_for_each(|_| large.pick(&mut name, &mut visit))
            }
        }
    }
}
