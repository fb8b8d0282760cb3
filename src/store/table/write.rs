//! Changing a table's entries.

use super::payload::Payload;
use super::record::{KeyPart, Preamble, put};
use super::{Slot, Table, Vacancy};
use crate::dict::Bookmark;
use crate::memory::{LONG_COPY_BYTES, in_pieces};
use crate::store::Text;
use crate::store::key::{Form, Key};
use crate::store::varint::signed_width;

/// An entry to be written. Its value is `prefix` followed by `value`.
#[derive(Clone, Copy)]
pub(in crate::store) struct Content<'a> {
    pub(in crate::store) tag: u8,
    pub(in crate::store) deadline_ms: Option<u64>,
    /// Only for a tag other than zero, and a value that is not an integer.
    pub(in crate::store) prefix: &'a [&'a [u8]],
    pub(in crate::store) value: Text<'a>,
}

impl<'a> Content<'a> {
    #[inline]
    pub(in crate::store) fn text(value: Text<'a>, deadline_ms: Option<u64>) -> Self {
        Self { tag: 0, deadline_ms, prefix: &[], value }
    }
}

impl Table {
    /// Writes a key's entry, given the outcome of the [`Table::find`] that came just before.
    ///
    /// Inlined, it sheds most of its cases for a plain string. Others call [`Table::write_any`].
    #[inline(always)]
    pub(in crate::store) fn write(
        &mut self,
        key: &Key,
        found: Result<Slot, Vacancy>,
        content: Content,
        marks: u8,
    ) -> Slot {
        let old = found.unwrap_or_else(|_| {
            let shaped = key.form == Form::Shaped;
            let shape =
                shaped.then(|| self.shapes.acquire(key.shape_fingerprint, key.shape())).flatten();
            Slot { core: key.core, payload: Payload::new(shape.map(|id| id.way())) }
        });
        let old_bytes = self.record_bytes(old);
        let payload = self.store(key, old.payload, content).with_marks(marks);
        let slot = Slot { payload, ..old };
        match found {
            Ok(_) => _ = self.index.update_marked(old, payload, &key.bookmark),
            Err(vacancy) => self.index.add(slot, vacancy.core_is_taken, &key.bookmark),
        }
        self.recharge(slot, old_bytes)
    }

    #[inline(never)]
    pub(in crate::store) fn write_any(
        &mut self,
        key: &Key,
        found: Result<Slot, Vacancy>,
        content: Content,
        marks: u8,
    ) -> Slot {
        self.write(key, found, content, marks)
    }

    /// Puts the content in the payload or in a record, in place of what `old` had.
    #[inline(always)]
    fn store(&mut self, key: &Key, old: Payload, content: Content) -> Payload {
        let Content { tag, deadline_ms, prefix, value } = content;
        let (key_part, interned) = (KeyPart::of(key), old.way().is_some());
        let key_needs_no_record = key.form == Form::Short || interned && key_part.rest.is_empty();
        if tag == 0
            && deadline_ms.is_none()
            && key_needs_no_record
            && let Some(payload) = old.with_immediate(value)
        {
            old.handle().into_iter().for_each(|handle| self.heap.free(handle));
            return payload;
        }
        let (integer_bytes, other_bytes);
        let bytes = if let Text::Integer(integer) = value {
            integer_bytes = integer.to_le_bytes();
            &integer_bytes[..signed_width(integer)]
        } else {
            other_bytes = value.bytes();
            &*other_bytes
        };
        let preamble = Preamble { tag, integer: matches!(value, Text::Integer(_)), deadline_ms };
        let prefix_len: usize = prefix.iter().map(|part| part.len()).sum();
        let len = preamble.len() + key_part.len(interned) + prefix_len + bytes.len();
        let handle = match old.handle() {
            Some(handle) => self.heap.replace(handle, len),
            None => self.heap.allocate(len),
        };
        let record = &mut self.heap.get_mut(handle);
        preamble.put(record);
        key_part.put(interned, record);
        prefix.iter().for_each(|part| put(record, part));
        match bytes.len() {
            ..LONG_COPY_BYTES => put(record, bytes),
            len => in_pieces(record.as_ptr(), len, |piece| put(record, &bytes[piece])),
        }
        old.with_record(preamble.class(), handle)
    }

