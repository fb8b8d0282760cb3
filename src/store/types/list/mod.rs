//! Lists. A short one is packed: a byte that counts its elements, then the elements. A longer one
//! is a [`List`], a chain of blocks.

mod chain;
mod run;
mod segment;
mod tail_sizes;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub(crate) use chain::List;

use super::element::{self, Elements};
use crate::store::value::{Layout, PackedBuf};
use crate::store::{Draft, Text, View};

/// Every edit copies a packed list, and reaching its tail walks it, so both measures are capped.
const MAX_PACKED_BYTES: usize = 1024;
const MAX_PACKED_LEN: usize = 128;

/// An end of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Head,
    Tail,
}

fn packed_run(body: &[u8]) -> Elements<'_> {
    Elements(body.get(1..).unwrap_or_default())
}

/// Records how many elements a packed list holds. An empty one has no bytes at all.
fn set_packed_len(body: &mut Vec<u8>, len: usize) {
    if len == 0 { body.clear() } else { body[0] = len as u8 }
}

impl<'a> View<'a, List> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Packed(packed) => packed.body.first().map_or(0, |&len| len.into()),
            Self::Large(list) => list.len(),
        }
    }

    /// The elements from `index` to the tail. Finding the first takes a step for each block between
    /// it and the nearer end.
    #[inline]
    pub(crate) fn iter_from(self, index: usize) -> impl Iterator<Item = Text<'a>> {
        let (first, rest) = match self {
            Self::Packed(packed) => {
                (packed_run(packed.body).after(index.min(self.len())), Default::default())
            }
            Self::Large(list) => list.runs_from(index),
        };
        first.chain(rest.flat_map(segment::Segment::run))
    }

    /// The element at an end.
    pub(crate) fn peek(self, end: End) -> Option<Text<'a>> {
        match (self, end) {
            (_, End::Head) => self.iter_from(0).next(),
            (Self::Large(list), End::Tail) if let Some(last) = list.remembered_last() => Some(last),
            (_, End::Tail) => self.iter_from(self.len().checked_sub(1)?).next(),
        }
    }

    /// The elements from the tail to the head.
    fn iter_backward(self) -> impl Iterator<Item = Text<'a>> {
        let (first, rest) = match self {
            Self::Packed(packed) => (packed_run(packed.body), Default::default()),
            Self::Large(list) => list.runs_from(0),
        };
        rest.rev().map(segment::Segment::run).chain([first]).flat_map(Elements::backward)
    }

    /// The indexes of the elements equal to `wanted`, among the `limit` nearest to `end`, nearest first.
    pub(crate) fn positions(
        self,
        wanted: Text<'a>,
        end: End,
        limit: usize,
    ) -> Box<dyn Iterator<Item = usize> + 'a> {
        let found = move |(index, text)| run::same(text, wanted).then_some(index);
        match end {
            End::Head => Box::new((0..limit).zip(self.iter_from(0)).filter_map(found)),
            End::Tail => {
                let indexes = (0..self.len()).rev().take(limit);
                Box::new(indexes.zip(self.iter_backward()).filter_map(found))
            }
        }
    }
}

