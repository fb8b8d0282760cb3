//! Reads a value in any of its encodings.

use super::batch::Batch;
use super::error::{Error, Result, require};
use super::old_packings::{intset, ziplist, zipmap};
use super::types::*;
use super::{Input, VALKEY_VERSION, keyless, listpack, stream_decode};
use crate::store::types::hash::Hash;
use crate::store::types::list::{End, List};
use crate::store::types::set::Set;
use crate::store::types::sorted_set::SortedSet;
use crate::store::types::{members, sorted_set, stream};
use crate::store::{Draft, OwnedValue, Text};

/// Unpacks one of Redis's packed forms.
type Unpack = fn(&[u8]) -> Result<Vec<Text<'_>>>;

pub(crate) enum Decoded {
    /// It may be an empty collection.
    Value(OwnedValue),
    /// A sound value that Cubby has no type for, and a phrase that names it.
    Unsupported(String),
}

/// The bounds of each type's packed form.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) hash: members::Limits,
    pub(crate) set: members::Limits,
    pub(crate) sorted_set: sorted_set::Limits,
    pub(crate) stream: stream::BlockLimits,
}

pub(crate) struct Decoder {
    version: u16,
    limits: Limits,
    buffer: Vec<u8>,
    batch: Batch,
    /// What [`activity_times`](super::activity_times) gave for the next value, if anything.
    pub(crate) activity_times: Vec<u8>,
}

impl Decoder {
    pub(crate) fn new(version: u16, limits: Limits) -> Self {
        let (buffer, batch, activity_times) = Default::default();
        Self { version, limits, buffer, batch, activity_times }
    }

    pub(crate) fn value(&mut self, input: &mut Input, value_type: u8) -> Result<Decoded> {
        let is_valkey = self.version == VALKEY_VERSION;
        Ok(Decoded::Value(match value_type {
            STRING => OwnedValue::String(input.string()?),
            LIST | LIST_ZIPLIST | LIST_OF_ZIPLISTS | LIST_OF_LISTPACKS => {
                self.list(input, value_type)?.into()
            }
            SET => self.set(input)?.into(),
            SET_INTSET => self.packed_set(input, intset)?.into(),
            SET_LISTPACK => self.packed_set(input, listpack::parse)?.into(),
            ZSET | ZSET_WITH_TEXT_SCORES => self.sorted_set(input, value_type)?.into(),
            ZSET_ZIPLIST => self.packed_sorted_set(input, ziplist)?.into(),
            ZSET_LISTPACK => self.packed_sorted_set(input, listpack::parse)?.into(),
            HASH => return self.hash(input, value_type),
            VALKEY_HASH_WITH_TTLS if is_valkey => return self.hash(input, value_type),
            HASH_WITH_TTLS if !is_valkey => return self.hash(input, value_type),
            HASH_ZIPMAP => return self.packed_hash(input, zipmap, 2),
            HASH_ZIPLIST => return self.packed_hash(input, ziplist, 2),
            HASH_LISTPACK => return self.packed_hash(input, listpack::parse, 2),
            HASH_LISTPACK_WITH_TTLS if !is_valkey => {
                input.time_ms()?;
                return self.packed_hash(input, listpack::parse, 3);
            }
            STREAM_1 | STREAM_2 | STREAM_3 => {
                let times = std::mem::take(&mut self.activity_times);
                stream_decode::stream(input, value_type, self.limits.stream, &times)?.into()
            }
            MODULE => return keyless::module_value(input),
            _ => return Err(Error::UnknownType(value_type)),
        }))
    }

    fn list(&mut self, input: &mut Input, value_type: u8) -> Result<Draft<List>> {
        let mut list = Draft::<List>::default();
        for _ in 0..if value_type == LIST_ZIPLIST { 1 } else { input.number()? } {
            let unpack: Option<Unpack> = match value_type {
                LIST => None,
                LIST_OF_LISTPACKS => match input.number()? {
                    1 => None,
                    2 => Some(listpack::parse),
                    _ => return Err(Error::Damaged("a list has an unknown kind of node")),
                },
                _ => Some(ziplist),
            };
            let buffer = &mut self.buffer;
            match unpack {
                None => list.push(End::Tail, input.text(buffer)?),
                Some(unpack) => unpack(input.bytes(buffer)?)?
                    .into_iter()
                    .for_each(|text| list.push(End::Tail, text)),
            }
        }
        Ok(list)
    }

    fn set(&mut self, input: &mut Input) -> Result<Draft<Set>> {
        let (len, limits) = (input.number()? as usize, self.limits.set);
        let mut set = Draft::<Set>::for_len(len, limits);
        self.batch.gather(
            len,
            |batch| batch.read_text(input),
            |members| distinct(set.add_new(members, limits)),
        )?;
        Ok(set)
    }