    pub(in crate::store) fn set_deadline(
        &mut self,
        key: &Key,
        slot: Slot,
        deadline_ms: Option<u64>,
    ) -> Slot {
        let entry = self.entry(slot);
        let (tag, old_bytes) = (entry.tag, self.record_bytes(slot));
        // A small value may move into the payload or out of it.
        let small = match entry.value {
            Text::Integer(integer) => Some(Text::Integer(integer)),
            other => slot.payload.with_immediate(other).map(Payload::immediate),
        };
        if let Some(value) = small {
            return self.write_any(
                key,
                Ok(slot),
                Content { tag, deadline_ms, prefix: &[], value },
                slot.marks(),
            );
        }
        let mut handle = slot.payload.handle().expect("a value that is not small has a record");
        let preamble = Preamble { tag, integer: false, deadline_ms };
        let (old_start, start) = (self.preamble(slot).map_or(0, Preamble::len), preamble.len());
        if start != old_start {
            let kept = self.heap.get(handle).len() - old_start;
            handle = self.heap.resize(handle, start.max(old_start) + kept);
            self.heap.get_mut(handle).copy_within(old_start..old_start + kept, start);
            handle = self.heap.resize(handle, start + kept);
        }
        preamble.put(&mut self.heap.get_mut(handle));
        let slot = self.index.update(slot, slot.payload.with_record(preamble.class(), handle));
        self.recharge(slot, old_bytes)
    }

    /// The bytes of an untagged value, to change in place, extended with zeros to `min_len`.
    pub(in crate::store) fn bytes_mut(
        &mut self,
        key: &Key,
        slot: Slot,
        min_len: usize,
    ) -> &mut [u8] {
        let old_bytes = self.record_bytes(slot);
        let entry = self.entry(slot);
        let preamble = Preamble { tag: 0, integer: false, deadline_ms: entry.deadline_ms };
        let (key_part, interned) = (KeyPart::of(key), slot.payload.way().is_some());
        let (start, old_len) = (preamble.len() + key_part.len(interned), entry.value.bytes().len());
        let len = start + old_len.max(min_len);
        let handle = match (entry.value, slot.payload.handle()) {
            (Text::Bytes(_), Some(handle)) => self.heap.resize(handle, len),
            (small, old_handle) => {
                let small = small.bytes().to_vec();
                old_handle.into_iter().for_each(|handle| self.heap.free(handle));
                let handle = self.heap.allocate(len);
                let record = &mut self.heap.get_mut(handle);
                preamble.put(record);
                key_part.put(interned, record);
                put(record, &small);
                handle
            }
        };
        let slot = self.index.update(slot, slot.payload.with_record(preamble.class(), handle));
        self.recharge(slot, old_bytes);
        let value = &mut self.heap.get_mut(handle)[start..];
        value[old_len..].fill(0);
        value
    }

    /// The key, where the caller has it, saves a lookup.
    #[inline(always)]
    pub(in crate::store) fn set_marks(&mut self, slot: Slot, marks: u8, key: Option<&Key>) -> Slot {
        let payload = slot.payload.with_marks(marks);
        match key {
            Some(key) => self.index.update_marked(slot, payload, &key.bookmark),
            None => self.index.update(slot, payload),
        }
    }

    pub(in crate::store) fn remove_slot(&mut self, slot: Slot) {
        self.remove_marked(slot, &Bookmark::default());
    }

    /// As [`Table::remove_slot`], with the bookmark that found the slot.
    pub(super) fn remove_marked(&mut self, slot: Slot, mark: &Bookmark) {
        self.charge(slot, -(self.record_bytes(slot) as isize));
        self.index.remove(slot, mark);
        slot.payload.handle().into_iter().for_each(|handle| self.heap.free(handle));
        slot.shape_id().into_iter().for_each(|id| self.shapes.release(id));
    }

    /// Counts memory towards the key's shape.
    #[inline]
    pub(in crate::store) fn charge(&mut self, slot: Slot, added_bytes: isize) {
        if added_bytes != 0
            && let Some(id) = slot.shape_id()
        {
            self.shapes.charge(id, added_bytes);
        }
    }

    #[inline(always)]
    fn recharge(&mut self, slot: Slot, old_record_bytes: usize) -> Slot {
        self.charge(slot, self.record_bytes(slot) as isize - old_record_bytes as isize);
        slot
    }
}
