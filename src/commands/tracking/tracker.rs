//! One client's tracking: what it asked for, and how it is told.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::commands::acl::Acl;
use crate::commands::framework::{Client, ClientFlags, EveryCall};
use crate::protocol::Protocol;
use crate::store::Interest;

/// The channel that a RESP2 client hears invalidations on.
const CHANNEL: &str = "__redis__:invalidate";

bitflags::bitflags! {
    /// The options of CLIENT TRACKING, under their names.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(super) struct Options: u8 {
        const BCAST = 1;
        const OPTIN = 1 << 1;
        const OPTOUT = 1 << 2;
        const NOLOOP = 1 << 3;
    }
}

pub(super) type Prefixes = BTreeSet<Arc<[u8]>>;

/// A client that has tracking on.
pub(crate) struct Tracker {
    pub(super) client: Arc<Client>,
    pub(super) redirect: Option<Arc<Client>>,
    /// Decides which keys it may hear of under its prefixes.
    pub(super) acl: Arc<Acl>,
    pub(super) options: Options,
    pub(super) prefixes: Prefixes,
    /// Whether CLIENT CACHING has made an exception of the next command.
    pub(super) has_exception: AtomicBool,
    pub(super) _interest: Interest,
    pub(super) _every_call: EveryCall,
}

impl Tracker {
    pub(super) fn tracks_next_read(&self) -> bool {
        !self.options.contains(Options::BCAST)
            && self.options.contains(Options::OPTIN) == self.has_exception.load(Relaxed)
    }

    pub(crate) fn end_exception(&self) {
        self.has_exception.store(false, Relaxed);
    }

    /// Whether it wants to hear of a change that client `origin` made.
    pub(super) fn hears_of(&self, origin: u64) -> bool {
        origin != self.client.id || !self.options.contains(Options::NOLOOP)
    }

    pub(super) fn redirect_id(&self) -> u64 {
        self.redirect.as_ref().map_or(0, |target| target.id)
    }

    /// Tells the client to forget these keys, or with `None` all.
    pub(super) fn invalidate(&self, keys: Option<&[&[u8]]>) {
        if let Some(target) = self.redirect.as_ref().filter(|target| target.is_leaving()) {
            self.client.set_flags(ClientFlags::BROKEN_REDIRECT, true);
            if self.client.protocol() == Protocol::Resp3 {
                self.client.push(|reply| {
                    reply.push(2);
                    reply.field("tracking-redir-broken").integer(target.id);
                });
            }
            return;
        }
        let target = self.redirect.as_ref().unwrap_or(&self.client);
        target.push(|reply| {
            if reply.is_resp3() {
                reply.push(2);
                reply.bulk("invalidate");
            } else if self.redirect.is_some() && target.flags().contains(ClientFlags::PUBSUB) {
                reply.push(3);
                reply.field("message").bulk(CHANNEL);
            } else {
                // The client would take it for a reply.
                return;
            }
            match keys {
                Some(keys) => reply.bulks(keys),
                None => reply.null(),
            }
        });
    }
}
