//! Sets. The packed form has no template, and its body starts with a width.
//!
//! | Width | Then |
//! |---|---|
//! | 1 to 8 | integers of that many little-endian bytes, in ascending order |
//! | 0 | elements, in the order of their arrival |

use super::element::{self, Elements};
use super::members::{Limits, Members, NO_VALUE, Packing};
use crate::store::value::{Draft, Packed, PackedBuf, View};
use crate::store::varint::{read_signed, signed_width};
use crate::store::{Kind, Text};

const MIXED: u8 = 0;

pub(crate) type Set = Members<SetPacking>;

impl View<'_, Set> {
    pub(crate) fn is_packed_integers(self) -> bool {
        matches!(self, Self::Packed(packed) if matches!(Body::of(packed.body), Body::Integers(_)))
    }
}

impl Draft<Set> {
    /// Returns whether the member is new.
    #[inline]
    pub(crate) fn add(&mut self, member: Text, limits: Limits) -> bool {
        let is_new = self.put(member, NO_VALUE, limits);
        self.changed |= is_new;
        is_new
    }
}

#[derive(Clone, Copy)]
struct Integers<'a> {
    width: usize,
    bytes: &'a [u8],
}

impl Integers<'_> {
    fn len(self) -> usize {
        self.bytes.len() / self.width
    }

    #[inline]
    fn at(self, index: usize) -> i64 {
        read_signed(&self.bytes[index * self.width..][..self.width])
    }

    /// The index of `integer`, or the index that it would get.
    #[inline]
    fn search(self, integer: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.at(middle) {
                found if found == integer => return Ok(middle),
                found if found < integer => low = middle + 1,
                _ => high = middle,
            }
        }
        Err(low)
    }

    /// A body with the same integers at another width.
    fn widened(self, width: usize) -> Vec<u8> {
        let mut body = vec![width as u8];
        (0..self.len()).for_each(|index| body.extend(&self.at(index).to_le_bytes()[..width]));
        body
    }
}

/// A packed set, or what remains of it when used as an iterator.
enum Body<'a> {
    Integers(Integers<'a>),
    Mixed(Elements<'a>),
}

impl<'a> Body<'a> {
    #[inline]
    fn of(body: &'a [u8]) -> Self {
        match body {
            [] => Self::Integers(Integers { width: 1, bytes: &[] }),
            [MIXED, elements @ ..] => Self::Mixed(Elements(elements)),
            [width, bytes @ ..] => Self::Integers(Integers { width: usize::from(*width), bytes }),
        }
    }
}

impl<'a> Iterator for Body<'a> {
    type Item = (Text<'a>, Text<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let member = match self {
            Self::Integers(Integers { width, bytes }) => {
                read_signed(bytes.split_off(..*width)?).into()
            }
            Self::Mixed(elements) => elements.next()?,
        };
        Some((member, NO_VALUE))
    }
}

pub(crate) struct SetPacking;

impl Packing for SetPacking {
    const KIND: Kind = Kind::Set;

    fn len(packed: Packed) -> usize {
        match Body::of(packed.body) {
            Body::Integers(integers) => integers.len(),
            Body::Mixed(elements) => elements.count(),
        }
    }

    fn entries(packed: Packed<'_>) -> impl Iterator<Item = (Text<'_>, Text<'_>)> {
        Body::of(packed.body)
    }

    #[inline]
    fn get<'a>(packed: Packed<'a>, member: Text) -> Option<Text<'a>> {
        let is_present = match Body::of(packed.body) {
            Body::Integers(integers) => integers.search(member.as_integer()?).is_ok(),
            Body::Mixed(elements) => element::find(elements.0, member).is_ok(),
        };
        is_present.then_some(NO_VALUE)
    }

    #[inline]
    fn insert(packed: &mut PackedBuf, member: Text, _: Text, limits: Limits) -> Option<bool> {
        let body = &mut packed.body;
        let allows = |len: usize, bytes: usize| {
            limits.allow(len + 1, bytes + element::encoded_len(member), || member.bytes().len())
        };
        match (Body::of(body), member.as_integer()) {
            (Body::Integers(integers), Some(integer)) => {
                let Err(index) = integers.search(integer) else { return Some(false) };
                let (len, width) = (integers.len() + 1, integers.width.max(signed_width(integer)));
                limits.for_integers().allow(len, len * width, || 0).then_some(())?;
                if width > integers.width {
                    *body = integers.widened(width);
                } else if body.is_empty() {
                    body.push(width as u8);
                }
                let start = 1 + index * width;
                body.splice(start..start, integer.to_le_bytes().into_iter().take(width));
                return Some(true);
            }
            (Body::Integers(integers), None) => {
                let (len, mut elements) = (integers.len(), Vec::new());
                (0..len).for_each(|index| element::push(&mut elements, integers.at(index).into()));
                allows(len, elements.len()).then_some(())?;
                body.clear();
                body.push(MIXED);
                body.extend(elements);
            }
            (Body::Mixed(elements), _) => {
                let Err(len) = element::find(elements.0, member) else { return Some(false) };
                allows(len, body.len()).then_some(())?;
            }
        }
        element::push(body, member);
        Some(true)
    }

    fn pack(members: &[Text], limits: Limits) -> Option<PackedBuf> {
        let integers: Option<Vec<i64>> = members.iter().map(|member| member.as_integer()).collect();
        let mut body = vec![MIXED];
        let fits = if let Some(mut integers) = integers {
            integers.sort_unstable();
            let width = integers.iter().map(|&integer| signed_width(integer)).max()?.max(1);
            body[0] = width as u8;
            integers.iter().for_each(|integer| body.extend(&integer.to_le_bytes()[..width]));
            integers.is_sorted_by(|a, b| a < b)
                && limits.for_integers().allow(members.len(), body.len() - 1, || 0)
        } else {
            element::push_distinct(&mut body, members.iter().copied())
                && limits.allow_all(members.len(), body.len(), members)
        };
        fits.then_some(PackedBuf { template: Vec::new(), body })
    }

    fn remove(packed: &mut PackedBuf, member: Text) -> bool {
        let found = match Body::of(&packed.body) {
            Body::Integers(integers) => (member.as_integer())
                .and_then(|integer| integers.search(integer).ok())
                .map(|index| index * integers.width..(index + 1) * integers.width),
            Body::Mixed(elements) => element::find(elements.0, member).ok().map(|(_, range)| range),
        };
        let Some(range) = found else { return false };
        packed.body.drain(1 + range.start..1 + range.end);
        if packed.body.len() == 1 {
            packed.body.clear();
        }
        true
    }
}
