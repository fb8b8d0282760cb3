//! Commands that inspect and steer the server and its clients.

pub(super) mod absent;
pub(super) mod client;
pub(super) mod client_list;
pub(super) mod command;
pub(super) mod config;
pub(super) mod info;
pub(super) mod lolwut;
pub(super) mod memory;
pub(super) mod process;
mod system;
