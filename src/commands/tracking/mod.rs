//! CLIENT TRACKING: tells clients when keys that they may have cached change.
//!
//! A read is noted before its shard is unlocked, and a change is told before its own is. So no
//! change after a read is missed. Invalidations go by the mailbox, and so follow the read's reply.

mod broadcasts;
mod commands;
mod readers;
mod tracker;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};

pub(super) use commands::COMMANDS;
pub(crate) use tracker::Tracker;

use super::framework::{ClientFlags, Group, Info, Section, Service, Session, Shared, set_gauge};
use super::prelude::*;
use crate::store::{Event, EventClass, Hook, Key, Observer, Store, Subject};
use broadcasts::Broadcasts;
use readers::Readers;
use tracker::Options;

/// How fast the table shrinks after its bound is lowered.
const EVICTIONS_PER_TICK: usize = 20_000;
/// How many keys one newly tracked key may push out.
const EVICTIONS_PER_KEY: usize = 2;

/// All of a server's tracking. Its locks are taken in the order of its fields.
pub(crate) struct Tracking {
    trackers: RwLock<HashMap<u64, Arc<Tracker>>>,
    readers: Readers,
    broadcasts: Mutex<Broadcasts>,
    has_broadcasts: AtomicBool,
    has_news: AtomicBool,
    /// Whether a database was replaced, and the clients have yet to hear of it.
    was_flushed: AtomicBool,
}

impl Tracking {
    pub(crate) fn install(store: &Store) -> Arc<Self> {
        let tracking = Arc::new(Self {
            trackers: RwLock::default(),
            readers: Readers::new(store.shard_count()),
            broadcasts: Mutex::default(),
            has_broadcasts: AtomicBool::new(false),
            has_news: AtomicBool::new(false),
            was_flushed: AtomicBool::new(false),
        });
        store.observe(Hook::Tracking, tracking.clone());
        tracking
    }

    /// Turns tracking on, or changes its options. `tracker` has all prefixes of the one it replaces.
    fn start(&self, session: &mut Session, tracker: Tracker) {
        let (tracker, client) = (Arc::new(tracker), &session.client);
        self.trackers.write().insert(client.id, tracker.clone());
        self.change_broadcasts(|broadcasts| broadcasts.join(&tracker));
        client.activity.redirect_id.set(tracker.redirect_id());
        client.set_flags(ClientFlags::TRACKING, true);
        client.set_flags(ClientFlags::BROKEN_REDIRECT, false);
        client.set_flags(ClientFlags::BROADCAST, tracker.options.contains(Options::BCAST));
        session.tracker = Some(tracker);
    }

    pub(crate) fn stop(&self, session: &mut Session) {
        let Some(tracker) = session.tracker.take() else { return };
        let flags = ClientFlags::TRACKING | ClientFlags::BROADCAST | ClientFlags::BROKEN_REDIRECT;
        session.client.set_flags(flags, false);
        self.change_broadcasts(|broadcasts| broadcasts.leave(&tracker));
        let mut trackers = self.trackers.write();
        trackers.remove(&session.client.id);
        if trackers.is_empty() {
            self.readers.clear();
        }
    }

    fn change_broadcasts(&self, change: impl FnOnce(&mut Broadcasts)) {
        let mut broadcasts = self.broadcasts.lock();
        change(&mut broadcasts);
        self.has_broadcasts.store(broadcasts.prefix_count() > 0, Relaxed);
    }

    /// Notes what a call has read, and at the end of the outermost sends what it has changed.
    pub(crate) fn after_call(
        &self,
        server: &Shared,
        session: &Session,
        command: &Command,
        args: Args,
    ) {
        // A blocked command is run again on a stand-in for its client's session.
        let of_retry =
            session.is_retry.then(|| self.trackers.read().get(&session.client.id).cloned());
        if let Some(tracker) = session.tracker.as_ref().or(of_retry.flatten().as_ref()) {
            // What a script reads is noted call by call, whatever keys it declares.
            let reads =
                command.flags.contains(Flags::READONLY) && command.group != Group::Scripting;
            if reads && tracker.tracks_next_read() {
                command.for_each_key(args, |at, _| self.note_read(server, session, args[at]));
            }
            let is_last = session.call_depth == 0 && session.transaction.is_none();
            if is_last && !session.is_retry && !command.name.starts_with("client|") {
                tracker.end_exception();
            }
        }
        if session.call_depth == 0 {
            self.send_news();
        }
    }

