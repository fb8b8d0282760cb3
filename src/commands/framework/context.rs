//! What a handler works with.

use std::sync::Arc;

use super::{
    Arg, BoxFuture, Client, ClientFlags, Command, CommandError, Interrupt, Outcome, Session,
    Shared, Stream, Targets, call,
};
use crate::config::Settings;
use crate::protocol::{Args, Protocol, Reply};
use crate::store::{Db, Txn};

/// One call of one command. The fields can be borrowed apart.
pub(crate) struct Context<'a, 'store> {
    pub(crate) server: &'a Arc<Shared>,
    pub(crate) session: &'a mut Session,
    /// The shards that the command's row asks for, locked.
    pub(crate) txn: &'a mut Txn<'store>,
    pub(crate) reply: &'a mut Reply,
    pub(crate) command: &'static Command,
    /// Whether the request itself is propagated, if it changes data.
    pub(super) propagates_verbatim: bool,
}

impl<'store> Context<'_, 'store> {
    /// The client's selected database.
    #[inline]
    pub(crate) fn db(&mut self) -> &mut Db<'store> {
        self.txn.db(self.session.db)
    }

    /// The database and the reply together, to write a value straight from one to the other.
    #[inline]
    pub(crate) fn split(&mut self) -> (&mut Db<'store>, &mut Reply) {
        (self.txn.db(self.session.db), self.reply)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.session.settings
    }

    /// Unix time in milliseconds. It stands still for a whole command, transaction or script.
    pub(crate) fn now_ms(&self) -> u64 {
        self.txn.now_ms()
    }

    /// Replies `OK`: the last line of many handlers.
    #[inline]
    pub(crate) fn ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    /// The error for a number of arguments that the row's arity cannot rule out.
    pub(crate) fn arity_error(&self) -> CommandError {
        CommandError::arity(self.command.name)
    }

    /// Reads the index of a database that exists.
    pub(crate) fn db_index(&self, arg: &[u8]) -> Result<usize, CommandError> {
        let index = usize::try_from(arg.to_i64_in(i32::MIN.into()..=i32::MAX.into())?).ok();
        index.filter(|&index| index < self.settings().databases).ok_or(CommandError::NO_SUCH_DB)
    }

    pub(crate) fn set_protocol(&mut self, protocol: Protocol) {
        self.reply.set_protocol(protocol);
        self.session.client.set_protocol(protocol);
    }

    /// Whether anything listens to effects. Ask before building costly ones.
    #[inline]
    pub(crate) fn is_propagating(&self) -> bool {
        self.server.propagation.listening().intersects(self.session.propagates_to)
    }

    /// Sends `args` to the log and replicas in place of the request. Call it again to send more.
    #[inline]
    pub(crate) fn propagate_as(&mut self, args: &[impl AsRef<[u8]>]) {
        self.propagate_nothing();
        self.propagate_also(args);
    }

    /// Sends `args` to the log and replicas, before the request itself.
    #[inline]
    pub(crate) fn propagate_also(&mut self, args: &[impl AsRef<[u8]>]) {
        let targets = self.server.propagation.listening() & self.session.propagates_to;
        if !targets.is_empty() {
            self.session.effects.push(self.session.db, targets, args);
        }
    }

    /// Sends `args` to replicas but not to the log: for what changes no data.
    pub(crate) fn propagate_to_replicas(&mut self, args: Args) {
        let targets = self.server.propagation.listening() & self.session.propagates_to;
        if targets.contains(Targets::REPLICAS) {
            self.session.effects.push(self.session.db, Targets::REPLICAS, args);
        }
    }

    /// Keeps the request from the log and replicas, even if it changes data.
    #[inline]
    pub(crate) fn propagate_nothing(&mut self) {
        self.propagates_verbatim = false;
    }

    /// Runs another command inside this one, as EXEC and scripts do. Its shards must be locked.
    /// Its reply or error goes to `self.reply`, and its effects stand in for this command's.
    pub(crate) fn call(&mut self, command: &'static Command, args: Args) -> Outcome {
        self.propagate_nothing();
        call(self.server, self.session, self.txn, self.reply, command, args)
    }

    /// False inside EXEC and scripts, and for a session without a connection.
    pub(crate) fn may_block(&self) -> bool {
        self.session.call_depth == 1 && self.session.client.peer.is_some()
    }

    /// Leaves the reply to `future`, which runs once the shards are unlocked. The client's later
    /// requests wait for it. It is dropped as soon as the client disconnects or is killed.
    pub(crate) fn suspend(&mut self, future: impl Future<Output = Reply> + Send + 'static) {
        assert!(self.may_block(), "{} cannot block here", self.command.name);
        self.session.interrupt = Some(Interrupt::Suspend(Box::pin(future)));
    }

    /// Closes the connection once the replies so far are sent.
    pub(crate) fn close_after_reply(&mut self) {
        self.session.client.set_flags(ClientFlags::CLOSING, true);
        self.session.interrupt = Some(Interrupt::Close);
    }

    /// Closes a client's connection: at once, or if it is this one, after the reply.
    pub(crate) fn disconnect(&mut self, client: &Client) {
        if client.id == self.session.client.id { self.close_after_reply() } else { client.kill() }
    }

    /// Hands the connection to `serve` once the replies so far are sent, with the bytes received
    /// but not yet parsed. The client stays listed, and can be killed, until the future ends.
    pub(crate) fn take_over(
        &mut self,
        serve: impl FnOnce(Box<dyn Stream>, Vec<u8>) -> BoxFuture<()> + Send + 'static,
    ) {
        assert!(self.may_block(), "{} cannot take the connection here", self.command.name);
        self.session.interrupt = Some(Interrupt::TakeOver(Box::new(serve)));
    }
}
