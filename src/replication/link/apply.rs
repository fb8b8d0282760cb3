//! Applies a primary's stream, and passes its bytes on to this server's own replicas.

use std::convert::Infallible;
use std::io;
use std::ops::Range;
use std::time::Duration;

use smallvec::SmallVec;

use super::connection::Connection;
use super::receipts::Receipts;
use super::{Failure, Follower};
use crate::commands::framework::{
    BATCH_REQUESTS, Session, Targets, call_together, cannot_apply, resolve_recorded, write_delay,
};
use crate::commands::prelude::*;
use crate::protocol::{ArgList, Limits, RequestReader};
use crate::replication::HEARTBEAT;
use crate::replication::state::Damage;
use crate::store::{Intent, Key, ShardSet, Txn};

/// What the primary has accepted is not refused here for its size.
const PRIMARY_LIMITS: Limits = Limits { max_bulk_bytes: usize::MAX / 2, authenticated: true };
const KEPT_BYTES: usize = 256 << 10;
const SCRIPT_POLL: Duration = Duration::from_millis(10);

pub(super) fn follow_stream(
    follower: Follower,
    mut connection: Connection,
    mut session: Session,
) -> Result<Infallible, Failure> {
    session.propagates_to = Targets::LOG;
    let offset = follower.state()?.offset();
    let mut applier =
        Applier { follower, session, reply: Reply::default(), offset, is_asked: true };
    let (mut inbox, mut receipts) = (Inbox::default(), Receipts::default());
    loop {
        let (propagation, is_asked) = (&follower.server.propagation, applier.is_asked);
        receipts.send_if_due(&mut connection, propagation, applier.offset, is_asked)?;
        applier.is_asked = false;

        let bytes = connection.receive_within(receipts.patience(&connection))?;
        let len = bytes.len();
        inbox.receive(bytes);
        connection.consume(len);
        let log_position = applier.session.log_position;
        while inbox.fill_batch()? {
            applier.prefetch(&inbox);
            inbox.units.iter().try_for_each(|unit| applier.apply(&inbox, unit))?;
            inbox.consume_batch();
        }
        if applier.session.log_position != log_position {
            applier.await_log()?;
        }
        applier.session.publish();
        applier.reply.buffer().shrink_to(KEPT_BYTES);
    }
}

/// What is applied all or not at all: a request, or a transaction.
struct Unit {
    /// Its places in the queue, without MULTI and EXEC.
    requests: Range<usize>,
    bytes: Range<usize>,
}

/// Cuts the stream into units, and keeps the bytes of each as they came.
#[derive(Default)]
struct Inbox {
    requests: RequestReader,
    bytes: Vec<u8>,
    /// Where in `bytes` the last whole unit ends.
    bytes_in_units: usize,
    requests_in_units: usize,
    is_in_transaction: bool,
    units: Vec<Unit>,
}

impl Inbox {
    fn receive(&mut self, bytes: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.bytes_in_units));
        if self.bytes.capacity() > KEPT_BYTES.max(4 * self.bytes.len()) {
            self.bytes.shrink_to(KEPT_BYTES);
        }
        self.bytes.extend_from_slice(bytes);
        self.requests.buffer().extend_from_slice(bytes);
    }

    /// Says whether there are any whole units.
    fn fill_batch(&mut self) -> Result<bool, Failure> {
        while self.units.len() < BATCH_REQUESTS {
            let index = self.requests.queued();
            match self.requests.parse(PRIMARY_LIMITS, index + 1) {
                Ok(()) if self.requests.queued() > index => {}
                Err(error) if self.units.is_empty() => {
                    return Err(Failure::Damaged(Damage::Stuck, error.to_string()));
                }
                _ => break,
            }
            let name = self.requests.request(index)[0];
            let (opens, closes) = (name.is("MULTI"), self.is_in_transaction && name.is("EXEC"));
            self.is_in_transaction = (self.is_in_transaction || opens) && !closes;
            if self.is_in_transaction {
                continue;
            }
            let requests =
                if closes { self.requests_in_units + 1..index } else { index..index + 1 };
            let bytes = self.bytes_in_units..self.bytes.len() - self.requests.unparsed().len();
            (self.requests_in_units, self.bytes_in_units) = (index + 1, bytes.end);
            self.units.push(Unit { requests, bytes });
            if closes {
                // A transaction may be huge, so it is applied and freed before more is parsed.
                break;
            }
        }
        Ok(!self.units.is_empty())
    }

    fn consume_batch(&mut self) {
        self.requests.consume(std::mem::take(&mut self.requests_in_units));
        self.units.clear();
    }
}

