//! Streams and groups against plain models.

use std::any::Any;
use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::store::Text;
use crate::store::testing::random_value;
use crate::store::value::{Draft, Layout};

type Fields = Vec<Vec<u8>>;

const LIMITS: BlockLimits = BlockLimits { max_entries: 100, max_bytes: 4096 };

fn texts(fields: &Fields) -> Vec<Text<'_>> {
    fields.iter().map(|bytes| Text::from(&bytes[..])).collect()
}

fn spelled(entry: Entry) -> (StreamId, Fields) {
    let texts = entry.fields().flat_map(|(name, value)| [name, value]);
    let fields: Fields = texts.map(|text| text.bytes().to_vec()).collect();
    assert_eq!(fields.len(), entry.field_count() * 2);
    (entry.id, fields)
}

fn random_fields(rng: &mut Rng) -> Fields {
    match rng.u8(..6) {
        0 => (0..2 * rng.usize(1..4)).map(|_| random_value(rng)).collect(),
        1 => vec![b"a".to_vec(), random_value(rng)],
        _ => vec![b"a".to_vec(), b"1".to_vec(), b"7".to_vec(), rng.u32(..).to_string().into()],
    }
}

fn id_after(rng: &mut Rng, last: StreamId) -> StreamId {
    match rng.u8(..8) {
        0 => StreamId::new(last.ms + 1 + (rng.u64(..) >> rng.u32(16..64)), 0),
        1 => StreamId::new(last.ms + 1, rng.u64(..) >> rng.u32(..64)),
        2 => StreamId::new(last.ms + 1, u64::MAX),
        3 => StreamId::from(u128::from(last) + rng.u128(2..300)),
        _ => last.next().unwrap(),
    }
}

fn id_near(rng: &mut Rng, model: &BTreeMap<StreamId, Fields>) -> StreamId {
    let id = model.keys().nth(rng.usize(..=model.len())).copied().unwrap_or_default();
    [id, id, id.next().unwrap(), id.previous().unwrap_or(StreamId::MAX)][rng.usize(..4)]
}

fn memory_bytes(draft: &Draft<Stream>) -> usize {
    match &draft.layout {
        Layout::Packed(packed) => packed.template.len() + packed.body.len(),
        Layout::Large(stream) => stream.memory_bytes(),
    }
}

fn numbered(len: u64) -> Draft<Stream> {
    let mut draft = Draft::<Stream>::default();
    for ms in 1..=len {
        draft.append(StreamId::new(ms, 0), &[Text::Bytes(b"n"), Text::Integer(7)], LIMITS);
    }
    draft
}

fn exactly(threshold: Threshold) -> Trim {
    Trim { threshold, whole_blocks_up_to: None }
}

fn assert_reads_agree(rng: &mut Rng, log: Log, model: &BTreeMap<StreamId, Fields>) {
    let (start, end, count) = (id_near(rng, model), id_near(rng, model), rng.usize(..12));
    let owned = |(id, fields): (&StreamId, &Fields)| (*id, fields.clone());
    let within = model.iter().filter(|(id, _)| (start..=end).contains(id));
    assert!(log.range(start, end).map(spelled).eq(within.clone().map(owned)));
    let reversed = log.range_reversed(start, end, count);
    assert!(reversed.map(spelled).eq(within.rev().take(count).map(owned)));
    assert_eq!(log.first().map(spelled), model.first_key_value().map(owned));
    assert_eq!(log.last().map(spelled), model.last_key_value().map(owned));
    assert_eq!(log.blocks_from(StreamId::ZERO).map(|run| run.len()).sum::<usize>(), model.len());
}

