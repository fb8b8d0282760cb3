//! What a script or function declares about itself, and the `#!` line that may say so.

use crate::commands::prelude::*;
use crate::text::split_words;

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(super) struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        /// This and the next mean nothing outside a cluster.
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

/// The flags of a command that runs a script, before the script is known.
pub(super) const RUNS_SCRIPT: Flags =
    Flags::NOSCRIPT.union(Flags::STALE).union(Flags::SKIP_MONITOR).union(Flags::NO_MANDATORY_KEYS);

impl ScriptFlags {
    pub(super) fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_lowercase().replace('_', "-"))
    }

    pub(super) fn named(name: &[u8]) -> Option<Self> {
        Self::all().iter().find(|flag| flag.names().any(|own| own.as_bytes() == name))
    }

    /// The flags of a request that runs such a script, given those of its row.
    pub(super) fn refine(self, row: Flags) -> Flags {
        let mut flags = row - Flags::EFFECTS;
        flags.set(Flags::WRITE, !self.contains(Self::NO_WRITES));
        flags.set(Flags::DENYOOM, !self.intersects(Self::NO_WRITES | Self::ALLOW_OOM));
        flags.set(Flags::STALE, self.contains(Self::ALLOW_STALE));
        flags
    }

    /// Reads the `#!` line of a script for EVAL, if it has one, and gives the code after it.
    pub(super) fn of_script(source: &[u8]) -> Result<(Option<Self>, &[u8]), CommandError> {
        if !source.starts_with(b"#!") {
            return Ok((None, source));
        }
        let shebang =
            Shebang::parse(source).ok_or(CommandError::fixed("ERR Invalid script shebang"))?;
        let refusal =
            |problem, word: &[u8]| CommandError::err(format_args!("{problem}: {}", word.shown()));
        if !shebang.engine.is("lua") {
            let word = [b"#!", &shebang.engine[..]].concat();
            return Err(refusal("Unexpected engine in script shebang", &word));
        }
        let mut flags = Self::empty();
        for option in &shebang.options {
            let names = option.strip_prefix(b"flags=");
            let names = names.ok_or_else(|| refusal("Unknown lua shebang option", option))?;
            for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
                flags |= Self::named(name)
                    .ok_or_else(|| refusal("Unexpected flag in script shebang", name))?;
            }
        }
        Ok((Some(flags), shebang.code))
    }
}

pub(super) struct Shebang<'a> {
    pub(super) engine: Vec<u8>,
    pub(super) options: Vec<Vec<u8>>,
    /// Starts with the line break, so that line numbers stay right.
    pub(super) code: &'a [u8],
}

impl<'a> Shebang<'a> {
    pub(super) fn parse(source: &'a [u8]) -> Option<Self> {
        const MAX_LINE_BYTES: usize = 64 * 1024;
        let (line, code) =
            source.split_at(memchr::memchr(b'\n', source).filter(|&len| len <= MAX_LINE_BYTES)?);
        let mut words = split_words(line)?.into_iter();
        let engine = words.next()?.strip_prefix(b"#!")?.to_vec();
        Some(Self { engine, options: words.collect(), code })
    }
}
