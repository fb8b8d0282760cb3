//! Which of a command's arguments are keys, and what it does to each.

use crate::protocol::{Args, parse_i64};

bitflags::bitflags! {
    /// What a command does to a key, as Redis's key-specification flags. Rows use the named
    /// combinations below.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Access: u8 {
        const RO = 1;
        const RW = 1 << 1;
        const OW = 1 << 2;
        const RM = 1 << 3;
        /// Data from the value reaches the client: ACL asks for read permission.
        const ACCESS = 1 << 4;
        /// This and the next two ask for write permission.
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
    }
}

impl Access {
    /// Returns data: GET.
    pub(crate) const READ: Self = Self::RO.union(Self::ACCESS);
    /// Returns only facts about the value: STRLEN, EXISTS.
    pub(crate) const PEEK: Self = Self::RO;
    /// Changes data and returns some: INCR, GETSET.
    pub(crate) const EDIT: Self = Self::CHANGE.union(Self::ACCESS);
    /// Changes data: HSET, EXPIRE.
    pub(crate) const CHANGE: Self = Self::RW.union(Self::UPDATE);
    /// Only adds data: LPUSH, APPEND.
    pub(crate) const ADD: Self = Self::RW.union(Self::INSERT);
    /// Removes data and returns it: LPOP, GETDEL.
    pub(crate) const TAKE: Self = Self::TRIM.union(Self::ACCESS);
    /// Removes part of the value: SREM.
    pub(crate) const TRIM: Self = Self::RW.union(Self::DELETE);
    /// Replaces the value: MSET, a STORE's destination.
    pub(crate) const OVERWRITE: Self = Self::OW.union(Self::UPDATE);
    /// Writes only a key that is absent: SETNX.
    pub(crate) const CREATE: Self = Self::OW.union(Self::INSERT);
    /// Removes the key: DEL.
    pub(crate) const REMOVE: Self = Self::RM.union(Self::DELETE);
}

/// Reports each key's position in the arguments. It sees requests that the handler will refuse;
/// positions past the end are ignored.
pub(crate) type KeyFinder = fn(Args, &mut dyn FnMut(usize, Access));

/// A rule that finds some of a command's keys.
#[derive(Clone, Copy)]
pub(crate) enum KeySpec {
    /// Every `step`th argument from `first` to `last`. A negative `last` counts from the end.
    Range {
        first: usize,
        last: isize,
        step: usize,
        access: Access,
    },
    /// The argument at `count_at` says how many keys follow it.
    Counted {
        count_at: usize,
        access: Access,
    },
    Found(KeyFinder),
}

impl KeySpec {
    #[inline(always)]
    pub(super) fn for_each(&self, args: Args, visit: &mut impl FnMut(usize, Access)) {
        match *self {
            Self::Range { first, last, step, access } => {
                let end = if last < 0 { args.len() } else { 0 }.saturating_add_signed(last + 1);
                let mut position = first;
                while position < end.min(args.len()) {
                    visit(position, access);
                    position += step;
                }
            }
            Self::Counted { count_at, access } => {
                let count = args.get(count_at).and_then(|count| parse_i64(count));
                let count = count.and_then(|count| count.try_into().ok()).unwrap_or(0);
                (count_at + 1..args.len()).take(count).for_each(|position| visit(position, access));
            }
            Self::Found(find) => find(args, &mut |position, access| {
                if position < args.len() {
                    visit(position, access);
                }
            }),
        }
    }
}