/// Elements are given as `Text::from` makes them: an integer is never spelled out.
impl Draft<List> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.view().len()
    }

    /// Adds an element. Pushing at the tail of a default draft is also the way to build a list.
    #[inline]
    pub(crate) fn push(&mut self, end: End, text: Text) {
        match &mut self.layout {
            Layout::Large(list) => {
                list.push(end, text);
                self.changed = true;
            }
            Layout::Packed(_) => self.insert(if end == End::Head { 0 } else { self.len() }, text),
        }
    }

    /// Removes up to `count` elements, showing each to `visit`, the nearest to `end` first.
    #[inline]
    pub(crate) fn pop(&mut self, end: End, count: usize, mut visit: impl FnMut(Text)) {
        let len = self.len();
        let count = count.min(len);
        match (&mut self.layout, end) {
            (Layout::Large(list), _) => {
                (0..count).for_each(|_| list.pop(end, &mut visit));
                self.note_removal(count);
            }
            (Layout::Packed(packed), End::Head) => {
                packed_run(&packed.body).take(count).for_each(visit);
                self.keep(count..len);
            }
            (Layout::Packed(PackedBuf { body, .. }), End::Tail) => {
                let popped = packed_run(body).after(len - count);
                let kept_bytes = body.len() - popped.0.len();
                popped.backward().for_each(visit);
                body.truncate(kept_bytes);
                set_packed_len(body, len - count);
                self.note_removal(count);
            }
        }
    }

    /// Puts an element before the one at `index`, which may be the list's length.
    pub(crate) fn insert(&mut self, index: usize, text: Text) {
        self.splice(index, 0, text);
    }

    /// Replaces the element at `index`, which must exist.
    pub(crate) fn set(&mut self, index: usize, text: Text) {
        self.splice(index, 1, text);
        self.pack_if_small();
    }

    /// Removes every element outside `kept`, which must lie within the list.
    pub(crate) fn keep(&mut self, kept: Range<usize>) {
        let len = self.len();
        match &mut self.layout {
            Layout::Large(list) => {
                list.discard(End::Tail, len - kept.end);
                list.discard(End::Head, kept.start);
            }
            Layout::Packed(_) if len == 0 => {}
            Layout::Packed(PackedBuf { body, .. }) => {
                let span = packed_run(body).span(kept.clone(), len);
                body.truncate(1 + span.end);
                body.drain(1..1 + span.start);
                set_packed_len(body, kept.len());
            }
        }
        self.note_removal(len - kept.len());
    }

    /// Removes the `limit` elements equal to `unwanted` that are nearest to `end`. Returns how many.
    pub(crate) fn remove(&mut self, unwanted: Text, end: End, limit: usize) -> usize {
        let len = self.len();
        let from = match end {
            End::Tail if limit < len => {
                self.view().positions(unwanted, end, len).take(limit).last().unwrap_or(len)
            }
            _ => 0,
        };
        match &mut self.layout {
            Layout::Large(list) => list.remove(unwanted, from, limit),
            Layout::Packed(_) if len == 0 => {}
            Layout::Packed(PackedBuf { body, .. }) => {
                let (removed, kept_bytes) = run::remove(&mut body[1..], unwanted, from, limit);
                body.truncate(1 + kept_bytes);
                set_packed_len(body, len - removed);
            }
        }
        let removed = len - self.len();
        self.note_removal(removed);
        removed
    }

    /// Puts `text` in place of the `replaced` elements at `index`.
    fn splice(&mut self, index: usize, replaced: usize, text: Text) {
        self.changed = true;
        let len = self.len();
        let body = match &mut self.layout {
            Layout::Large(list) => return list.splice(index, replaced, text),
            Layout::Packed(packed) => &mut packed.body,
        };
        let run = packed_run(body);
        let (span, added) =
            (run.clone().span(index..index + replaced, len), element::encoded_len(text));
        let (new_len, old_bytes) = (len - replaced + 1, run.0.len());
        let new_bytes = old_bytes - span.len() + added;
        if new_len > MAX_PACKED_LEN || new_bytes > MAX_PACKED_BYTES {
            let mut list = List::from_run(run, len);
            list.splice(index, replaced, text);
            self.layout = Layout::Large(Box::new(list));
            return;
        }
        body.resize(1 + old_bytes.max(new_bytes), 0);
        run::splice(&mut body[1..], old_bytes, span, text);
        body.truncate(1 + new_bytes);
        set_packed_len(body, new_len);
    }

    #[inline]
    fn note_removal(&mut self, removed: usize) {
        if removed > 0 {
            self.changed = true;
            self.pack_if_small();
        }
    }

    /// Packs at half the limits, so that a list that hovers at one is not converted back and forth.
    #[inline]
    fn pack_if_small(&mut self) {
        if let Layout::Large(list) = &self.layout
            && list.len() <= MAX_PACKED_LEN / 2
            && list.content_bytes() <= MAX_PACKED_BYTES / 2
        {
            let mut body = vec![0];
            self.view().iter_from(0).for_each(|text| element::push(&mut body, text));
            set_packed_len(&mut body, list.len());
            self.layout = Layout::Packed(PackedBuf { template: Vec::new(), body });
        }
    }
}
