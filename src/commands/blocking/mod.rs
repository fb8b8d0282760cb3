//! Commands that wait for a key, such as BLPOP.
//!
//! A handler that finds nothing calls [`Context::block_on`], which queues the client on each key
//! while their shards are still locked. A change to such a key marks it *ready*. Whoever made the
//! change then runs the waiters' commands again on their behalf, oldest first.
//!
//! No command starts on a shard with a ready key: it helps to serve the waiters first. So nobody
//! can take an element from under them, though the shards are unlocked in between.
//!
//! Locks are taken in this order: `serving`, shards, a waiter's `sender`, those of the queues.

mod multi_pop;
mod queues;
mod serve;
mod timeout;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::oneshot;

pub(crate) use multi_pop::MultiPop;
pub(crate) use timeout::Timeout;

use super::framework::{Client, ClientFlags, Info, Section, Service, Session, Shared};
use super::prelude::*;
use crate::store::{Hook, Interest, Key, Kind, ShardSet, Store};
use queues::{Place, Queues};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("client|unblock", -3, client_unblock).admin().anytime().usage("<id> [TIMEOUT|ERROR]")
        .doc("5.0.0", "Ends a client's wait for a key, as a timeout or with an error."),
];

pub(crate) const ROLE_CHANGED: CommandError = CommandError::fixed(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

/// What a command waits for.
#[derive(Clone, Copy)]
pub(crate) struct Wait<'a> {
    pub(crate) keys: Args<'a>,
    /// The command runs again when one of the keys changes and holds this type.
    pub(crate) kind: Kind,
    /// It also runs again when a key is removed or takes another type, and so can fail.
    pub(crate) wakes_on_loss: bool,
    pub(crate) timeout: Timeout,
}

impl<'a> Wait<'a> {
    pub(crate) fn new(keys: Args<'a>, kind: Kind, timeout: Timeout) -> Self {
        Self { keys, kind, wakes_on_loss: false, timeout }
    }
}

/// A blocked client, and all that is needed to run its command again.
struct Waiter {
    /// Orders waiters by arrival.
    ticket: u64,
    client: Arc<Client>,
    command: &'static Command,
    args: Vec<Box<[u8]>>,
    shards: ShardSet,
    db: usize,
    places: Vec<Place>,
    kind: Kind,
    wakes_on_loss: bool,
    has_timeout: bool,
    /// Taken by whoever ends the wait. It is locked while the command runs again, so that a timeout
    /// or a disconnect comes wholly before that or wholly after.
    sender: Mutex<Option<oneshot::Sender<Reply>>>,
    _interest: Interest,
}

/// The clients that wait for keys.
pub(crate) struct Blocking {
    queues: Queues,
    by_client: Mutex<BTreeMap<u64, Arc<Waiter>>>,
    last_ticket: AtomicU64,
    /// Held while waiters are served.
    serving: Mutex<()>,
}

/// Ends a wait when the client's connection lets go of it.
struct Registration(Arc<Blocking>, Arc<Waiter>);

impl Drop for Registration {
    fn drop(&mut self) {
        self.0.release(&self.1, |_| ());
    }
}

impl Context<'_, '_> {
    /// Leaves the client waiting, to run this command again with `args` when the wait is rewarded.
    /// The handler must have written no reply. If it calls this again then, the client keeps its
    /// place and its deadline.
    ///
    /// The reply is a null array on a timeout, and at once where nothing may block.
    pub(crate) fn block_on(&mut self, wait: Wait, args: &[impl AsRef<[u8]>]) -> Outcome {
        if !self.may_block() {
            self.reply.null_array();
            return Ok(());
        }
        if self.session.is_retry {
            return Ok(());
        }
        let (store, blocking) = (&self.server.store, &self.server.blocking);
        let (sender, mut receiver) = oneshot::channel();
        let db = self.session.db;
        let place =
            |&key: &&[u8]| Place { shard: store.shard_of(&Key::new(key)), db, key: key.into() };
        let waiter = Arc::new(Waiter {
            ticket: blocking.last_ticket.fetch_add(1, Relaxed) + 1,
            client: self.session.client.clone(),
            command: self.command,
            args: args.iter().map(|arg| arg.as_ref().into()).collect(),
            shards: self.txn.shards(),
            db,
            places: wait.keys.iter().map(place).collect(),
            kind: wait.kind,
            wakes_on_loss: wait.wakes_on_loss,
            has_timeout: wait.timeout.0.is_some(),
            sender: Mutex::new(Some(sender)),
            _interest: store.interest(Hook::Blocking),
        });
        blocking.queues.add(&waiter);
        blocking.by_client.lock().insert(waiter.client.id, waiter.clone());

        let registration = Registration(blocking.clone(), waiter);
        self.suspend(async move {
            let Registration(blocking, waiter) = &registration;
            if let Some(timeout) = wait.timeout.0 {
                if let Ok(reply) = tokio::time::timeout(timeout, &mut receiver).await {
                    return reply.unwrap_or_default();
                }
                blocking.release(waiter, Reply::null_array);
            }
            receiver.await.unwrap_or_default()
        });
        Ok(())
    }
}

