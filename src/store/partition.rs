//! One shard's part of one database: how values of every type are laid out in its table.
//!
//! ```text
//! tag = kind << 2 | body      the entry's value
//!   Plain                     a string, or a packed body without a template
//!   SharedTemplate            the template's two-byte id, then the body
//!   OwnTemplate               varint(length), the template, then the body
//!   Object                    the number of a large value
//! ```

use super::deadlines::DeadlineBounds;
use super::eviction::Hand;
use super::interner::{InternId, Interner};
use super::key::{Codec, Key};
use super::maintenance::{Repacking, Trend};
use super::objects::Objects;
use super::snapshot::Duty;
use super::table::{Content, Entry, Slot, Table, Vacancy};
use super::uses::{Tracking, Uses};
use super::value::{Item, Kind, Large, OwnedValue, Packed, Value};
use super::varint::Varint;
use super::{Text, reaper};

/// Longer templates are not shared, which bounds the table of them.
const MAX_SHARED_TEMPLATE_BYTES: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
enum Body {
    Plain,
    SharedTemplate,
    OwnTemplate,
    Object,
}

impl Body {
    #[inline]
    fn of(tag: u8) -> Self {
        match tag % 4 {
            0 => Self::Plain,
            1 => Self::SharedTemplate,
            2 => Self::OwnTemplate,
            _ => Self::Object,
        }
    }

    fn tag(self, kind: Kind) -> u8 {
        (kind as u8) << 2 | self as u8
    }
}

/// What an entry refers to outside its record.
#[derive(Clone, Copy)]
enum Attachment {
    Template(InternId),
    Object(usize),
}

