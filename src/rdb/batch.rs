//! Gathers the elements of a collection, so that they can be added many at a time.

use std::ops::Range;

use super::Input;
use super::error::Result;
use crate::store::Text;

/// With the usual limits, a collection that can be packed is one batch.
const MAX_ELEMENTS: usize = 1024;
const MAX_BYTES: usize = 64 << 10;

enum Element {
    Integer(i64),
    Bytes(Range<usize>),
}

#[derive(Default)]
pub(super) struct Batch {
    bytes: Vec<u8>,
    elements: Vec<Element>,
}

impl Batch {
    /// Reads `len` entries with `read_entry`, and passes their elements to `add` in batches.
    pub(super) fn gather(
        &mut self,
        len: usize,
        mut read_entry: impl FnMut(&mut Self) -> Result<()>,
        mut add: impl FnMut(&[Text]) -> Result<()>,
    ) -> Result<()> {
        let mut unread = len;
        while unread > 0 {
            self.bytes.clear();
            self.elements.clear();
            while unread > 0 && self.elements.len() < MAX_ELEMENTS && self.bytes.len() < MAX_BYTES {
                read_entry(self)?;
                unread -= 1;
            }
            let text = |element: &Element| match element {
                Element::Integer(integer) => Text::Integer(*integer),
                Element::Bytes(range) => self.bytes[range.clone()].into(),
            };
            add(&self.elements.iter().map(text).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn read_text(&mut self, input: &mut Input) -> Result<()> {
        let start = self.bytes.len();
        let integer = input.append_text(&mut self.bytes)?;
        self.elements
            .push(integer.map_or(Element::Bytes(start..self.bytes.len()), Element::Integer));
        Ok(())
    }

    #[inline]
    pub(super) fn push_word(&mut self, word: i64) {
        self.elements.push(Element::Integer(word));
    }
}
