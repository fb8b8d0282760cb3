//! The sections of INFO, the fields of one, and figures for `/metrics`.

use std::fmt::Display;

use metrics::{counter, describe_counter, describe_gauge, gauge};

/// In the order that INFO shows them. A variant's name is the section's title.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Section {
    Server,
    Clients,
    Memory,
    Persistence,
    Stats,
    Replication,
    #[expect(clippy::upper_case_acronyms, reason = "the title that clients look for")]
    CPU,
    Modules,
    Commandstats,
    Errorstats,
    Latencystats,
    Cluster,
    Keyspace,
}

/// The fields of a section.
#[derive(Default)]
pub(crate) struct Info(Vec<(String, String)>);

impl Info {
    /// Adds a field, or replaces the one of that name.
    pub(crate) fn field(&mut self, name: impl Into<String>, value: impl Display) {
        let (name, value) = (name.into(), value.to_string());
        match self.0.iter_mut().find(|(known, _)| *known == name) {
            Some((_, old)) => *old = value,
            None => self.0.push((name, value)),
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// Adds `name` in bytes, and `name_human` with a unit.
    pub(crate) fn bytes(&mut self, name: &str, bytes: usize) {
        let power = (bytes.max(1).ilog2() / 10).min(5);
        let scaled = bytes as f64 / (1u64 << (10 * power)) as f64;
        let unit = ["B", "K", "M", "G", "T", "P"][power as usize];
        let decimals = if power == 0 { 0 } else { 2 };
        self.field(name, bytes);
        self.field(format!("{name}_human"), format_args!("{scaled:.decimals$}{unit}"));
    }

    /// Appends one line a field.
    pub(crate) fn write_to(&self, text: &mut String) {
        for (name, value) in &self.0 {
            *text += &format!("{name}:{value}").replace(['\r', '\n'], " ");
            *text += "\r\n";
        }
    }
}

pub(crate) fn set_gauge(name: &'static str, help: &'static str, value: f64) {
    describe_gauge!(name, help);
    gauge!(name).set(value);
}

pub(crate) fn set_counter(name: &'static str, help: &'static str, value: u64) {
    describe_counter!(name, help);
    counter!(name).absolute(value);
}
