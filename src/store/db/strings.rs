//! Reading and writing strings.

use super::{Db, Target, encode};
use crate::store::observer::Event;
use crate::store::partition::NewValue;
use crate::store::value::{Kind, WrongType};
use crate::store::{Bytes, Text};

/// What a write does to a key's deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// The key lasts until it is removed.
    Never,
    /// The key keeps the deadline that it has.
    Keep,
    /// The key lasts through this millisecond of Unix time.
    At(u64),
}

impl Db<'_> {
    /// The string at `key`.
    pub fn get(&mut self, key: &[u8]) -> Result<Option<Bytes<'_>>, WrongType> {
        self.look::<true>(key).map(|item| item.value.text().map(Text::bytes)).transpose()
    }

    /// Stores a string at `key`, in place of a value of any type.
    ///
    /// # Panics
    /// If the key and the value together reach 4 GiB.
    #[inline]
    pub fn set(&mut self, key: &[u8], value: &[u8], expiry: Expiry) {
        self.write_string(key, value.into(), expiry, "set");
    }

    /// As [`Db::read`], for a string.
    #[inline]
    pub(crate) fn read_string(&mut self, key: &[u8]) -> Result<Option<Text<'_>>, WrongType> {
        self.read(key).map(|item| item.value.text()).transpose()
    }

    /// As [`Db::inspect`], for a string.
    #[inline]
    pub(crate) fn inspect_string(&mut self, key: &[u8]) -> Result<Option<Text<'_>>, WrongType> {
        self.inspect(key).map(|item| item.value.text()).transpose()
    }

    /// Stores a string in place of a value of any type. A new deadline is announced too.
    #[inline]
    pub(crate) fn write_string(
        &mut self,
        key: &[u8],
        value: Text,
        expiry: Expiry,
        event: &'static str,
    ) {
        encode!(self, key => key);
        let target = self.target(key);
        self.write_target(target, value, expiry, event);
        if let Expiry::At(_) = expiry {
            self.announce(key.bytes(), Event::generic("expire"));
        }
    }

    #[inline(always)]
    fn write_target(&mut self, target: Target, value: Text, expiry: Expiry, event: &'static str) {
        let Target { key, shard, found } = target;
        self.replace(
            shard,
            key.bytes(),
            found.ok(),
            Event::of(Kind::String, event),
            #[inline(always)]
            |partition| {
                let deadline_ms = match expiry {
                    Expiry::Never => None,
                    Expiry::Keep => found.ok().and_then(|slot| partition.table.deadline_ms(slot)),
                    Expiry::At(deadline_ms) => Some(deadline_ms),
                };
                partition.write(key, found, NewValue::String(value), deadline_ms);
                true
            },
        );
    }

    /// Replaces a string by the integer that `compute` makes of it, with one lookup. Keeps the deadline.
    #[inline]
    pub(crate) fn update_integer<E: From<WrongType>>(
        &mut self,
        key: &[u8],
        event: &'static str,
        compute: impl FnOnce(Option<Text>) -> Result<i64, E>,
    ) -> Result<i64, E> {
        encode!(self, key => key);
        let target = self.target(key);
        let partition = self.partition(target.shard);
        let integer = compute(
            target.found.ok().map(|slot| partition.item_of(key, slot).value.text()).transpose()?,
        )?;
        self.write_target(target, integer.into(), Expiry::Keep, event);
        Ok(integer)
    }

    /// Changes a string in place, after creating it or extending it with zeros to `min_len` bytes.
    /// `edit` says whether it changed a byte; the result, whether anything changed. Keeps the deadline.
    pub(crate) fn edit_bytes(
        &mut self,
        key: &[u8],
        min_len: usize,
        event: &'static str,
        edit: impl FnOnce(&mut [u8]) -> bool,
    ) -> Result<bool, WrongType> {
        encode!(self, key => key);
        let Target { shard, found, .. } = self.target(key);
        let grows = match found {
            Ok(slot) => self.partition(shard).item(slot).value.text()?.bytes().len() < min_len,
            Err(_) => true,
        };
        Ok(self.change(
            shard,
            key.bytes(),
            found.ok(),
            Event::of(Kind::String, event),
            |partition| {
                let slot = found.unwrap_or_else(|_| {
                    partition.write(key, found, NewValue::String(Text::Bytes(&[])), None)
                });
                edit(partition.table.bytes_mut(key, slot, min_len)) || grows
            },
        ))
    }
}
