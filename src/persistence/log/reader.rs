//! Reads the commands of a log file, and tells a torn tail from other damage.
//!
//! This is stricter than the reader of clients' requests: there are no inline commands, and bytes
//! that the end of the file cuts off must be the start of something valid.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use crate::protocol::{ArgList, parse_u64};

/// A sign, twenty digits and the line end.
const MAX_HEADER_BYTES: u64 = 23;
const MAX_ANNOTATION_BYTES: u64 = 1024;

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("the file ends in the middle of a command or transaction")]
    Torn,
    #[error("{0}")]
    Damaged(&'static str),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Commands that have been read.
#[derive(Default)]
pub(super) struct Commands {
    bytes: Vec<u8>,
    args: Vec<Range<usize>>,
    /// For each command, its offset in the file and its part of `args`.
    commands: Vec<(u64, Range<usize>)>,
}

impl Commands {
    pub(super) fn len(&self) -> usize {
        self.commands.len()
    }

    pub(super) fn offset(&self, index: usize) -> u64 {
        self.commands[index].0
    }

    /// There is at least one.
    pub(super) fn args(&self, index: usize) -> ArgList<'_> {
        let args = &self.args[self.commands[index].1.clone()];
        args.iter().map(|arg| &self.bytes[arg.clone()]).collect()
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.args.clear();
        self.commands.clear();
    }
}

pub(super) struct Reader<R> {
    source: R,
    pub(super) offset: u64,
    file_bytes: u64,
    line: Vec<u8>,
}

impl<R: BufRead> Reader<R> {
    /// `source` stands at `offset` in a file of `file_bytes`.
    pub(super) fn new(source: R, offset: u64, file_bytes: u64) -> Self {
        Self { source, offset, file_bytes, line: Vec::new() }
    }

    /// Adds the next command to `commands`. False at the end of the file.
    pub(super) fn read(&mut self, commands: &mut Commands) -> Result<bool, Fault> {
        match self.read_command(commands) {
            Err(Fault::Torn) if self.ends_with_command()? => Err(Fault::Damaged(
                "a length reaches past the end of the file, though whole commands follow",
            )),
            read => read,
        }
    }

    fn read_command(&mut self, commands: &mut Commands) -> Result<bool, Fault> {
        loop {
            match self.source.fill_buf()?.first() {
                None => return Ok(false),
                Some(b'#') => self.skip_annotation()?,
                Some(_) => break,
            }
        }
        let (offset, first) = (self.offset, commands.args.len());
        let count = self.header(b'*', "a command should start here")?;
        if count == 0 {
            return Err(Fault::Damaged("a command has no name"));
        }
        for _ in 0..count {
            let len = self.header(b'$', "an argument does not start with its length")?;
            commands.args.push(self.bulk(len, &mut commands.bytes)?);
        }
        commands.commands.push((offset, first..commands.args.len()));
        Ok(true)
    }

    /// Reads on to the end. A torn value is most unlikely to stop just where a command inside it does.
    fn ends_with_command(&mut self) -> io::Result<bool> {
        let (mut commands, mut is_whole) = (Commands::default(), false);
        loop {
            commands.clear();
            is_whole = match self.read_command(&mut commands) {
                Ok(false) => return Ok(is_whole),
                Err(Fault::Io(error)) => return Err(error),
                read => read.is_ok(),
            };
        }
    }

    fn read_line(&mut self, max_bytes: u64) -> io::Result<()> {
        self.line.clear();
        let len = self.source.by_ref().take(max_bytes).read_until(b'\n', &mut self.line)?;
        self.offset += len as u64;
        Ok(())
    }

    fn skip_annotation(&mut self) -> Result<(), Fault> {
        self.read_line(MAX_ANNOTATION_BYTES)?;
        match self.line.last() {
            Some(b'\n') => Ok(()),
            _ if self.offset == self.file_bytes => Err(Fault::Torn),
            _ => Err(Fault::Damaged("an annotation has no end")),
        }
    }

    fn header(&mut self, sign: u8, otherwise: &'static str) -> Result<u64, Fault> {
        const NOT_A_NUMBER: Fault = Fault::Damaged("a length is not a number");
        self.read_line(MAX_HEADER_BYTES)?;
        let text = match self.line.split_first() {
            None => return Err(Fault::Torn),
            Some((&first, text)) if first == sign => text,
            Some(_) => return Err(Fault::Damaged(otherwise)),
        };
        if let Some(digits) = text.strip_suffix(b"\r\n") {
            return parse_u64(digits).ok_or(NOT_A_NUMBER);
        }
        let could_go_on = text.strip_suffix(b"\r").unwrap_or(text).iter().all(u8::is_ascii_digit);
        Err(if could_go_on && self.offset == self.file_bytes { Fault::Torn } else { NOT_A_NUMBER })
    }

    fn bulk(&mut self, len: u64, bytes: &mut Vec<u8>) -> Result<Range<usize>, Fault> {
        if len.saturating_add(2) > self.file_bytes.saturating_sub(self.offset) {
            return Err(Fault::Torn);
        }
        let arg = bytes.len()..bytes.len() + len as usize;
        bytes.resize(arg.end + 2, 0);
        self.source.read_exact(&mut bytes[arg.start..])?;
        self.offset += len + 2;
        match bytes.ends_with(b"\r\n") {
            true => Ok(arg),
            false => Err(Fault::Damaged("an argument does not end where its length says")),
        }
    }
}