#[test]
fn entries_agree_with_a_model_in_both_layouts() {
    let mut layout_changes = 0;
    for (seed, (max_entries, max_bytes)) in (0..).zip([(100, 4096), (5, 0), (0, 300), (1, 1)]) {
        let (mut rng, limits) = (Rng::with_seed(seed), BlockLimits { max_entries, max_bytes });
        let (mut draft, mut model) = (Draft::<Stream>::default(), BTreeMap::new());
        let mut counters = Counters::default();
        for step in 0..2500 {
            let (was_packed, len) = (matches!(draft.layout, Layout::Packed(_)), model.len());
            draft.changed = false;
            if rng.u8(..100) < [90, 40][step / 250 % 2] {
                let (id, fields) = (id_after(&mut rng, counters.last_id), random_fields(&mut rng));
                draft.append(id, &texts(&fields), limits);
                model.insert(id, fields);
                (counters.last_id, counters.entries_added) = (id, counters.entries_added + 1);
            } else if rng.u8(..5) > 0 {
                let id = id_near(&mut rng, &model);
                assert_eq!(draft.delete(id), model.remove(&id).is_some());
                if model.len() < len {
                    counters.max_deleted_id = counters.max_deleted_id.max(id);
                }
            } else {
                let (min_id, max_len) = (id_near(&mut rng, &model), rng.usize(len / 2..=len));
                let (threshold, excess) = match rng.bool() {
                    true => (Threshold::MinId(min_id), model.range(..min_id).count()),
                    false => (Threshold::MaxLen(max_len as u64), len - max_len),
                };
                let whole_blocks_up_to = rng.bool().then(|| rng.u64(..60));
                let removed = draft.trim(Trim { threshold, whole_blocks_up_to });
                match whole_blocks_up_to {
                    Some(limit) => assert!(removed <= limit.min(excess as u64)),
                    None => assert_eq!(removed, excess as u64),
                }
                (0..removed).for_each(|_| drop(model.pop_first()));
            }
            counters.len = model.len() as u64;
            assert_eq!(draft.changed, model.len() != len);
            assert_eq!(draft.view().log().counters, counters);
            assert_reads_agree(&mut rng, draft.view().log(), &model);
            layout_changes += usize::from(was_packed != matches!(draft.layout, Layout::Packed(_)));
        }
    }
    assert!(layout_changes > 40, "{layout_changes}");
}

#[test]
fn the_widest_steps_between_ids_survive() {
    let ids = [StreamId::new(0, 1), StreamId::new(u64::MAX, 0), StreamId::MAX];
    let mut draft = Draft::<Stream>::default();
    ids.iter().for_each(|&id| draft.append(id, &[Text::Integer(1); 2], LIMITS));
    for gone in 0..ids.len() {
        let left = draft.view().log().range(StreamId::ZERO, StreamId::MAX);
        assert!(left.map(|entry| entry.id).eq(ids[gone..].iter().copied()));
        assert!(draft.delete(ids[gone]));
    }
}

#[test]
fn approximate_trims_remove_whole_blocks_up_to_the_limit() {
    let mut draft = numbered(1050);
    let mut trim =
        |threshold, limit| draft.trim(Trim { threshold, whole_blocks_up_to: Some(limit) });
    assert_eq!(trim(Threshold::MaxLen(951), u64::MAX), 0);
    assert_eq!(trim(Threshold::MaxLen(0), 299), 200);
    assert_eq!(trim(Threshold::MinId(StreamId::new(500, 0)), u64::MAX), 200);
    assert_eq!(trim(Threshold::MaxLen(0), u64::MAX), 650);
}

#[test]
fn deletes_and_trims_give_memory_back_and_an_empty_stream_stays() {
    let mut draft = numbered(10_000);
    let full_bytes = memory_bytes(&draft);
    assert!(full_bytes < 5 * 10_000, "{full_bytes}");
    assert!((1..=10_000).filter(|ms| ms % 10 != 0).all(|ms| draft.delete(StreamId::new(ms, 0))));
    assert!(memory_bytes(&draft) < full_bytes * 2 / 5);
    assert_eq!(draft.trim(exactly(Threshold::MaxLen(0))), 1000);
    assert!((1..16).contains(&memory_bytes(&draft)));
}

