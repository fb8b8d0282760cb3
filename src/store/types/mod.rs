//! The layouts of each type of value, packed and large.

pub(crate) mod bitmap;
mod cursor;
pub(crate) mod element;
pub(crate) mod geo;
pub(crate) mod hash;
pub(crate) mod hyperloglog;
pub(crate) mod keyless;
pub(crate) mod list;
pub(crate) mod members;
pub(crate) mod set;
pub(crate) mod sorted_set;
pub(crate) mod stream;
