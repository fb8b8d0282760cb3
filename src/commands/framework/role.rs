//! What replication means for commands: they may be refused.

use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, OnceLock};

use super::{ClientFlags, CommandError, Flags, Outcome, Session};
use crate::commands::replication::Replicates;

const NO_REPLICAS: CommandError =
    CommandError::fixed("NOREPLICAS Not enough good replicas to write.");
const READ_ONLY: CommandError =
    CommandError::fixed("READONLY You can't write against a read only replica.");
const STALE: CommandError = CommandError::fixed(
    "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
);
const INCOMPLETE: CommandError = CommandError::fixed(
    "MASTERDOWN Link with MASTER is down and the data is incomplete. INFO replication has the cause.",
);

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(crate) struct Standing: u8 {
        /// Changes only with every shard locked.
        const REPLICA = 1;
        /// A replica without a link to its primary.
        const STALE = 1 << 1;
        /// A replica whose data is no state that its primary was ever in.
        const INCOMPLETE = 1 << 2;
        /// A primary with fewer good replicas than `min-replicas-to-write`.
        const LACKS_REPLICAS = 1 << 3;
    }
}

/// The server's part in replication.
#[derive(Default)]
pub(crate) struct Role {
    standing: AtomicU8,
    pub(crate) replication: OnceLock<Arc<dyn Replicates>>,
}

impl Role {
    #[inline]
    pub(crate) fn is_replica(&self) -> bool {
        self.standing().contains(Standing::REPLICA)
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.standing().contains(Standing::STALE)
    }

    pub(crate) fn is_incomplete(&self) -> bool {
        self.standing().contains(Standing::INCOMPLETE)
    }

    #[inline]
    fn standing(&self) -> Standing {
        Standing::from_bits_retain(self.standing.load(Ordering::Acquire))
    }

    pub(crate) fn set(&self, standing: Standing) {
        self.standing.store(standing.bits(), Ordering::Release);
    }

    #[inline]
    pub(super) fn check(&self, session: &Session, flags: Flags) -> Outcome {
        let standing = self.standing();
        if standing.is_empty() || session.client.flags().contains(ClientFlags::PRIMARY) {
            return Ok(());
        }
        let (writes, needs_data) = (flags.contains(Flags::WRITE), !flags.contains(Flags::STALE));
        let settings = &session.settings;
        if writes && standing.contains(Standing::LACKS_REPLICAS) {
            Err(NO_REPLICAS)
        } else if writes && standing.contains(Standing::REPLICA) && settings.replica_read_only {
            Err(READ_ONLY)
        } else if needs_data && standing.contains(Standing::INCOMPLETE) {
            Err(INCOMPLETE)
        } else if needs_data
            && standing.contains(Standing::STALE)
            && !settings.replica_serve_stale_data
        {
            Err(STALE)
        } else {
            Ok(())
        }
    }
}
