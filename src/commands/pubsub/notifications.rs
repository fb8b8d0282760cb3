//! Publishes the store's keyspace events. While none is asked for, the store does not call here.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use parking_lot::Mutex;

use super::{Broker, Topic};
use crate::commands::framework::{Service, Shared};
use crate::config::{Notify, Settings};
use crate::store::{Event, EventClass, Hook, Interest, Kind, Observer, Store, Subject};

/// Follows `notify-keyspace-events`.
pub(crate) struct Notifications {
    broker: Arc<Broker>,
    wanted: AtomicU16,
    interest: Mutex<Option<Interest>>,
}

impl Notifications {
    pub(crate) fn install(server: &Shared) {
        let this = Arc::new(Self {
            broker: server.pubsub.clone(),
            wanted: AtomicU16::new(0),
            interest: Mutex::new(None),
        });
        this.want(&server.store, server.settings.current().notify_keyspace_events);
        server.store.observe(Hook::Notifications, this.clone());
        server.add_service(this);
    }

    fn want(&self, store: &Store, wanted: Notify) {
        self.wanted.store(wanted.bits(), Relaxed);
        let has_channel = wanted.intersects(Notify::BY_KEY | Notify::BY_EVENT);
        *self.interest.lock() = has_channel.then(|| store.interest(Hook::Notifications));
    }
}

impl Service for Notifications {
    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        _: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        self.want(&server.store, new.notify_keyspace_events);
        Ok(())
    }
}

impl Observer for Notifications {
    fn announced(&self, subject: Subject, event: Event) {
        let wanted = Notify::from_bits_retain(self.wanted.load(Relaxed));
        if !wanted.contains(flag_of(event.class)) || !self.broker.has_subscribers() {
            return;
        }
        let mut digits = itoa::Buffer::new();
        let (db, name) = (digits.format(subject.db).as_bytes(), event.name.as_bytes());
        for (flag, prefix, topic, message) in [
            (Notify::BY_KEY, b"__keyspace@", subject.key, name),
            (Notify::BY_EVENT, b"__keyevent@", name, subject.key),
        ] {
            if wanted.contains(flag) {
                let channel = [prefix, db, b"__:", topic].concat();
                self.broker.publish(Topic::Channel, &channel, message);
            }
        }
    }
}

fn flag_of(class: EventClass) -> Notify {
    match class {
        EventClass::Generic => Notify::GENERIC,
        EventClass::Of(Kind::String) => Notify::STRING,
        EventClass::Of(Kind::List) => Notify::LIST,
        EventClass::Of(Kind::Set) => Notify::SET,
        EventClass::Of(Kind::Hash) => Notify::HASH,
        EventClass::Of(Kind::SortedSet) => Notify::SORTED_SET,
        EventClass::Of(Kind::Stream) => Notify::STREAM,
        EventClass::Of(Kind::BloomFilter | Kind::CuckooFilter | Kind::RetrievalMap) => {
            Notify::MODULE
        }
        EventClass::Expired | EventClass::Overdue => Notify::EXPIRED,
        EventClass::Evicted => Notify::EVICTED,
        EventClass::Miss => Notify::MISS,
        EventClass::New => Notify::NEW,
    }
}
