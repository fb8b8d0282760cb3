//! Redis's conventions for text, shared by requests, commands and the configuration file.

mod glob;
mod words;

pub(crate) use glob::{glob_matches, glob_matches_ignoring_case};
pub(crate) use words::{quote, quote_if_needed, split_words};
