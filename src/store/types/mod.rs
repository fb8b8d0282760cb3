//! The layouts of each type of value, packed and large.
