//! The large form of a hash or a set.

use super::buckets::{self, Buckets};
use super::{NO_VALUE, Packing};
use crate::dict::{KickMap, POSITION_BITS};
use crate::store::table::Table;
use crate::store::types::cursor::{Edition, Positioned, Scanned};
use crate::store::value::{Collection, Large, View};
use crate::store::{Kind, Text};

/// Marks the steps of a compaction that come after the integers.
const IN_STRINGS: u64 = 1 << POSITION_BITS;

/// A hash or a set, as its packing `P` says.
pub(crate) struct Members<P> {
    /// A set's integers. They stay here when other members come, so they are never converted.
    pub(super) integers: KickMap,
    pub(super) strings: Strings<P>,
    edition: Edition,
}

/// A hash's fields, or the members of a set that are not integers.
pub(super) enum Strings<P> {
    Buckets(Buckets<P>),
    Table(Box<Table>),
}

impl<P: Packing> Positioned for Strings<P> {
    #[inline]
    fn len(&self) -> usize {
        match self {
            Self::Buckets(buckets) => buckets.len(),
            Self::Table(table) => table.len(),
        }
    }

    fn visit_from(
        &self,
        from: u64,
        stop: Option<u64>,
        name: &mut Vec<u8>,
        visit: impl FnMut(Text, Text),
    ) -> Option<u64> {
        match self {
            // Buckets end where a cursor can, so no scan stops inside one.
            Self::Buckets(buckets) => buckets.scan(from, visit),
            Self::Table(table) => table.visit_from(from, stop, name, visit),
        }
    }
}

impl<P> Default for Members<P> {
    fn default() -> Self {
        let strings = Strings::Buckets(Buckets::default());
        Self { integers: KickMap::new(64, 0), strings, edition: Edition::next() }
    }
}

impl<P: Packing> Members<P> {
    pub(super) fn copy_of(original: View<Self>) -> Self {
        let mut copy = Self::default();
        original.for_each(|member, value| _ = copy.insert(member, value));
        copy
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.integers.len() + self.strings.len()
    }

    pub(super) fn has_only_integers(&self) -> bool {
        P::KIND == Kind::Set && self.strings.len() == 0
    }

    pub(super) fn scanned(&self) -> Scanned<'_, Strings<P>> {
        Scanned { edition: self.edition, integers: Some(&self.integers), table: &self.strings }
    }

    /// The member's key in `integers`, if it belongs there.
    #[inline]
    fn integer_key(member: Text) -> Option<u64> {
        (P::KIND == Kind::Set).then(|| member.as_integer())?.map(i64::cast_unsigned)
    }

    #[inline]
    pub(super) fn get(&self, member: Text) -> Option<Text<'_>> {
        match (Self::integer_key(member), &self.strings) {
            (Some(key), _) => self.integers.contains_key(key).then_some(NO_VALUE),
            (None, Strings::Buckets(buckets)) => buckets.get(member),
            (None, Strings::Table(table)) => table.get(&member.bytes()),
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, member: Text) {
        match (Self::integer_key(member), &self.strings) {
            (Some(key), _) => self.integers.prefetch(key),
            (None, Strings::Buckets(_)) => {}
            (None, Strings::Table(table)) => table.prefetch(&member.bytes()),
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, member: Text, value: Text) -> bool {
        match (Self::integer_key(member), &mut self.strings) {
            (Some(key), _) => self.integers.insert(key, 0).is_none(),
            (None, Strings::Buckets(buckets)) => {
                buckets.insert(member, value).unwrap_or_else(|| {
                    self.move_to_table();
                    self.insert(member, value)
                })
            }
            (None, Strings::Table(table)) => {
                table.insert(&member.bytes(), value.as_integer().map_or(value, Text::Integer))
            }
        }
    }

    pub(super) fn remove(&mut self, member: Text) -> bool {
        match (Self::integer_key(member), &mut self.strings) {
            (Some(key), _) => self.integers.remove(key).is_some(),
            (None, Strings::Buckets(buckets)) => buckets.remove(member),
            (None, Strings::Table(table)) => {
                let removed = table.remove(&member.bytes());
                let is_small = table.memory_bytes() <= buckets::MAX_BYTES / 4;
                if removed && is_small && table.len() == buckets::MAX_LEN / 4 {
                    self.move_to_buckets();
                }
                removed
            }
        }
    }

    fn for_each_string(&self, visit: impl FnMut(Text, Text)) {
        Scanned { integers: None, ..self.scanned() }.scan(0, usize::MAX, visit);
    }

    #[cold]
    fn move_to_table(&mut self) {
        let mut table = Box::<Table>::default();
        self.for_each_string(|member, value| _ = table.insert(&member.bytes(), value));
        (self.strings, self.edition) = (Strings::Table(table), Edition::next());
    }

    /// Does nothing if a member is too long for a bucket.
    #[cold]
    fn move_to_buckets(&mut self) {
        let (mut buckets, mut fits) = (Buckets::default(), true);
        self.for_each_string(|member, value| {
            fits = fits && buckets.insert(member, value).is_some()
        });
        if fits {
            (self.strings, self.edition) = (Strings::Buckets(buckets), Edition::next());
        }
    }
}

impl<P: Packing> Large for Members<P> {
    #[inline]
    fn memory_bytes(&self) -> usize {
        let string_bytes = match &self.strings {
            Strings::Buckets(buckets) => buckets.memory_bytes(),
            Strings::Table(table) => size_of::<Table>() + table.memory_bytes(),
        };
        size_of::<Self>() + self.integers.memory_bytes() + string_bytes
    }

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn duplicate(&self) -> Box<dyn Large> {
        let strings = match &self.strings {
            Strings::Buckets(buckets) => Strings::Buckets(buckets.clone()),
            Strings::Table(table) => Strings::Table(table.clone()),
        };
        Box::new(Self { integers: self.integers.clone(), strings, edition: Edition::next() })
    }

    fn compact(&mut self, from: u64) -> Option<u64> {
        match (from.checked_sub(IN_STRINGS), &mut self.strings) {
            (None, _) => self.integers.compact(from).or(Some(IN_STRINGS)),
            (Some(_), Strings::Buckets(buckets)) => {
                buckets.compact();
                None
            }
            (Some(from), Strings::Table(table)) => {
                table.compact(from).map(|next| IN_STRINGS + next)
            }
        }
    }
}

impl<P: Packing> Collection for Members<P> {
    const KIND: Kind = P::KIND;
}