/// A value to write.
pub(super) enum NewValue<'a> {
    String(Text<'a>),
    Packed(Kind, Packed<'a>),
    Large(Kind, Box<dyn Large>),
}

pub(super) struct Partition {
    pub(super) table: Table,
    pub(super) objects: Objects,
    pub(super) templates: Interner,
    pub(super) deadline_bounds: DeadlineBounds,
    pub(super) expiring_keys: usize,
    pub(super) deadline_sum_ms: u128,
    pub(super) repacking: Option<Repacking>,
    pub(super) trend: Trend,
    /// The snapshot mark of a key that is saved, or new.
    pub(super) epoch: u8,
    pub(super) duty: Option<Duty>,
    pub(super) uses: Uses,
    pub(super) hand: Hand,
}

impl Partition {
    pub(super) fn new(shard: usize, shard_bits: u32, tracking: Tracking) -> Self {
        Self {
            table: Table::for_shard(shard, shard_bits),
            objects: Objects::default(),
            templates: Interner::default(),
            deadline_bounds: DeadlineBounds::default(),
            expiring_keys: 0,
            deadline_sum_ms: 0,
            repacking: None,
            trend: Trend::default(),
            epoch: 0,
            duty: None,
            uses: Uses::new(tracking),
            hand: Hand::default(),
        }
    }

    #[inline]
    pub(super) fn kind(&self, slot: Slot) -> Kind {
        Kind::ALL[usize::from(self.table.tag(slot) >> 2)]
    }

    #[inline]
    pub(super) fn item(&self, slot: Slot) -> Item<'_> {
        self.item_from(self.table.entry(slot))
    }

    /// As [`Partition::item`], but quicker; see [`Table::entry_of`].
    #[inline(always)]
    pub(super) fn item_of(&self, key: &Key, slot: Slot) -> Item<'_> {
        self.item_from(self.table.entry_of(key, slot))
    }

    #[inline(always)]
    fn item_from<'a>(&'a self, Entry { tag, deadline_ms, value }: Entry<'a>) -> Item<'a> {
        Item {
            value: if tag == 0 { Value::String(value) } else { self.collection(tag, value) },
            deadline_ms,
        }
    }

    fn collection<'a>(&'a self, tag: u8, stored: Text<'a>) -> Value<'a> {
        let kind = Kind::ALL[usize::from(tag >> 2)];
        let (template, body) = match (Body::of(tag), stored) {
            (Body::Object, Text::Integer(number)) => {
                return Value::Large(kind, self.objects.get(number as usize));
            }
            (Body::Plain, Text::Bytes(body)) => ([].as_slice(), body),
            (Body::SharedTemplate, Text::Bytes([low, high, body @ ..])) => {
                (self.templates.text(InternId(u16::from_le_bytes([*low, *high]))), body)
            }
            (Body::OwnTemplate, Text::Bytes(mut bytes)) => {
                let len = Varint::take(&mut bytes);
                bytes.split_at(len as usize)
            }
            _ => unreachable!("a collection's entry matches its tag"),
        };
        Value::Packed(kind, Packed { template, body })
    }

    #[inline(always)]
    fn attachment(&self, slot: Slot) -> Option<Attachment> {
        let body = Body::of(self.table.tag(slot));
        if body != Body::SharedTemplate && body != Body::Object {
            return None;
        }
        match self.table.value(slot) {
            Text::Integer(number) => Some(Attachment::Object(number as usize)),
            stored => Some(Attachment::Template(InternId(u16::from_le_bytes(
                *stored.bytes().first_chunk()?,
            )))),
        }
    }

    fn detach(&mut self, slot: Slot, attachment: Attachment) {
        match attachment {
            Attachment::Template(id) => self.templates.release(id),
            Attachment::Object(number) => {
                if let Some((object, bytes)) = self.objects.take(number) {
                    self.table.charge(slot, -(bytes as isize));
                    reaper::dispose(object, bytes);
                }
                self.objects.release(number);
            }
        }
    }

    /// Writes a key's value, given the outcome of the lookup that came just before.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        key: &Key,
        found: Result<Slot, Vacancy>,
        value: NewValue,
        deadline_ms: Option<u64>,
    ) -> Slot {
        let old = found.ok();
        let old_deadline_ms = old.and_then(|slot| self.table.deadline_ms(slot));
        let old_attachment = old.and_then(|slot| self.attachment(slot));
        let marks = old.map_or_else(|| self.epoch | self.uses.add_key(), Slot::marks);
        let slot = match value {
            NewValue::String(text) => {
                self.table.write(key, found, Content::text(text, deadline_ms), marks)
            }
            NewValue::Packed(kind, packed) => {
                self.write_packed(key, found, (kind, packed), deadline_ms, marks)
            }
            NewValue::Large(kind, object) => {
                let (tag, number) = (Body::Object.tag(kind), self.objects.reserve());
                let content = Content::text(Text::Integer(number as i64), deadline_ms);
                let slot = self.table.write_any(key, found, Content { tag, ..content }, marks);
                self.return_object(slot, number, object);
                slot
            }
        };
        old_attachment.inspect(|&attachment| self.detach(slot, attachment));
        self.count_deadline(slot, old_deadline_ms, deadline_ms);
        slot
    }

    fn write_packed(
        &mut self,
        key: &Key,
        found: Result<Slot, Vacancy>,
        (kind, Packed { template, body }): (Kind, Packed),
        deadline_ms: Option<u64>,
        marks: u8,
    ) -> Slot {
        let mut write = |layout: Body, prefix: &[&[u8]]| {
            let content =
                Content { tag: layout.tag(kind), deadline_ms, prefix, value: Text::Bytes(body) };
            self.table.write_any(key, found, content, marks)
        };
        if template.is_empty() {
            return write(Body::Plain, &[]);
        }
        let share = || self.templates.acquire(Codec::process().fingerprint(template), template);
        match (template.len() <= MAX_SHARED_TEMPLATE_BYTES).then(share).flatten() {
            Some(id) => write(Body::SharedTemplate, &[&id.0.to_le_bytes()]),
            None => write(Body::OwnTemplate, &[&Varint::new(template.len() as u64), template]),
        }
    }

    pub(super) fn write_owned(
        &mut self,
        key: &Key,
        found: Result<Slot, Vacancy>,
        value: OwnedValue,
        deadline_ms: Option<u64>,
    ) {
        let mut write = |value| self.write(key, found, value, deadline_ms);
        match value {
            OwnedValue::String(ref bytes) => write(NewValue::String(bytes[..].into())),
            OwnedValue::Packed(kind, ref packed) => {
                write(NewValue::Packed(kind, packed.as_packed()))
            }
            OwnedValue::Large(kind, object) => write(NewValue::Large(kind, object)),
        };
    }

    pub(super) fn set_deadline(&mut self, key: &Key, slot: Slot, deadline_ms: Option<u64>) -> Slot {
        self.count_deadline(slot, self.table.deadline_ms(slot), deadline_ms);
        self.table.set_deadline(key, slot, deadline_ms)
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.count_deadline(slot, self.table.deadline_ms(slot), None);
        self.attachment(slot).inspect(|&attachment| self.detach(slot, attachment));
        self.uses.remove_key(slot);
        self.table.remove_slot(slot);
    }

    pub(super) fn holds_object(&self, slot: Slot) -> bool {
        Body::of(self.table.tag(slot)) == Body::Object
    }

    /// Takes a key's large value out, with its number. Before anything else reads the key, the
    /// caller returns the object, or overwrites or removes the key.
    #[inline]
    pub(super) fn borrow_object(&mut self, slot: Slot) -> Option<(usize, Box<dyn Large>)> {
        let Attachment::Object(number) = self.attachment(slot)? else {
            return None;
        };
        let (object, bytes) = self.objects.take(number)?;
        self.table.charge(slot, -(bytes as isize));
        Some((number, object))
    }

    #[inline]
    pub(super) fn return_object(&mut self, slot: Slot, number: usize, object: Box<dyn Large>) {
        let bytes = self.objects.put(number, object);
        self.table.charge(slot, bytes as isize);
    }

    /// Removes a key and hands over its value, without copying a large one.
    pub(super) fn take(&mut self, slot: Slot) -> OwnedValue {
        let value = match self.borrow_object(slot) {
            Some((_, object)) => OwnedValue::Large(self.kind(slot), object),
            None => self.item(slot).value.duplicate(),
        };
        self.remove(slot);
        value
    }

    #[inline(always)]
    fn count_deadline(&mut self, slot: Slot, old_ms: Option<u64>, new_ms: Option<u64>) {
        if old_ms == new_ms {
            return;
        }
        if let Some(old_ms) = old_ms {
            self.expiring_keys -= 1;
            self.deadline_sum_ms -= u128::from(old_ms);
        }
        if let Some(new_ms) = new_ms {
            self.expiring_keys += 1;
            self.deadline_sum_ms += u128::from(new_ms);
            self.deadline_bounds.note(self.table.position(slot), new_ms, self.table.len());
        }
    }

    /// The dictionary's bytes, divided evenly among the keys.
    pub(super) fn slot_bytes(&self) -> f64 {
        self.table.dictionary().memory_bytes() as f64 / self.table.len().max(1) as f64
    }

    /// What one key occupies: its share of the dictionary, its record and its large value.
    pub(super) fn key_bytes(&self, slot: Slot) -> usize {
        // A nearly empty dictionary is mostly fixed cost, which is not the key's.
        const MAX_SLOT_BYTES: usize = 16;
        (self.slot_bytes().round() as usize).min(MAX_SLOT_BYTES) + self.bytes_beyond_slot(slot)
    }

    /// A key's record and its large value.
    pub(super) fn bytes_beyond_slot(&self, slot: Slot) -> usize {
        let object_bytes = if let Value::Large(_, object) = self.item(slot).value {
            object.memory_bytes()
        } else {
            0
        };
        self.table.record_bytes(slot) + object_bytes
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + self.table.memory_bytes()
            + self.objects.memory_bytes()
            + self.templates.memory_bytes()
            + self.deadline_bounds.memory_bytes()
    }
}
