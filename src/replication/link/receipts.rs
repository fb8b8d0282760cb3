//! When and what a replica acknowledges.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use super::connection::Connection;
use crate::commands::framework::Propagation;
use crate::replication::HEARTBEAT;

/// How often the log is looked at while a primary may be waiting for it.
const LOG_POLL: Duration = Duration::from_millis(5);
/// While the log is not synced, only so many offsets are remembered.
const MAX_UNSYNCED: usize = 1024;

#[derive(Default)]
pub(super) struct Receipts {
    /// Offsets that were acknowledged, each after the log's position at the time.
    unsynced: VecDeque<(u64, u64)>,
    synced_offset: Option<u64>,
}

impl Receipts {
    /// Acknowledges `offset` if `is_asked`, if a heartbeat is due, or if more has reached the disk.
    pub(super) fn send_if_due(
        &mut self,
        connection: &mut Connection,
        propagation: &Propagation,
        offset: u64,
        is_asked: bool,
    ) -> io::Result<()> {
        let is_due = is_asked || connection.since_last_sent() >= HEARTBEAT;
        let synced_before = self.synced_offset;
        match propagation.log.get().filter(|_| propagation.is_logging()) {
            Some(log) => {
                if is_due {
                    self.unsynced.truncate(MAX_UNSYNCED - 1);
                    self.unsynced.push_back((log.position(), offset));
                }
                let synced = *propagation.log_synced.borrow();
                while let Some((_, offset)) = self.unsynced.pop_front_if(|(at, _)| *at <= synced) {
                    self.synced_offset = Some(offset);
                }
            }
            None => *self = Self::default(),
        }
        if !is_due && self.synced_offset == synced_before {
            return Ok(());
        }
        let offset = offset.to_string();
        match self.synced_offset {
            Some(synced) => {
                connection.send(&["REPLCONF", "ACK", &offset, "FACK", &synced.to_string()])
            }
            None => connection.send(&["REPLCONF", "ACK", &offset]),
        }
    }

    /// How long it is until [`Self::send_if_due`] may have something to send.
    pub(super) fn patience(&self, connection: &Connection) -> Duration {
        match self.unsynced.is_empty() {
            true => HEARTBEAT.saturating_sub(connection.since_last_sent()),
            false => LOG_POLL,
        }
    }
}
