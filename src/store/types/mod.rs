//! The layouts of each type of value, packed and large.
pub(crate) mod element;