impl Blocking {
    /// Starts to observe `store`.
    pub(crate) fn new(store: &Store) -> Arc<Self> {
        let blocking = Arc::new(Self {
            queues: Queues::new(store.shard_count()),
            by_client: Mutex::default(),
            last_ticket: AtomicU64::new(0),
            serving: Mutex::new(()),
        });
        store.observe(Hook::Blocking, blocking.clone());
        blocking
    }

    /// Ends every wait with an error, for a server that becomes a replica. With every shard locked,
    /// no waiter is left to take what the primary sends.
    pub(crate) fn fail_all(&self, session: &Session) {
        let waiters: Vec<_> = self.by_client.lock().values().cloned().collect();
        for waiter in waiters {
            self.fail(&waiter, session, &ROLE_CHANGED);
        }
    }

    fn fail(&self, waiter: &Waiter, session: &Session, error: &CommandError) -> bool {
        self.release(waiter, |reply| {
            session.stats.record_failure(waiter.command, error);
            reply.error(error.text());
        })
    }

    /// Ends a wait with the reply that `write` makes. False if it had ended already.
    fn release(&self, waiter: &Waiter, write: impl FnOnce(&mut Reply)) -> bool {
        self.answer(waiter, |reply| {
            write(reply);
            true
        })
    }

    /// Lets `attempt` write a reply, if the client still waits, and ends the wait if it says so.
    fn answer(&self, waiter: &Waiter, attempt: impl FnOnce(&mut Reply) -> bool) -> bool {
        let mut reply = Reply::new(waiter.client.protocol());
        let mut slot = waiter.sender.lock();
        let Some(sender) = slot.take_if(|_| attempt(&mut reply)) else { return false };
        self.queues.remove(waiter);
        self.by_client.lock().remove(&waiter.client.id);
        waiter.client.set_flags(ClientFlags::BLOCKED, false);
        // A client that has gone needs no reply.
        let _ = sender.send(reply);
        true
    }
}

impl Service for Blocking {
    /// Serves the keys that no command made ready: those that expired.
    fn tick(&self, server: &Arc<Shared>) {
        if self.queues.any_ready(ShardSet::ALL) {
            self.serve(server, &Session::internal(server), ShardSet::ALL);
        }
    }

    fn info(&self, _server: &Shared, section: Section, info: &mut Info) {
        if section == Section::Clients {
            let timed = self.by_client.lock().values().filter(|waiter| waiter.has_timeout).count();
            let (keys, keys_waking_on_loss) = self.queues.count_keys();
            info.field("clients_in_timeout_table", timed);
            info.field("total_blocking_keys", keys);
            info.field("total_blocking_keys_on_nokey", keys_waking_on_loss);
        }
    }
}

fn client_unblock(ctx: &mut Context, args: Args) -> Outcome {
    const ERROR: CommandError =
        CommandError::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK");
    let with_error = match args[3..] {
        [] => false,
        [reason] if reason.is("TIMEOUT") => false,
        [reason] if reason.is("ERROR") => true,
        [_] => return Err(CommandError::err("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
        _ => return Err(CommandError::SYNTAX),
    };
    let (id, blocking) = (args[2].to_i64()? as u64, &ctx.server.blocking);
    let waiter = blocking.by_client.lock().get(&id).cloned();
    ctx.reply.integer(waiter.is_some_and(|waiter| match with_error {
        true => blocking.fail(&waiter, ctx.session, &ERROR),
        false => blocking.release(&waiter, Reply::null_array),
    }));
    Ok(())
}
