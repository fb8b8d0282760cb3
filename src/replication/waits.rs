//! WAIT and WAITAOF: counting the copies of a client's writes.

use std::sync::Arc;
use std::time::Duration;

use super::Replication;
use super::replicas::Acknowledgement;
use crate::commands::blocking::ROLE_CHANGED;
use crate::commands::framework::Propagation;
use crate::commands::prelude::*;
use crate::commands::replication::Copies;
use crate::persistence::log::AppendLog;

struct Wait {
    replication: Arc<Replication>,
    propagation: Arc<Propagation>,
    wanted: Copies,
    /// Where the client's last write ends, in the stream and in the log.
    offset: u64,
    log_position: u64,
}

pub(super) fn await_copies(
    replication: Arc<Replication>,
    ctx: &mut Context,
    wanted: Copies,
    timeout: Option<Duration>,
) {
    // The session may be older than the stream, which a full sync can set back.
    let offset = ctx.session.replication_offset.min(replication.state.lock().offset());
    let log = ctx.server.service::<AppendLog>();
    let log_position = log.map_or(u64::MAX, |log| log.position_covering(ctx.session.log_position));
    let propagation = ctx.server.propagation.clone();
    let wait = Wait { replication, propagation, wanted, offset, log_position };
    if wait.is_over() || !ctx.may_block() {
        return wait.reply(ctx.reply);
    }
    wait.replication.state.lock().ask_for_acknowledgements();
    let mut reply = Reply::new(ctx.reply.protocol());
    ctx.suspend(async move {
        match timeout {
            Some(timeout) => _ = tokio::time::timeout(timeout, wait.end()).await,
            None => wait.end().await,
        }
        wait.reply(&mut reply);
        reply
    });
}

impl Wait {
    async fn end(&self) {
        let mut log_synced = self.propagation.log_synced.subscribe();
        loop {
            let acknowledged = self.replication.acknowledged.notified();
            if self.is_over() {
                return;
            }
            tokio::select! {
                () = acknowledged => {}
                _ = log_synced.changed() => {}
            }
        }
    }

    fn is_over(&self) -> bool {
        let (locally, replicas) = match self.wanted {
            Copies::Applied { replicas } => (false, replicas),
            Copies::OnDisk { locally, replicas } => (locally, replicas),
        };
        self.count_replicas()
            .is_none_or(|count| count as i64 >= replicas && (!locally || self.is_on_disk()))
    }

    fn is_on_disk(&self) -> bool {
        self.propagation.is_logging() && *self.propagation.log_synced.borrow() >= self.log_position
    }

    /// `None` once this server is a replica itself.
    fn count_replicas(&self) -> Option<usize> {
        let reach = |acknowledged: Acknowledgement| match self.wanted {
            Copies::Applied { .. } => Some(acknowledged.offset),
            Copies::OnDisk { .. } => acknowledged.synced_offset,
        };
        let state = self.replication.state.lock();
        let reaches = state.online_replicas().filter_map(|replica| reach(replica.acknowledged?));
        state.upstream.is_none().then(|| reaches.filter(|&reach| reach >= self.offset).count())
    }

    fn reply(&self, reply: &mut Reply) {
        let Some(replicas) = self.count_replicas() else {
            return reply.error(ROLE_CHANGED.text());
        };
        if let Copies::OnDisk { .. } = self.wanted {
            reply.array(2);
            reply.integer(self.is_on_disk());
        }
        reply.integer(replicas);
    }
}
