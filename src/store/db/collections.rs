//! Reading and editing collections of any type.

use std::any::Any;
use std::cell::Cell;

use super::{Db, Target, encode};
use crate::store::observer::Event;
use crate::store::partition::{NewValue, Partition};
use crate::store::table::Slot;
use crate::store::value::{Collection, Draft, Layout, PackedBuf, Value, View, WrongType};

const MAX_SCRATCH_BYTES: usize = 32 << 10;

thread_local! {
    /// Lets a packed collection be edited without allocating.
    static SCRATCH: Cell<PackedBuf> = Cell::default();
}

impl Db<'_> {
    /// As [`Db::read`], for a collection.
    #[inline]
    pub(crate) fn read_as<C: Collection>(
        &mut self,
        key: &[u8],
    ) -> Result<Option<View<'_, C>>, WrongType> {
        self.read(key).map(|item| item.value.view()).transpose()
    }

    /// As [`Db::inspect`], for a collection.
    #[inline]
    pub(crate) fn inspect_as<C: Collection>(
        &mut self,
        key: &[u8],
    ) -> Result<Option<View<'_, C>>, WrongType> {
        self.inspect(key).map(|item| item.value.view()).transpose()
    }

    /// As [`Db::peek`], for a collection.
    #[inline]
    pub(crate) fn peek_as<C: Collection>(
        &self,
        key: &[u8],
    ) -> Result<Option<View<'_, C>>, WrongType> {
        self.peek(key).map(|item| item.value.view()).transpose()
    }

    /// Lets `edit` change a collection, which is packed and empty if the key is missing.
    ///
    /// If it marks the draft as changed, the result is stored under the same deadline and `event`
    /// is announced. A collection that became empty is removed, which is announced too.
    #[inline]
    pub(crate) fn edit<C: Collection, R>(
        &mut self,
        key: &[u8],
        event: &'static str,
        edit: impl FnOnce(&mut Draft<C>) -> R,
    ) -> Result<R, WrongType> {
        encode!(self, key => key);
        let target = self.target(key);
        let old = target.found.ok();
        if old.is_some_and(|slot| self.partition(target.shard).kind(slot) != C::KIND) {
            return Err(WrongType);
        }
        let (mut result, mut emptied) = (None, false);
        self.change(target.shard, key.bytes(), old, Event::of(C::KIND, event), |partition| {
            let (mut draft, object_number) = open(partition, old);
            result = Some(edit(&mut draft));
            let is_empty = match &draft.layout {
                Layout::Packed(packed) => packed.template.is_empty() && packed.body.is_empty(),
                Layout::Large(object) => object.is_empty(),
            };
            let changed = draft.changed && !(is_empty && old.is_none());
            emptied = changed && is_empty;
            match (old, object_number, draft.layout) {
                (Some(slot), ..) if emptied => partition.remove(slot),
                (Some(slot), Some(number), Layout::Large(object)) => {
                    partition.return_object(slot, number, object)
                }
                // A borrowed object is gone if the draft was repacked, so that is stored regardless.
                (_, _, layout) => {
                    close(partition, target, layout, changed || object_number.is_some())
                }
            }
            changed
        });
        if emptied {
            self.announce(key.bytes(), Event::DELETED);
        }
        Ok(result.expect("the change was applied"))
    }
}

/// Makes a draft of a key's collection. If that is large, it is borrowed under the returned number.
#[inline]
fn open<C: Collection>(partition: &mut Partition, slot: Option<Slot>) -> (Draft<C>, Option<usize>) {
    if let Some((number, object)) = slot.and_then(|slot| partition.borrow_object(slot)) {
        let object = (object as Box<dyn Any>).downcast().expect("a kind has one large form");
        return (Draft { layout: Layout::Large(object), changed: false }, Some(number));
    }
    let mut scratch = SCRATCH.take();
    if let Some(Value::Packed(_, packed)) = slot.map(|slot| partition.item(slot).value) {
        scratch.template.extend_from_slice(packed.template);
        scratch.body.extend_from_slice(packed.body);
    }
    (Draft { layout: Layout::Packed(scratch), changed: false }, None)
}

fn close<C: Collection>(partition: &mut Partition, target: Target, layout: Layout<C>, store: bool) {
    let mut write = |value: NewValue| {
        if store {
            let deadline_ms = target.found.ok().and_then(|slot| partition.table.deadline_ms(slot));
            partition.write(target.key, target.found, value, deadline_ms);
        }
    };
    match layout {
        Layout::Large(object) => write(NewValue::Large(C::KIND, object)),
        Layout::Packed(mut packed) => {
            write(NewValue::Packed(C::KIND, packed.as_packed()));
            if packed.template.capacity() + packed.body.capacity() <= MAX_SCRATCH_BYTES {
                packed.template.clear();
                packed.body.clear();
                SCRATCH.set(packed);
            }
        }
    }
}
