//! What a consumer's reading or claiming did to its group, as commands that repeat it exactly.
//!
//! The requests themselves depend on the time and on what was pending, so they are not propagated.

use super::replies;
use crate::commands::prelude::*;
use crate::store::types::stream::{Delivery, Group, Log, Stream, StreamId};
use crate::store::{Event, Kind};

/// A consumer, by its stream, its group and its own name.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) key: &'a [u8],
    pub(super) group: &'a [u8],
    pub(super) name: &'a [u8],
}

/// One command's work on a group, on behalf of one consumer.
pub(super) struct Visit<'a> {
    pub(super) group: &'a mut Group,
    pub(super) log: &'a Log<'a>,
    pub(super) reply: &'a mut Reply,
    pub(super) now_ms: u64,
    pub(super) consumer: &'a [u8],
    changes: &'a mut Changes,
}

#[derive(Default)]
struct Changes {
    is_propagated: bool,
    created_consumer: bool,
    any_claimed: bool,
    any_dropped: bool,
    /// Only kept if they are propagated.
    claims: Vec<(StreamId, Delivery)>,
}

impl Visit<'_> {
    /// Makes an entry pending for the consumer.
    pub(super) fn claim(&mut self, id: StreamId, delivery: Delivery) {
        self.group.assign(id, self.consumer, delivery);
        self.changes.any_claimed = true;
        self.record(id, delivery);
    }

    /// Notes a new delivery of the consumer's own entry. As in Valkey that counts as no change, but
    /// it is propagated: a count that restarts would hide an entry that keeps crashing its reader.
    pub(super) fn redeliver(&mut self, id: StreamId, delivery: Delivery) {
        self.group.assign(id, self.consumer, delivery);
        self.record(id, delivery);
    }

    /// Forgets a pending entry that was deleted. Claiming it does the same elsewhere.
    pub(super) fn drop_deleted(&mut self, id: StreamId, delivery: Delivery) {
        self.group.acknowledge(id);
        self.changes.any_dropped = true;
        self.record(id, delivery);
    }

    fn record(&mut self, id: StreamId, delivery: Delivery) {
        if self.changes.is_propagated {
            self.changes.claims.push((id, delivery));
        }
    }
}

impl Member<'_> {
    /// Runs `work` on the consumer's group, adding the consumer if it is new, and propagates what
    /// came of it.
    pub(super) fn visit<R>(
        self,
        ctx: &mut Context,
        work: impl FnOnce(&mut Visit) -> R,
    ) -> Result<R, CommandError> {
        let mut changes = Changes { is_propagated: ctx.is_propagating(), ..Changes::default() };
        if changes.is_propagated {
            self.check_room_for_claims(ctx)?;
        }
        let now_ms = ctx.now_ms();
        let (db, reply) = ctx.split();
        let edit = |group: &mut Group, log: &Log, changed: &mut bool| {
            let (consumer, started_at) = (self.name, group.last_id);
            changes.created_consumer = group.mark_seen(consumer, now_ms);
            let result =
                work(&mut Visit { group, log, reply, now_ms, consumer, changes: &mut changes });
            if changes.any_claimed {
                group.mark_active(consumer, now_ms);
            }
            let moved = group.last_id != started_at;
            *changed =
                moved || changes.created_consumer || changes.any_claimed || changes.any_dropped;
            (result, group.last_id, moved.then_some(group.entries_read))
        };
        let (result, last_id, moved_with) = db
            .edit::<Stream, _>(self.key, Event::UNOBSERVED, |stream| {
                stream.edit_group(self.group, edit)
            })?
            .ok_or_else(|| replies::no_key_or_group(self.key, self.group))?;
        if changes.created_consumer {
            db.announce(self.key, Event::of(Kind::Stream, "xgroup-createconsumer"));
        }
        ctx.propagate_nothing();
        if changes.is_propagated {
            self.propagate_claims(ctx, &changes, last_id);
            if let Some(entries_read) = moved_with {
                self.propagate_position(ctx, last_id, entries_read);
            }
        }
        Ok(result)
    }

    /// Each claim that is propagated repeats the names, so long ones must fit once for every entry.
    fn check_room_for_claims(self, ctx: &mut Context) -> Outcome {
        const LONG_NAMES_BYTES: usize = 1024;
        let names_bytes = self.key.len() + self.group.len() + self.name.len();
        if names_bytes < LONG_NAMES_BYTES {
            return Ok(());
        }
        let stream = ctx.db().peek_as::<Stream>(self.key)?.unwrap_or_default();
        let pending = stream.group(self.group).map_or(0, Group::pending_len);
        let most_claims = stream.log().counters.len as usize + pending;
        ctx.check_growth(names_bytes.saturating_mul(most_claims))
    }

    fn propagate_claims(self, ctx: &mut Context, changes: &Changes, last_id: StreamId) {
        let Self { key, group, name } = self;
        // A claim creates its consumer too.
        if changes.created_consumer && !changes.any_claimed {
            ctx.propagate_as(&[&b"XGROUP"[..], b"CREATECONSUMER", key, group, name]);
        }
        let (last_id, mut at_ms, mut count) =
            (last_id.text(), itoa::Buffer::new(), itoa::Buffer::new());
        for (id, delivery) in &changes.claims {
            #[rustfmt::skip]
            ctx.propagate_as(&[
                &b"XCLAIM"[..], key, group, name, b"0", &id.text(),
                b"TIME", at_ms.format(signed(delivery.at_ms)).as_bytes(),
                b"RETRYCOUNT", count.format(signed(delivery.count)).as_bytes(),
                b"FORCE", b"JUSTID", b"LASTID", &last_id,
            ]);
        }
    }

    fn propagate_position(self, ctx: &mut Context, last_id: StreamId, entries_read: Option<u64>) {
        let mut digits = itoa::Buffer::new();
        let entries_read = digits.format(entries_read.map_or(-1, signed)).as_bytes();
        #[rustfmt::skip]
        ctx.propagate_as(&[
            &b"XGROUP"[..], b"SETID", self.key, self.group, &last_id.text(),
            b"ENTRIESREAD", entries_read,
        ]);
    }
}

/// A counter that a client set to the greatest integer may have passed it, and must still parse.
fn signed(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
