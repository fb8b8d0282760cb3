//! Hashes. Packed, the field names are the template and the values the body, both as elements in
//! the order of their arrival. So hashes with the same fields share their names.

use std::ops::Range;

use super::element::{self, Elements};
use super::members::{Limits, Members, Packing};
use crate::store::value::{Draft, Packed, PackedBuf};
use crate::store::{Kind, Text};

/// Overwriting a long value may let a hash of up to so many fields be packed again.
const MAX_FIELDS_TO_RECONSIDER: usize = 16;
const USUAL_ELEMENT_BYTES: usize = 16;

pub(crate) type Hash = Members<HashPacking>;

impl Draft<Hash> {
    /// Sets a field, and returns whether it is new.
    #[inline]
    pub(crate) fn insert(&mut self, field: Text, value: Text, limits: Limits) -> bool {
        self.changed = true;
        let is_new = self.put(field, value, limits);
        if !is_new {
            self.repack_if(limits, |len| len <= MAX_FIELDS_TO_RECONSIDER);
        }
        is_new
    }
}

pub(crate) struct HashPacking;

impl Packing for HashPacking {
    const KIND: Kind = Kind::Hash;

    fn len(packed: Packed) -> usize {
        Elements(packed.template).count()
    }

    fn entries(packed: Packed<'_>) -> impl Iterator<Item = (Text<'_>, Text<'_>)> {
        Elements(packed.template).zip(Elements(packed.body))
    }

    #[inline]
    fn get<'a>(packed: Packed<'a>, field: Text) -> Option<Text<'a>> {
        let (index, _) = element::find(packed.template, field).ok()?;
        Some(element::take(&mut &packed.body[value_range(packed.body, index)]))
    }

    #[inline]
    fn insert(packed: &mut PackedBuf, field: Text, value: Text, limits: Limits) -> Option<bool> {
        let value_bytes = element::encoded_len(value);
        let bytes = packed.template.len() + packed.body.len() + value_bytes;
        let longest = || field.bytes().len().max(value.bytes().len());
        match element::find(&packed.template, field) {
            Ok((index, _)) => {
                let old = value_range(&packed.body, index);
                let grows = value_bytes > old.len();
                let len = || Self::len(packed.as_packed());
                if grows && !limits.allow(len(), bytes - old.len(), longest) {
                    return None;
                }
                if value_bytes != old.len() {
                    packed.body.splice(old.clone(), std::iter::repeat_n(0, value_bytes));
                }
                element::write(&mut packed.body[old.start..], value);
                Some(false)
            }
            Err(len) => {
                limits.allow(len + 1, bytes + element::encoded_len(field), longest).then(|| {
                    element::push(&mut packed.template, field);
                    element::push(&mut packed.body, value);
                    true
                })
            }
        }
    }

    fn pack(elements: &[Text], limits: Limits) -> Option<PackedBuf> {
        let (pairs, _) = elements.as_chunks();
        let buffer = || Vec::with_capacity(USUAL_ELEMENT_BYTES * pairs.len());
        let (mut template, mut body) = (buffer(), buffer());
        if !element::push_distinct(&mut template, pairs.iter().map(|&[field, _]| field)) {
            return None;
        }
        pairs.iter().for_each(|&[_, value]| element::push(&mut body, value));
        limits
            .allow_all(pairs.len(), template.len() + body.len(), elements)
            .then_some(PackedBuf { template, body })
    }

    fn remove(packed: &mut PackedBuf, field: Text) -> bool {
        let Ok((index, name)) = element::find(&packed.template, field) else {
            return false;
        };
        packed.template.drain(name);
        packed.body.drain(value_range(&packed.body, index));
        true
    }
}

#[inline]
fn value_range(body: &[u8], index: usize) -> Range<usize> {
    let mut rest = body;
    let start = (0..index).map(|_| element::take_encoded(&mut rest).len()).sum();
    start..start + element::take_encoded(&mut rest).len()
}
