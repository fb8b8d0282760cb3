//! Settings: one table that serves flags, the configuration file, CONFIG and `--help`.

mod address;
mod environment;
mod file;
mod flags;
mod foreign;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod kinds;
mod live;
mod load;
mod memory;
mod notifications;
mod output_limits;
mod rewrite;
mod saving;
mod setting;
mod table;
#[cfg(test)]
mod tests;
mod tls;

pub(crate) use address::Address;
pub(crate) use file::{read_text, replace_text};
pub(crate) use flags::help_or_version;
pub(crate) use live::{LiveSettings, SettingsView};
pub(crate) use load::Directive;
pub use load::{Config, ConfigError};
pub(crate) use memory::{MemoryPolicy, Victims};
pub(crate) use notifications::Notify;
pub(crate) use rewrite::rewrite;
pub(crate) use saving::{Fsync, SaveRule};
pub(crate) use setting::{Setting, Traits};
pub(crate) use table::{LogFormat, Permission, SETTINGS, Settings};
pub(crate) use tls::{ClientAuth, PemPath};
