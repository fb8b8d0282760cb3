//! The commands that a client has queued since MULTI.

use super::{Command, CommandError, Flags, Outcome};
use crate::protocol::{ArgList, Args};

/// An open transaction.
pub(crate) struct Transaction {
    /// Each command, with the number of its arguments.
    commands: Vec<(&'static Command, usize)>,
    arg_lengths: Vec<usize>,
    arg_bytes: Vec<u8>,
    flags: Flags,
    is_doomed: bool,
}

impl Transaction {
    pub(crate) fn new() -> Self {
        Self {
            commands: Vec::new(),
            arg_lengths: Vec::new(),
            arg_bytes: Vec::new(),
            flags: Flags::ANYTIME,
            is_doomed: false,
        }
    }

    /// Whether `command` waits for EXEC, as nearly all do.
    pub(super) fn defers(command: &Command) -> bool {
        !matches!(command.name, "exec" | "discard" | "quit" | "reset")
    }

    /// Queues a request that has these `flags`, unless the queue would outgrow `limit_bytes`.
    pub(super) fn push(
        &mut self,
        command: &'static Command,
        args: Args,
        flags: Flags,
        limit_bytes: usize,
    ) -> Outcome {
        if self.is_doomed {
            return Ok(());
        }
        let added_bytes: usize = args.iter().map(|arg| arg.len() + size_of::<usize>()).sum();
        if self.bytes() + added_bytes > limit_bytes {
            return Err(CommandError::err("the transaction exceeds client-query-buffer-limit"));
        }
        self.commands.push((command, args.len()));
        self.arg_lengths.extend(args.iter().map(|arg| arg.len()));
        args.iter().for_each(|arg| self.arg_bytes.extend_from_slice(arg));
        self.flags =
            (self.flags & flags & Flags::ANYTIME) | ((self.flags | flags) & Flags::EFFECTS);
        Ok(())
    }

    /// Makes EXEC fail, and frees the queue.
    pub(super) fn doom(&mut self) {
        *self = Self { is_doomed: true, ..Self::new() };
    }

    pub(crate) fn is_doomed(&self) -> bool {
        self.is_doomed
    }

    /// The flags of the whole: each effect that any command has, and each leave that all have.
    pub(crate) fn flags(&self) -> Flags {
        self.flags
    }

    pub(crate) fn len(&self) -> usize {
        self.commands.len()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.commands[..]) + size_of_val(&self.arg_lengths[..]) + self.arg_bytes.len()
    }

    pub(crate) fn requests(&self) -> impl Iterator<Item = (&'static Command, ArgList<'_>)> {
        let (mut lengths, mut bytes) = (self.arg_lengths.iter(), &self.arg_bytes[..]);
        self.commands.iter().map(move |&(command, arg_count)| {
            let args = lengths.by_ref().take(arg_count);
            (command, args.filter_map(|&length| bytes.split_off(..length)).collect())
        })
    }
}