    fn packed_set(&mut self, input: &mut Input, unpack: Unpack) -> Result<Draft<Set>> {
        let members = unpack(input.bytes(&mut self.buffer)?)?;
        let mut set = Draft::<Set>::for_len(members.len(), self.limits.set);
        distinct(set.add_new(&members, self.limits.set))?;
        Ok(set)
    }

    fn sorted_set(&mut self, input: &mut Input, value_type: u8) -> Result<Draft<SortedSet>> {
        let (len, mut set) = (input.number()? as usize, Draft::<SortedSet>::default());
        let read_entry = |batch: &mut Batch| {
            batch.read_text(input)?;
            let score = if value_type == ZSET {
                f64::from_le_bytes(input.array()?)
            } else {
                text_score(input)?
            };
            batch.push_word(score.to_bits().cast_signed());
            Ok(())
        };
        let score = |bits: Text| {
            bits.as_integer().map_or(f64::NAN, |bits| f64::from_bits(bits.cast_unsigned()))
        };
        let limits = self.limits.sorted_set;
        self.batch
            .gather(len, read_entry, |elements| add_scored(&mut set, elements, score, limits))?;
        Ok(set)
    }

    fn packed_sorted_set(&mut self, input: &mut Input, unpack: Unpack) -> Result<Draft<SortedSet>> {
        let elements = unpack(input.bytes(&mut self.buffer)?)?;
        require(elements.len().is_multiple_of(2), "a member has no score")?;
        let score = |text: Text| match text {
            Text::Integer(integer) => integer as f64,
            other => parse_score(&other.bytes()),
        };
        let mut set = Draft::<SortedSet>::default();
        add_scored(&mut set, &elements, score, self.limits.sorted_set)?;
        Ok(set)
    }

    fn hash(&mut self, input: &mut Input, value_type: u8) -> Result<Decoded> {
        if value_type == HASH_WITH_TTLS {
            input.time_ms()?;
        }
        let (len, limits) = (input.number()? as usize, self.limits.hash);
        let (mut hash, mut has_ttls) = (Draft::<Hash>::for_len(len, limits), false);
        let read_entry = |batch: &mut Batch| {
            has_ttls |= value_type == HASH_WITH_TTLS && input.number()? != 0;
            batch.read_text(input)?;
            batch.read_text(input)?;
            has_ttls |= value_type == VALKEY_HASH_WITH_TTLS && input.time_ms()? != -1;
            Ok(())
        };
        self.batch.gather(len, read_entry, |elements| distinct(hash.add_new(elements, limits)))?;
        Ok(unless_fields_expire(hash, has_ttls))
    }

    /// Each field takes `stride` elements: itself, its value, and perhaps its deadline.
    fn packed_hash(&mut self, input: &mut Input, unpack: Unpack, stride: usize) -> Result<Decoded> {
        let mut elements = unpack(input.bytes(&mut self.buffer)?)?;
        require(elements.len().is_multiple_of(stride), "a field has no value")?;
        let mut has_ttls = false;
        if stride > 2 {
            has_ttls = elements.chunks(stride).any(|entry| entry[2] != Text::Integer(0));
            elements = elements.chunks(stride).flat_map(|entry| [entry[0], entry[1]]).collect();
        }
        let mut hash = Draft::<Hash>::for_len(elements.len() / 2, self.limits.hash);
        distinct(hash.add_new(&elements, self.limits.hash))?;
        Ok(unless_fields_expire(hash, has_ttls))
    }
}

fn unless_fields_expire(hash: Draft<Hash>, has_ttls: bool) -> Decoded {
    match has_ttls {
        true => Decoded::Unsupported("a hash with fields that expire".into()),
        false => Decoded::Value(hash.into()),
    }
}

fn distinct(is_new: bool) -> Result<()> {
    require(is_new, "a collection has a member twice")
}

/// Adds members, each followed by what `score` makes its score of.
fn add_scored(
    set: &mut Draft<SortedSet>,
    elements: &[Text],
    score: impl Fn(Text) -> f64,
    limits: sorted_set::Limits,
) -> Result<()> {
    let spelled: Vec<_> = elements
        .as_chunks()
        .0
        .iter()
        .map(|&[member, text]| (score(text), member.bytes()))
        .collect();
    let mut entries: Vec<_> = spelled.iter().map(|(score, member)| (*score, &**member)).collect();
    require(entries.iter().all(|(score, _)| !score.is_nan()), "a score is not a number")?;
    distinct(set.add_new(&mut entries, limits))
}

fn parse_score(text: &[u8]) -> f64 {
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
}

fn text_score(input: &mut Input) -> Result<f64> {
    Ok(match input.byte()? {
        253 => f64::NAN,
        254 => f64::INFINITY,
        255 => f64::NEG_INFINITY,
        len => {
            let mut text = Vec::new();
            input.append_raw(len.into(), &mut text)?;
            parse_score(&text)
        }
    })
}
