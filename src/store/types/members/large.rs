//! The large form of a hash or a set.

use std::marker::PhantomData;

use super::{NO_VALUE, Packing};
use crate::dict::{KickMap, POSITION_BITS};
use crate::store::table::Table;
use crate::store::types::cursor::Edition;
use crate::store::value::{Collection, Large, View};
use crate::store::{Kind, Text};

/// Marks the steps of a compaction that belong to the table.
const IN_TABLE: u64 = 1 << POSITION_BITS;

/// A hash or a set, as its packing `P` says.
pub(crate) struct Members<P> {
    /// A set's integers. They stay here when other members come, so nothing is ever converted.
    pub(super) integers: KickMap,
    pub(super) table: Table,
    pub(super) edition: Edition,
    packing: PhantomData<P>,
}

impl<P> Default for Members<P> {
    fn default() -> Self {
        Self {
            integers: KickMap::new(64, 0),
            table: Table::default(),
            edition: Edition::next(),
            packing: PhantomData,
        }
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
        self.integers.len() + self.table.len()
    }

    pub(super) fn has_only_integers(&self) -> bool {
        P::KIND == Kind::Set && self.table.len() == 0
    }

    /// The member's key in `integers`, if it belongs there.
    #[inline]
    fn integer_key(member: Text) -> Option<u64> {
        (P::KIND == Kind::Set).then(|| member.as_integer())?.map(i64::cast_unsigned)
    }

    #[inline]
    pub(super) fn get(&self, member: Text) -> Option<Text<'_>> {
        match Self::integer_key(member) {
            Some(key) => self.integers.contains_key(key).then_some(NO_VALUE),
            None => self.table.get(&member.bytes()),
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, member: Text, value: Text) -> bool {
        match Self::integer_key(member) {
            Some(key) => self.integers.insert(key, 0).is_none(),
            None => {
                self.table.insert(&member.bytes(), value.as_integer().map_or(value, Text::Integer))
            }
        }
    }

    pub(super) fn remove(&mut self, member: Text) -> bool {
        match Self::integer_key(member) {
            Some(key) => self.integers.remove(key).is_some(),
            None => self.table.remove(&member.bytes()),
        }
    }
}

impl<P: Packing> Large for Members<P> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.integers.memory_bytes() + self.table.memory_bytes()
    }

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn duplicate(&self) -> Box<dyn Large> {
        let (integers, table) = (self.integers.clone(), self.table.clone());
        Box::new(Self { integers, table, ..Self::default() })
    }

    fn compact(&mut self, from: u64) -> Option<u64> {
        match from.checked_sub(IN_TABLE) {
            None => self.integers.compact(from).or(Some(IN_TABLE)),
            Some(from) => self.table.compact(from).map(|next| IN_TABLE + next),
        }
    }
}

impl<P: Packing> Collection for Members<P> {
    const KIND: Kind = P::KIND;
}