    fn note_read(&self, server: &Shared, session: &Session, key: &[u8]) {
        let shard = server.store.shard_of(&Key::new(key));
        if self.readers.add(shard, key, session.client.id) {
            let trackers = self.trackers.read();
            self.readers.prune(shard, key, |id| trackers.contains_key(&id));
        }
        let evictions = EVICTIONS_PER_KEY * Readers::weight_of(key);
        self.evict(session.settings.tracking_table_max_keys, evictions);
    }

    /// Brings the table down towards `max_keys`, by telling clients to forget keys.
    fn evict(&self, max_keys: usize, at_most: usize) {
        if max_keys > 0 {
            let excess = std::iter::from_fn(|| self.readers.take_excess(max_keys));
            excess.take(at_most).for_each(|(key, ids)| self.tell_readers(&key, &ids, 0));
        }
    }

    fn tell_readers(&self, key: &[u8], ids: &[u64], origin: u64) {
        let trackers = self.trackers.read();
        for tracker in ids.iter().filter_map(|id| trackers.get(id)) {
            if tracker.hears_of(origin) && !tracker.options.contains(Options::BCAST) {
                tracker.invalidate(Some(&[key]));
            }
        }
    }

    /// Sends what was gathered so that a command's changes make few messages.
    pub(crate) fn send_news(&self) {
        if self.was_flushed.load(Relaxed) && self.was_flushed.swap(false, Relaxed) {
            self.trackers.read().values().for_each(|tracker| tracker.invalidate(None));
        }
        if self.has_news.load(Relaxed) {
            let mut broadcasts = self.broadcasts.lock();
            broadcasts.send();
            self.has_news.store(false, Relaxed);
        }
    }
}

impl Observer for Tracking {
    fn changed(&self, subject: Subject, event: Event) {
        let is_servers_doing = matches!(event.class, EventClass::Expired | EventClass::Evicted);
        let origin = if is_servers_doing { 0 } else { subject.origin };
        if let Some(ids) = self.readers.take(subject.shard, subject.key) {
            self.tell_readers(subject.key, &ids, origin);
        }
        if self.has_broadcasts.load(Relaxed) {
            let mut broadcasts = self.broadcasts.lock();
            match broadcasts.note(subject.key, origin) {
                // No command may be about to end.
                true if origin == 0 => broadcasts.send(),
                true => self.has_news.store(true, Relaxed),
                false => {}
            }
        }
    }

    fn replacing(&self, _: usize, _: &dyn Fn(&[u8]) -> bool) {
        self.readers.clear();
        self.was_flushed.store(true, Relaxed);
    }
}

impl Service for Tracking {
    fn tick(&self, server: &Arc<Shared>) {
        self.send_news();
        self.evict(server.settings.current().tracking_table_max_keys, EVICTIONS_PER_TICK);
    }

    fn info(&self, _: &Shared, section: Section, info: &mut Info) {
        if section == Section::Stats {
            info.field("tracking_total_keys", self.readers.key_count());
            info.field("tracking_total_items", self.readers.id_count());
            info.field("tracking_total_prefixes", self.broadcasts.lock().prefix_count());
        }
    }

    fn publish_metrics(&self, _: &Shared) {
        let clients = self.trackers.read().len();
        let keys = self.readers.key_count();
        set_gauge("cubby_tracking_clients", "Clients that have tracking on.", clients as f64);
        set_gauge("cubby_tracking_keys", "Keys in the tracking table.", keys as f64);
    }
}
