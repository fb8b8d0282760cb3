//! Who is subscribed to what, and the delivery of messages.
//!
//! One lock covers both. So all subscribers see messages in the same order, and once a
//! subscription is removed, every message that it will ever bring is in its client's mailbox.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::commands::framework::{Client, ClientFlags, Info, Payload, Section, Service, Shared};
use crate::commands::framework::{set_counter, set_gauge};
use crate::text::glob_matches;

/// What a subscription costs besides its name.
const BYTES_PER_SUBSCRIPTION: usize = 400;

/// What a subscription names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub(crate) const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];
}

type Name = Arc<[u8]>;
type Audience = BTreeMap<u64, Arc<Client>>;

/// One client's subscriptions.
#[derive(Default)]
struct Subscriber {
    names: [BTreeSet<Name>; 3],
    bytes: usize,
}

#[derive(Default)]
struct Tables {
    audiences: [HashMap<Name, Audience>; 3],
    subscribers: HashMap<u64, Subscriber>,
}

/// A server's subscriptions.
#[derive(Default)]
pub(crate) struct Broker {
    tables: Mutex<Tables>,
    has_subscribers: AtomicBool,
    deliveries: AtomicU64,
}

impl Broker {
    /// The memory that a subscription to `name` takes.
    pub(super) fn cost_bytes(name: &[u8]) -> usize {
        name.len() + BYTES_PER_SUBSCRIPTION
    }

    pub(super) fn held_bytes(&self, client: &Client) -> usize {
        self.tables.lock().subscribers.get(&client.id).map_or(0, |subscriber| subscriber.bytes)
    }

    pub(super) fn subscribe(&self, client: &Arc<Client>, topic: Topic, name: &[u8]) {
        let Tables { audiences, subscribers } = &mut *self.tables.lock();
        let audience = audiences[topic as usize].entry(name.into());
        let subscriber = subscribers.entry(client.id).or_default();
        if subscriber.names[topic as usize].insert(audience.key().clone()) {
            subscriber.bytes += Self::cost_bytes(name);
            audience.or_default().insert(client.id, client.clone());
            client.activity.subscriptions[topic as usize].add(1);
            client.set_flags(ClientFlags::PUBSUB, true);
            self.has_subscribers.store(true, Relaxed);
        }
    }

    pub(super) fn unsubscribe(&self, client: &Client, topic: Topic, name: &[u8]) {
        let Tables { audiences, subscribers } = &mut *self.tables.lock();
        let Some(subscriber) = subscribers.get_mut(&client.id) else { return };
        let names = &mut subscriber.names[topic as usize];
        if !names.remove(name) {
            return;
        }
        client.activity.subscriptions[topic as usize].set(names.len() as u64);
        subscriber.bytes -= Self::cost_bytes(name);
        if subscriber.bytes == 0 {
            subscribers.remove(&client.id);
            client.set_flags(ClientFlags::PUBSUB, false);
            self.has_subscribers.store(!subscribers.is_empty(), Relaxed);
        }
        let audiences = &mut audiences[topic as usize];
        let audience = audiences.get_mut(name).expect("a subscription is in both tables");
        audience.remove(&client.id);
        if audience.is_empty() {
            audiences.remove(name);
            if audiences.len() < audiences.capacity() / 8 {
                audiences.shrink_to(16);
            }
        }
    }

    /// Ends all of a client's subscriptions.
    pub(crate) fn forget(&self, client: &Client) {
        for topic in Topic::ALL {
            for name in self.subscriptions_of(client, topic) {
                self.unsubscribe(client, topic, &name);
            }
        }
    }

    /// The names that a client is subscribed to. Any thread may ask.
    pub(crate) fn subscriptions_of(&self, client: &Client, topic: Topic) -> Vec<Name> {
        if !client.flags().contains(ClientFlags::PUBSUB) {
            return Vec::new();
        }
        let tables = self.tables.lock();
        let subscriber = tables.subscribers.get(&client.id);
        subscriber.into_iter().flat_map(|it| &it.names[topic as usize]).cloned().collect()
    }

    #[inline]
    pub(super) fn has_subscribers(&self) -> bool {
        self.has_subscribers.load(Relaxed)
    }

    /// Sends a message to a channel or a shard channel, and says how many subscriptions took it.
    pub(super) fn publish(&self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let tables = self.tables.lock();
        let (mut payload, mut receivers) = (Payload::new(message), 0);
        let mut deliver = |audience: &Audience, words: &[&[u8]]| {
            receivers += audience.len();
            for client in audience.values() {
                client.push_message(words, &mut payload);
            }
        };
        if let Some(audience) = tables.audiences[topic as usize].get(channel) {
            let kind = if topic == Topic::Channel { "message" } else { "smessage" };
            deliver(audience, &[kind.as_bytes(), channel]);
        }
        if topic == Topic::Channel {
            for (pattern, audience) in &tables.audiences[Topic::Pattern as usize] {
                if glob_matches(pattern, channel) {
                    deliver(audience, &[b"pmessage", pattern, channel]);
                }
            }
        }
        self.deliveries.fetch_add(receivers as u64, Relaxed);
        receivers
    }

    /// The names that have subscribers.
    pub(super) fn names(&self, topic: Topic) -> Vec<Name> {
        self.tables.lock().audiences[topic as usize].keys().cloned().collect()
    }

    pub(super) fn name_count(&self, topic: Topic) -> usize {
        self.tables.lock().audiences[topic as usize].len()
    }

    pub(super) fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.tables.lock().audiences[topic as usize].get(name).map_or(0, Audience::len)
    }
}

impl Service for Broker {
    fn info(&self, _: &Shared, section: Section, info: &mut Info) {
        if section == Section::Stats {
            info.field("pubsub_channels", self.name_count(Topic::Channel));
            info.field("pubsub_patterns", self.name_count(Topic::Pattern));
            info.field("pubsubshard_channels", self.name_count(Topic::ShardChannel));
        }
    }

    fn publish_metrics(&self, _: &Shared) {
        let [channels, patterns, shard_channels] = Topic::ALL.map(|it| self.name_count(it) as f64);
        let clients = self.tables.lock().subscribers.len() as f64;
        set_gauge("cubby_pubsub_clients", "Clients that have a subscription.", clients);
        set_gauge("cubby_pubsub_channels", "Channels with subscribers.", channels + shard_channels);
        set_gauge("cubby_pubsub_patterns", "Patterns with subscribers.", patterns);
        set_counter(
            "cubby_pubsub_deliveries_total",
            "Messages handed to subscribers.",
            self.deliveries.load(Relaxed),
        );
    }
}
