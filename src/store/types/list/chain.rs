//! A long list: segments in a ring buffer.

use std::collections::{VecDeque, vec_deque};
use std::ops::Range;

use super::End;
use super::segment::Segment;
use super::tail_sizes::TailSizes;
use crate::store::types::element::{self, Elements};
use crate::store::value::{Collection, Large};
use crate::store::{Kind, Text};

const SEGMENTS_PER_COMPACTION_STEP: usize = 32;

/// Sums over the segments.
#[derive(Clone, Debug, Default, PartialEq)]
struct Totals {
    len: usize,
    content_bytes: usize,
    block_bytes: usize,
}

impl Totals {
    #[inline]
    fn add(&mut self, segment: &Segment) {
        self.len += segment.len();
        self.content_bytes += segment.content_bytes();
        self.block_bytes += segment.block_bytes();
    }

    #[inline]
    fn subtract(&mut self, segment: &Segment) {
        self.len -= segment.len();
        self.content_bytes -= segment.content_bytes();
        self.block_bytes -= segment.block_bytes();
    }
}

/// A list too long to be packed. No segment is empty.
#[derive(Clone, Default)]
pub(crate) struct List {
    segments: VecDeque<Segment>,
    totals: Totals,
    tail_sizes: TailSizes,
}

impl List {
    pub(super) fn from_run(run: Elements, len: usize) -> Self {
        let mut list = Self::default();
        list.link(0, Segment::from_run(run, len));
        list
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.totals.len
    }

    #[inline]
    pub(super) fn content_bytes(&self) -> usize {
        self.totals.content_bytes
    }

    /// The rest of the segment that holds `index`, and the segments after it.
    pub(super) fn runs_from(&self, index: usize) -> (Elements<'_>, vec_deque::Iter<'_, Segment>) {
        let Some((at, within)) = self.locate(index) else { return Default::default() };
        (self.segments[at].run().after(within), self.segments.range(at + 1..))
    }

