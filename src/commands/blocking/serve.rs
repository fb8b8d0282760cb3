//! Runs waiters' commands again when their keys are ready.

use std::sync::Arc;

use smallvec::SmallVec;

use super::queues::Place;
use super::{Blocking, Waiter};
use crate::commands::framework::{Caller, Session, Shared, authorize, call, reject};
use crate::store::{ShardSet, Txn};

impl Blocking {
    /// Locks shards for a command, once every client that waited for their keys has been served.
    /// Gives up while a script overruns.
    #[inline(always)]
    #[must_use]
    pub(crate) fn try_lock(
        &self,
        server: &Arc<Shared>,
        session: &Session,
        txn: &mut Txn,
        shards: ShardSet,
    ) -> bool {
        while txn.try_lock(shards) {
            if !self.queues.any_ready(shards) {
                return true;
            }
            txn.unlock();
            self.serve(server, session, shards);
        }
        false
    }

    /// Serves the waiters, if a key of `shards` is ready. For the end of each outermost command,
    /// once its shards are unlocked.
    #[inline]
    pub(crate) fn serve(&self, server: &Arc<Shared>, session: &Session, shards: ShardSet) {
        if self.queues.any_ready(shards) {
            self.serve_all(server, session);
        }
    }

    #[inline(never)]
    fn serve_all(&self, server: &Arc<Shared>, session: &Session) {
        let _serving = self.serving.lock();
        while !server.store.is_stalled()
            && let Some(place) = self.queues.next_ready()
        {
            self.serve_key(server, session, &place);
        }
    }

    fn serve_key(&self, server: &Arc<Shared>, session: &Session, place: &Place) {
        let mut ticket = 0;
        while let Some(waiter) = self.queues.next_waiter(place, ticket) {
            ticket = waiter.ticket;
            let mut txn = Txn::new(&server.store, server.store.now_ms());
            if !txn.try_lock(waiter.shards) {
                return self.queues.put_back(place);
            }
            let kind = txn.db(place.db).peek(&place.key).map(|item| item.value.kind());
            if kind == Some(waiter.kind) || waiter.wakes_on_loss {
                self.retry(server, session, &mut txn, &waiter);
            } else if kind.is_none() && !self.queues.any_wakes_on_loss(place) {
                return;
            }
        }
    }

    /// Runs a waiter's command as its own client, counting in the statistics of `host`'s thread.
    fn retry(&self, server: &Arc<Shared>, host: &Session, txn: &mut Txn, waiter: &Waiter) {
        if waiter.client.is_killed() {
            return;
        }
        let mut session = Session::new(server, waiter.client.clone(), host.stats.clone());
        (session.db, session.is_retry) = (waiter.db, true);
        let args: SmallVec<[&[u8]; 8]> = waiter.args.iter().map(|arg| &**arg).collect();
        self.answer(waiter, |reply| {
            match authorize(server, &mut session, waiter.command, &args, Caller::Blocked) {
                // An error is in the reply already. A command that still waits writes nothing.
                Ok(()) => drop(call(server, &mut session, txn, reply, waiter.command, &args)),
                Err(error) => reject(&mut session, reply, Some(waiter.command), &error),
            }
            !reply.as_bytes().is_empty()
        });
    }
}
