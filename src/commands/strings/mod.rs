//! The string commands.

pub(super) mod counter;
pub(super) mod lcs;
pub(super) mod range;
pub(super) mod whole;
