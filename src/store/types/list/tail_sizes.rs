//! The encoded sizes of a list's last few elements, which all lie in its last segment. They stand
//! in for the trailing length that every element would otherwise need.

use super::segment::Segment;

/// How many pops at the tail share one walk through its segment.
const REMEMBERED_SIZES: usize = 15;

#[derive(Clone, Default)]
pub(super) struct TailSizes {
    sizes: [u16; REMEMBERED_SIZES],
    len: u16,
}

impl TailSizes {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.into()
    }

    /// The size of the last element, if it is remembered.
    pub(super) fn last(&self) -> Option<usize> {
        self.sizes[..self.len()].last().map(|&size| size.into())
    }

    /// The size of the last element of `segment`, which is then forgotten.
    #[inline]
    pub(super) fn pop(&mut self, segment: &Segment) -> usize {
        if segment.len() == 1 {
            self.len = 0;
            return segment.content_bytes();
        }
        if self.len == 0 {
            let count = segment.len().min(REMEMBERED_SIZES);
            let mut run = segment.run().after(segment.len() - count);
            for size in &mut self.sizes[..count] {
                let before = run.0.len();
                run = run.after(1);
                *size = (before - run.0.len()) as u16;
            }
            self.len = count as u16;
        }
        self.len -= 1;
        self.sizes[self.len()].into()
    }

    /// Notes an element added to a segment that had others.
    #[inline]
    pub(super) fn push(&mut self, bytes: usize) {
        if self.len() == REMEMBERED_SIZES {
            self.sizes.copy_within(1.., 0);
            self.len -= 1;
        }
        self.sizes[self.len()] = bytes as u16;
        self.len += 1;
    }

    pub(super) fn forget(&mut self) {
        self.len = 0;
    }
}