type Step<'a> = (&'static Command, ArgList<'a>);

struct Applier<'a> {
    follower: Follower<'a>,
    session: Session,
    reply: Reply,
    offset: u64,
    /// Whether the primary waits for an acknowledgement.
    is_asked: bool,
}

impl<'a> Applier<'a> {
    /// Nearly every write names its key first.
    fn prefetch(&self, inbox: &Inbox) {
        let store = &self.follower.server.store;
        let requests = 0..inbox.requests_in_units.min(BATCH_REQUESTS);
        let keys: SmallVec<[Key; BATCH_REQUESTS]> = requests
            .filter_map(|index| Some(Key::new(inbox.requests.request(index).get(1)?)))
            .collect();
        store.prefetch(self.session.db, &keys, Intent::Write);
    }

    fn apply(&mut self, inbox: &Inbox, unit: &Unit) -> Result<(), Failure> {
        let server = self.follower.server;
        let mut steps = SmallVec::<[Step; 1]>::new();
        for mut args in unit.requests.clone().map(|index| inbox.requests.request(index)) {
            if args[0].is("REPLCONF") {
                self.is_asked |= args.get(1).is_some_and(|option| option.is("GETACK"));
            } else if !args[0].is("PING") {
                let command = resolve_recorded(&mut args)
                    .map_err(|error| failure(Damage::Stuck, &args, error))?;
                steps.push((command, args));
            }
        }

        let mut txn = self.lock(&steps)?;
        self.follower.link.check_wanted()?;
        txn.ignore_deadlines();
        self.reply.buffer().clear();
        let outcome = call_together(server, &mut self.session, &mut txn, &mut self.reply, &steps);
        let mut state = self.follower.state()?;
        if let Err((index, error)) = outcome {
            // At once, or a snapshot could pass this data off as that of an offset.
            state.forget_stream(server);
            let damage = if txn.changes() > 0 { Damage::Incomplete } else { Damage::Stuck };
            state.damage = Some(damage);
            state.publish_standing(server);
            if damage == Damage::Incomplete {
                self.follower.abandon_log();
            }
            return Err(failure(damage, &steps[index].1, error.text()));
        }
        state.append(&inbox.bytes[unit.bytes.clone()]);
        (state.db, self.offset) = (Some(self.session.db), state.offset());
        let shards = txn.shards();
        drop((state, txn));
        server.blocking.serve(server, &self.session, shards);
        Ok(())
    }

    /// Keeps the stream from running ahead of a slow disk. A log that fails does not stop it.
    fn await_log(&self) -> io::Result<()> {
        let log = self.follower.server.propagation.log.get();
        if let Some(mut hold) = log.and_then(|log| log.hold_replies(self.session.log_position)) {
            while self.follower.wait(HEARTBEAT, &mut hold)?.is_none() {}
        }
        Ok(())
    }

    fn lock(&self, steps: &[Step]) -> io::Result<Txn<'a>> {
        let (follower, server, session) = (self.follower, self.follower.server, &self.session);
        let shards = steps.iter().fold(ShardSet::NONE, |all, (command, args)| {
            all | command.shards_needed(server, session, args)
        });
        loop {
            let mut txn = Txn::new(&server.store, server.store.now_ms());
            if !server.blocking.try_lock(server, session, &mut txn, shards) {
                follower.pause(SCRIPT_POLL)?;
                continue;
            }
            let mut delays = steps.iter().filter_map(|(command, args)| {
                write_delay(server, session, &mut txn, command, args)
            });
            let Some(delay) = delays.next() else { return Ok(txn) };
            drop(txn);
            follower.wait(HEARTBEAT, delay)?;
        }
    }
}

fn failure(damage: Damage, args: Args, cause: &str) -> Failure {
    Failure::Damaged(damage, cannot_apply(args, cause))
}
