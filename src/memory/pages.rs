//! One owned page of the pool.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::{PAGE_BYTES, pool};

/// A page-aligned page. Its contents are arbitrary at first.
pub(crate) struct Page(NonNull<[u8; PAGE_BYTES]>);

// SAFETY: a `Page` is the only owner of its bytes, like a `Box`.
unsafe impl Send for Page {}
// SAFETY: shared references only read.
unsafe impl Sync for Page {}

impl Page {
    pub(crate) fn new() -> Self {
        Self(pool::allocate(1).cast())
    }
}

impl Clone for Page {
    fn clone(&self) -> Self {
        let mut copy = Self::new();
        *copy = **self;
        copy
    }
}

impl Deref for Page {
    type Target = [u8; PAGE_BYTES];

    #[inline]
    fn deref(&self) -> &Self::Target {
        // SAFETY: the page is mapped, initialised and ours until dropped.
        unsafe { self.0.as_ref() }
    }
}

impl DerefMut for Page {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        // SAFETY: as in `deref`, and `&mut self` makes the access exclusive.
        unsafe { self.0.as_mut() }
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        // SAFETY: the page came from `pool::allocate(1)`, and this is its last use.
        unsafe { pool::free(self.0.cast(), 1) }
    }
}
