//! The list of a log's files, in Redis 7's format: `file NAME seq NUMBER type b|h|i` on each line.

use std::fmt;

use crate::protocol::parse_u64;
use crate::text::{quote_if_needed, split_words};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) name: String,
    pub(super) sequence: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Manifest {
    pub(super) base: Option<Entry>,
    /// Files that a rewrite by Redis replaced, and that it had yet to remove.
    pub(super) history: Vec<Entry>,
    pub(super) increments: Vec<Entry>,
}

impl Manifest {
    /// The error starts with the offset of the line at fault.
    pub(super) fn parse(text: &[u8]) -> Result<Self, String> {
        let (mut manifest, mut offset) = (Self::default(), 0);
        for line in text.split_inclusive(|&byte| byte == b'\n') {
            manifest.add_line(line).map_err(|cause| format!("at offset {offset}: {cause}"))?;
            offset += line.len();
        }
        if manifest.is_empty() {
            return Err("at offset 0: it lists no file".into());
        }
        Ok(manifest)
    }

    fn add_line(&mut self, line: &[u8]) -> Result<(), &'static str> {
        if line.starts_with(b"#") {
            return Ok(());
        }
        let words = split_words(line.strip_suffix(b"\n").ok_or("the line has no end")?);
        let words = words.ok_or("a quote is not closed")?;
        let (pairs, []) = words.as_chunks() else { return Err("a field has no value") };
        let field = |name: &str| {
            let pair = pairs.iter().find(|[key, _]| key.eq_ignore_ascii_case(name.as_bytes()));
            pair.map(|[_, value]| value.as_slice()).ok_or("a line needs a file, a seq and a type")
        };
        let name = str::from_utf8(field("file")?).or(Err("the file's name is not UTF-8"))?;
        if matches!(name, "" | "." | "..") || name.contains(['/', '\\']) {
            return Err("the file's name is a path");
        }
        if self.files().any(|entry| entry.name == name) {
            return Err("the file is listed twice");
        }
        let sequence = parse_u64(field("seq")?).filter(|&number| number < i64::MAX as u64);
        let entry = Entry { name: name.into(), sequence: sequence.ok_or("seq is not a number")? };
        match field("type")? {
            b"b" if self.base.is_some() => return Err("there is a second base file"),
            b"b" => self.base = Some(entry),
            b"h" => self.history.push(entry),
            b"i" if self.increments.last().is_some_and(|last| last.sequence >= entry.sequence) => {
                return Err("the incremental files are out of order");
            }
            b"i" => self.increments.push(entry),
            _ => return Err("the type of file is unknown"),
        }
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.files().next().is_none()
    }

    /// The files that hold the data, in the order they are loaded.
    pub(super) fn files(&self) -> impl Iterator<Item = &Entry> {
        self.base.iter().chain(&self.increments)
    }

    pub(super) fn next_base(&self, stem: &str) -> Entry {
        self.entry_after(self.base.as_ref(), stem, "base.rdb")
    }

    pub(super) fn next_increment(&self, stem: &str) -> Entry {
        self.entry_after(self.increments.last(), stem, "incr.aof")
    }

    /// Passes over a name in use, which a manifest that was edited can have under any number.
    fn entry_after(&self, last: Option<&Entry>, stem: &str, suffix: &str) -> Entry {
        (last.map_or(1, |last| last.sequence + 1)..)
            .map(|sequence| Entry { name: format!("{stem}.{sequence}.{suffix}"), sequence })
            .find(|new| self.files().all(|entry| entry.name != new.name))
            .expect("there are more numbers than files")
    }
}

impl fmt::Display for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kinds = [('b', self.base.as_slice()), ('h', &self.history), ('i', &self.increments)];
        for (kind, entries) in kinds {
            for Entry { name, sequence } in entries {
                writeln!(f, "file {} seq {sequence} type {kind}", quote_if_needed(name))?;
            }
        }
        Ok(())
    }
}
