//! The large values of a partition, by the numbers that their keys' records hold.

use super::value::Large;

#[derive(Default)]
pub(super) struct Objects {
    places: Vec<Option<Box<dyn Large>>>,
    vacant: Vec<u32>,
    /// The sum over the objects that are in their places.
    bytes: usize,
}

impl Objects {
    /// Reserves a number, for [`Objects::put`].
    pub(super) fn reserve(&mut self) -> usize {
        self.vacant.pop().map(|number| number as usize).unwrap_or_else(|| {
            self.places.push(None);
            self.places.len() - 1
        })
    }

    /// Gives up a number whose object was taken.
    pub(super) fn release(&mut self, number: usize) {
        self.vacant.push(number as u32);
        if self.vacant.len() == self.places.len() {
            *self = Self::default();
        }
    }

    /// Returns the object's size.
    #[inline]
    pub(super) fn put(&mut self, number: usize, object: Box<dyn Large>) -> usize {
        let bytes = object.memory_bytes();
        self.bytes += bytes;
        self.places[number] = Some(object);
        bytes
    }

    /// Returns the object and its size. The number stays reserved.
    #[inline]
    pub(super) fn take(&mut self, number: usize) -> Option<(Box<dyn Large>, usize)> {
        let object = self.places[number].take()?;
        let bytes = object.memory_bytes();
        self.bytes -= bytes;
        Some((object, bytes))
    }

    #[inline]
    pub(super) fn get(&self, number: usize) -> &dyn Large {
        self.places[number].as_deref().expect("the object is in its place")
    }

    pub(super) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.bytes
            + self.places.capacity() * size_of::<Box<dyn Large>>()
            + self.vacant.capacity() * size_of::<u32>()
    }
}