#[test]
fn pending_entries_agree_with_a_model_and_are_accounted_for() {
    let mut rng = Rng::with_seed(3);
    let (mut draft, mut model) = (numbered(3), BTreeMap::new());
    assert!(draft.add_group(b"g", Group::new(StreamId::ZERO, None)));
    let idle_bytes = memory_bytes(&draft);
    let mut edit = |group: &mut Group, _: &Log, _: &mut bool| {
        let (id, name) = (StreamId::new(rng.u64(..60), 0), [rng.u8(..4)]);
        match rng.u8(..100) {
            0 => {
                let before = model.len();
                model.retain(|_, (owner, _)| *owner != name);
                assert_eq!(group.remove_consumer(&name).unwrap_or(0), before - model.len());
            }
            1..40 => assert_eq!(group.acknowledge(id), model.remove(&id).is_some()),
            _ => {
                let delivery = Delivery { at_ms: rng.u64(..), count: rng.u64(..) };
                group.mark_seen(&name, 1);
                group.assign(id, &name, delivery);
                model.insert(id, (name, delivery));
            }
        }
        let plain = |(id, held): (StreamId, &Pending)| (id, ([held.consumer[0]], held.delivery));
        assert!(group.pending_from(StreamId::ZERO).map(plain).eq(model.clone()));
        for consumer in group.consumers() {
            let own = model.iter().filter(|(_, (owner, _))| owner == consumer.name());
            assert!(consumer.pending_ids_from(StreamId::ZERO).eq(own.map(|(id, _)| *id)));
        }
    };
    (0..3000).for_each(|_| draft.edit_group(b"g", &mut edit).unwrap());
    assert!(memory_bytes(&draft) > idle_bytes + 64 * model.len());

    let Layout::Large(stream) = &draft.layout else { panic!("a stream with groups is large") };
    let copy = (stream.duplicate() as Box<dyn Any>).downcast().unwrap();
    for mut draft in [Draft::<Stream> { layout: Layout::Large(copy), changed: false }, draft] {
        let remove_all = |group: &mut Group, _: &Log, _: &mut bool| {
            (0..4).filter_map(|name| group.remove_consumer(&[name])).sum::<usize>()
        };
        assert_eq!(draft.edit_group(b"g", remove_all), Some(model.len()));
        assert_eq!(memory_bytes(&draft), idle_bytes);
        assert!(draft.remove_group(b"g") && matches!(draft.layout, Layout::Packed(_)));
    }
}

#[test]
fn the_builder_refuses_entries_and_counters_that_contradict() {
    let (id, fields) = (StreamId::new(5, 5), [Text::Integer(1); 2]);
    let started = || {
        let mut builder = StreamBuilder::new(LIMITS);
        builder.push(id, &fields).map(|()| builder).unwrap()
    };
    assert!(started().push(id, &fields).is_err());
    assert!(started().push(StreamId::MAX, &[]).is_err());
    assert!(started().push(StreamId::MAX, &fields[..1]).is_err());
    let counters = Counters { len: 1, last_id: id, entries_added: 9, ..Counters::default() };
    assert_eq!(started().finish(counters).unwrap().view().log().counters, counters);
    assert!(started().finish(Counters { len: 2, ..counters }).is_err());
    assert!(started().finish(Counters { last_id: StreamId::ZERO, ..counters }).is_err());
    assert!(started().finish(Counters { entries_added: 0, ..counters }).is_err());
    assert!(memory_bytes(&StreamBuilder::new(LIMITS).finish(Counters::default()).unwrap()) > 0);
}

#[test]
fn a_restored_group_needs_one_owner_for_each_pending_entry() {
    let (id, delivery) = (StreamId::new(1, 0), Delivery { at_ms: 8, count: 2 });
    let consumer = |name: &str, pending: &[StreamId]| ConsumerImage {
        name: name.into(),
        seen_ms: 9,
        active_ms: Some(8),
        pending: pending.to_vec(),
    };
    let image = |times_pending: usize, consumers: &[ConsumerImage]| GroupImage {
        pending: vec![(id, delivery); times_pending],
        consumers: consumers.to_vec(),
        ..GroupImage::default()
    };
    let mut draft = numbered(1);
    for invalid in [
        image(2, &[consumer("a", &[id])]),
        image(1, &[consumer("a", &[])]),
        image(0, &[consumer("a", &[id])]),
        image(1, &[consumer("a", &[id]), consumer("b", &[id])]),
        image(1, &[consumer("a", &[id]), consumer("a", &[])]),
    ] {
        assert!(draft.restore_group(&invalid).is_err(), "{invalid:?}");
    }
    let valid = image(1, &[consumer("a", &[id])]);
    assert_eq!(draft.restore_group(&valid), Ok(()));
    assert!(draft.restore_group(&valid).is_err());
    let group = draft.view().group(b"").unwrap();
    assert_eq!(group.pending(id).map(|pending| pending.delivery), Some(delivery));
    assert_eq!(group.consumer(b"a").map(|held| (held.seen_ms, held.active_ms)), Some((9, Some(8))));
}