    /// The last element, if it can be had without a walk.
    pub(super) fn remembered_last(&self) -> Option<Text<'_>> {
        let (size, bytes) = (self.tail_sizes.last()?, self.segments.back()?.run().0);
        Elements(&bytes[bytes.len() - size..]).next()
    }

    #[inline]
    pub(super) fn push(&mut self, end: End, text: Text) {
        let mut spare_bytes = 0;
        if let Some(at) = self.segment_at(end) {
            if self.edit(at, |segment| segment.try_push(end, text)) {
                if end == End::Tail {
                    self.tail_sizes.push(element::encoded_len(text));
                }
                return;
            }
            self.edit(at, Segment::fit);
            // A long list can afford to give the new segment its final size at once.
            spare_bytes = self.segments[at].block_bytes().min(self.content_bytes() / 32);
        }
        let at = if end == End::Head { 0 } else { self.segments.len() };
        self.link(at, Segment::of(text, end, spare_bytes));
    }

    /// Removes the element at `end`, if there is one, after showing it to `visit`.
    #[inline]
    pub(super) fn pop(&mut self, end: End, visit: impl FnOnce(Text)) {
        let Some(at) = self.segment_at(end) else { return };
        let segment = &self.segments[at];
        let mut rest = segment.run().0;
        if end == End::Tail {
            rest = &rest[rest.len() - self.tail_sizes.pop(segment)..];
        }
        let before = rest.len();
        visit(element::take(&mut rest));
        let bytes = before - rest.len();
        if segment.len() == 1 {
            self.unlink(at);
        } else {
            self.edit(at, |segment| segment.discard(end, 1, bytes));
        }
        // A pop at the head may have taken a remembered element.
        if self.len() < self.tail_sizes.len() {
            self.tail_sizes.forget();
        }
    }

    /// Removes the `count` elements nearest to `end`.
    pub(super) fn discard(&mut self, end: End, mut count: usize) {
        while let Some(at) = self.segment_at(end).filter(|_| count > 0) {
            let segment = &self.segments[at];
            let len = segment.len();
            if count >= len {
                count -= self.unlink(at).len();
                continue;
            }
            let elements = if end == End::Head { 0..count } else { len - count..len };
            let bytes = segment.run().span(elements, len).len();
            self.edit(at, |segment| segment.discard(end, count, bytes));
            return self.tail_sizes.forget();
        }
    }

    /// Puts `text` in place of the `replaced` elements at `index`: none or one.
    pub(super) fn splice(&mut self, index: usize, replaced: usize, text: Text) {
        let Some((at, within)) = self.locate(index) else { return self.push(End::Tail, text) };
        if index == 0 && replaced == 0 {
            return self.push(End::Head, text);
        }
        self.tail_sizes.forget();
        let (len, beyond) = (self.segments[at].len(), within + replaced);
        let span = self.segments[at].run().span(within..beyond, len);
        if self.edit(at, |segment| segment.try_splice(replaced, span.clone(), text)) {
            return self.merge(at..at + 1);
        }
        let old = self.unlink(at);
        let bytes = old.run().0;
        self.link(at, Segment::from_run(Elements(&bytes[span.end..]), len - beyond));
        self.link(at, Segment::of(text, End::Tail, 0));
        self.link(at, Segment::from_run(Elements(&bytes[..span.start]), within));
        self.merge(at..at + 3);
    }

    /// Removes the first `limit` elements equal to `unwanted` from index `from` on.
    pub(super) fn remove(&mut self, unwanted: Text, from: usize, mut limit: usize) {
        let Some((first, mut within)) = self.locate(from) else { return };
        self.tail_sizes.forget();
        let mut at = first;
        while at < self.segments.len() && limit > 0 {
            limit -= self.edit(at, |segment| segment.remove(unwanted, within, limit));
            (at, within) = (at + 1, 0);
        }
        self.merge(first..at);
    }

    /// Drops the empty segments among `edited`, and joins each to its neighbours where they fit.
    /// Survivors are closed up in one pass, so that the ring buffer moves only once.
    fn merge(&mut self, edited: Range<usize>) {
        let (first, end) =
            (edited.start.saturating_sub(1), self.segments.len().min(edited.end + 1));
        let mut kept = first;
        for at in first..end {
            let segment = std::mem::take(&mut self.segments[at]);
            if kept > first && self.segments[kept - 1].can_absorb(&segment) || segment.len() == 0 {
                self.totals.subtract(&segment);
                if segment.len() > 0 {
                    self.edit(kept - 1, |previous| previous.absorb(&segment));
                }
            } else {
                self.segments[kept] = segment;
                kept += 1;
            }
        }
        self.segments.drain(kept..end);
        self.release_links();
    }

    /// The segment that holds `index`, and the element's place in it. Walks from the nearer end.
    fn locate(&self, index: usize) -> Option<(usize, usize)> {
        let mut segments = self.segments.iter().map(Segment::len).enumerate();
        if index < self.len() / 2 {
            let mut end = 0;
            segments.find_map(|(at, len)| {
                end += len;
                (index < end).then(|| (at, index + len - end))
            })
        } else {
            let mut start = Some(self.len()).filter(|&len| index < len)?;
            segments.rev().find_map(|(at, len)| {
                start -= len;
                Some((at, index.checked_sub(start)?))
            })
        }
    }

    #[inline]
    fn segment_at(&self, end: End) -> Option<usize> {
        let last = self.segments.len().checked_sub(1)?;
        Some(if end == End::Head { 0 } else { last })
    }

    #[inline]
    fn edit<R>(&mut self, at: usize, edit: impl FnOnce(&mut Segment) -> R) -> R {
        let segment = &mut self.segments[at];
        self.totals.subtract(segment);
        let result = edit(segment);
        self.totals.add(segment);
        result
    }

    /// Adds a segment, unless it is empty.
    fn link(&mut self, at: usize, segment: Segment) {
        if segment.len() == 0 {
            return;
        }
        if self.segments.len() == self.segments.capacity() {
            self.segments.reserve_exact(self.segments.len() / 4 + 1);
        }
        self.tail_sizes.forget();
        self.totals.add(&segment);
        self.segments.insert(at, segment);
    }

    fn unlink(&mut self, at: usize) -> Segment {
        let segment = self.segments.remove(at).expect("the segment exists");
        self.tail_sizes.forget();
        self.totals.subtract(&segment);
        self.release_links();
        segment
    }

    fn release_links(&mut self) {
        if self.segments.len() + 1 < self.segments.capacity() / 2 {
            self.segments.shrink_to(self.segments.len() + self.segments.len() / 4 + 1);
        }
    }

    /// Checks the totals, and returns each segment's length and the share of its block in use.
    #[cfg(test)]
    pub(super) fn audit(&self) -> Vec<(usize, f64)> {
        let mut totals = Totals::default();
        let figures = self.segments.iter().map(|segment| {
            assert!(segment.len() > 0 && segment.run().count() == segment.len());
            totals.add(segment);
            (segment.len(), segment.content_bytes() as f64 / segment.block_bytes() as f64)
        });
        let figures = figures.collect();
        assert_eq!(totals, self.totals);
        figures
    }
}

impl Large for List {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + self.segments.capacity() * size_of::<Segment>()
            + self.totals.block_bytes
    }

    fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    fn duplicate(&self) -> Box<dyn Large> {
        Box::new(self.clone())
    }

    fn compact(&mut self, from: u64) -> Option<u64> {
        let end = from as usize + SEGMENTS_PER_COMPACTION_STEP;
        self.segments.iter_mut().take(end).skip(from as usize).for_each(Segment::compact);
        (end < self.segments.len()).then_some(end as u64)
    }
}

impl Collection for List {
    const KIND: Kind = Kind::List;
}
