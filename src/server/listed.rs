//! A client's place in the server's list, from its admission until its connection ends.

use std::sync::Arc;

use crate::commands::framework::{ClientFlags, Counter, Session, Shared};

/// A client's session, for as long as it is listed. Dropping it releases all that it holds.
pub(super) struct Listed {
    pub(super) server: Arc<Shared>,
    pub(super) session: Session,
}

impl Drop for Listed {
    fn drop(&mut self) {
        self.session.interrupt = None;
        let client = &self.session.client;
        if client.flags().contains(ClientFlags::OVERFLOWED) {
            self.session.stats.add(Counter::OutputBufferDisconnections, 1);
            tracing::warn!("Closing client {}: it is over client-output-buffer-limit", client.id);
        }
        self.session.reset(&self.server);
        self.session.client.wake_with(None);
        self.server.clients.remove(self.session.client.id);
    }
}
