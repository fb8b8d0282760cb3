//! Sorted sets against a sorted vector.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::store::testing::{random_key, random_value};

type Entries = Vec<(f64, Vec<u8>)>;

const LIMITS: Limits = Limits { max_entries: 24, max_member_bytes: 64 };

fn listed(draft: &Draft<SortedSet>, ranks: Range<usize>, order: Order) -> Entries {
    let mut entries = Vec::new();
    draft.view().visit(ranks, order, |member, score| entries.push((score, member.to_vec())));
    entries
}

fn large(draft: &mut Draft<SortedSet>) -> Option<&mut SortedSet> {
    if let Layout::Large(large) = &mut draft.layout { Some(large) } else { None }
}

fn numbered(count: usize) -> Draft<SortedSet> {
    let mut draft = Draft::<SortedSet>::default();
    for number in (0..count).rev() {
        assert!(draft.insert(format!("player:{number}").as_bytes(), number as f64, LIMITS));
    }
    draft
}

/// Grows and shrinks a set several times, checking every answer on the way.
fn matches_model(seed: u64, member: impl Fn(&mut Rng) -> Vec<u8>, score: impl Fn(&mut Rng) -> f64) {
    let rng = &mut Rng::with_seed(seed);
    let (mut draft, mut model) = (Draft::<SortedSet>::default(), Entries::new());
    let mut compaction = 0;
    for step in 0..6000 {
        let growing = step % 2000 < 1100;
        let member = match rng.choice(&model) {
            Some((_, member)) if rng.u8(..10) < if growing { 2 } else { 9 } => member.clone(),
            _ => member(rng),
        };
        let rank = model.iter().position(|(_, other)| *other == member);
        assert_eq!(draft.view().rank_and_score(&member), rank.map(|rank| (rank, model[rank].0)));
        let start = rng.usize(..=model.len());
        let ranks = start..model.len().min(start + rng.usize(..40));
        let mut descending = listed(&draft, ranks.clone(), Order::Descending);
        descending.reverse();
        assert_eq!(descending, model[ranks.clone()]);
        if rng.u8(..100) == 0 {
            draft.remove_ranks(ranks.clone(), LIMITS);
            model.drain(ranks);
        } else if rng.u8(..10) < if growing { 9 } else { 1 } {
            let entry = (score(rng), member);
            assert_eq!(draft.insert(&entry.1, entry.0, LIMITS), rank.is_none());
            rank.map(|rank| model.remove(rank));
            model.insert(model.partition_point(|other| *other < entry), entry);
        } else {
            assert_eq!(draft.remove(&member, LIMITS), rank.map(|at| model.remove(at)).is_some());
        }
        let (bound, after) = (score(rng), rng.bool());
        assert_eq!(
            draft.view().ranks_between(Cut::at_score(bound, after), Cut::END),
            model.partition_point(|entry| entry.0 < bound || after && entry.0 == bound)
                ..model.len()
        );
        if step % 50 == 0 {
            assert_eq!(listed(&draft, 0..draft.view().len(), Order::Ascending), model);
            if let Some(large) = large(&mut draft) {
                compaction = large.compact(compaction).unwrap_or(0);
                large.tree.check();
            }
        }
    }
}

#[test]
fn shaped_members_with_integer_scores_match_the_model() {
    let member = |rng: &mut Rng| format!("player:{}", rng.u32(..5000)).into_bytes();
    matches_model(1, member, |rng| rng.i32(-50..50).into());
}

#[test]
fn arbitrary_members_and_scores_match_the_model() {
    let member = |rng: &mut Rng| if rng.bool() { random_key(rng) } else { random_value(rng) };
    matches_model(2, member, |rng| {
        [f64::INFINITY, f64::NEG_INFINITY, -0.0, rng.f64(), f64::from(rng.i16(..)) / 100.0]
            [rng.usize(..5)]
    });
}

#[test]
fn long_members_with_long_prefixes_match_the_model() {
    let member = |rng: &mut Rng| {
        let prefix =
            vec![b'p'; if rng.u8(..100) == 0 { 70_000 } else { [0, 38, 38, 300][rng.usize(..4)] }];
        [prefix, rng.u16(..).to_string().into_bytes()].concat()
    };
    matches_model(3, member, |rng| rng.u8(..4).into());
}

#[test]
fn members_bound_a_range_when_scores_are_equal() {
    let rng = &mut Rng::with_seed(4);
    let (mut draft, mut model) = (Draft::<SortedSet>::default(), BTreeSet::new());
    for _ in 0..500 {
        let member = random_key(rng);
        draft.insert(&member, 0.0, LIMITS);
        let bound = if rng.bool() { member.clone() } else { random_key(rng) };
        model.insert(member);
        let below = model.range(..bound.clone()).count();
        assert_eq!(
            draft.view().ranks_between(Cut::at_member(&bound, false), Cut::at_member(&bound, true)),
            below..below + usize::from(model.contains(&bound))
        );
    }
}

#[test]
fn a_shrinking_set_gives_memory_back_and_is_packed_at_half_the_limit() {
    assert!(large(&mut numbered(24)).is_none() && large(&mut numbered(25)).is_some());
    let mut draft = numbered(5000);
    let full_bytes = large(&mut draft).unwrap().memory_bytes();
    for number in (0..5000).filter(|number| number % 20 != 0) {
        assert!(draft.remove(format!("player:{number}").as_bytes(), LIMITS));
    }
    assert!(large(&mut draft).unwrap().memory_bytes() < full_bytes / 8);
    draft.remove_ranks(13..250, LIMITS);
    assert!(large(&mut draft).is_some());
    draft.remove_ranks(0..1, LIMITS);
    assert!(large(&mut draft).is_none());
    assert_eq!(draft.view().rank_and_score(b"player:240"), Some((11, 240.0)));
}

#[test]
fn a_long_member_is_stored_once_and_survives_a_copy() {
    let (mut draft, rng) = (Draft::<SortedSet>::default(), &mut Rng::with_seed(6));
    for _ in 0..2000 {
        let member: Vec<u8> = (0..200).map(|_| rng.u8(128..)).collect();
        draft.insert(&member, rng.u8(..).into(), LIMITS);
    }
    assert!(large(&mut draft).unwrap().memory_bytes() < 2000 * 280);
    let copy: Box<dyn std::any::Any> = large(&mut draft).unwrap().duplicate();
    let copy = Draft { layout: Layout::Large(copy.downcast().unwrap()), changed: false };
    assert_eq!(listed(&copy, 0..2000, Order::Ascending), listed(&draft, 0..2000, Order::Ascending));
}

#[test]
fn a_packed_set_is_capped_in_bytes_whatever_the_limits() {
    let limits = Limits { max_entries: usize::MAX, max_member_bytes: usize::MAX };
    let (mut draft, rng) = (Draft::<SortedSet>::default(), &mut Rng::with_seed(5));
    while let Layout::Packed(packed) = &draft.layout {
        assert!(packed.body.len() <= MAX_PACKED_BYTES);
        draft.insert(&random_value(rng), 1.0, limits);
    }
}

#[test]
fn a_scan_sees_the_members_that_stay_while_the_set_shrinks_and_grows() {
    let (mut draft, mut seen) = (numbered(2000), BTreeSet::new());
    let mut cursor = Some(0);
    while let Some(from) = cursor {
        assert!(from < 1 << 53);
        let next = draft.view().scan(from, 10, |member, _| _ = seen.insert(member.to_vec()));
        cursor = (next != 0).then_some(next);
        draft.remove_ranks(10..draft.view().len(), LIMITS);
        for number in 10..300 {
            draft.insert(format!("other:{number}").as_bytes(), number.into(), LIMITS);
        }
    }
    assert!((0..10).all(|number| seen.contains(format!("player:{number}").as_bytes())));
}

#[test]
fn batches_in_any_order_give_the_same_set_and_a_repeat_is_refused() {
    let rng = &mut Rng::with_seed(9);
    for (len, batch) in [(1, 5), (20, 20), (20, 7), (700, 50), (700, 700)] {
        let members: BTreeSet<_> =
            (0..len).map(|_| random_key(rng).repeat([1, 1, 40][rng.usize(..3)])).collect();
        let mut model: Entries =
            members.into_iter().map(|member| (rng.i8(..).into(), member)).collect();
        model.sort_by(|a, b| a.partial_cmp(b).unwrap());
        for arrange in
            [|_: &mut [_]| (), <[_]>::reverse, |all: &mut [_]| Rng::with_seed(1).shuffle(all)]
        {
            let mut entries: Vec<_> =
                model.iter().map(|(score, member)| (*score, &member[..])).collect();
            arrange(&mut entries);
            let mut draft = Draft::<SortedSet>::default();
            assert!(entries.chunks_mut(batch).all(|batch| draft.add_new(batch, LIMITS)));
            assert_eq!(listed(&draft, 0..model.len(), Order::Ascending), model);
            large(&mut draft).map(|large| large.tree.check());
            assert!(model.iter().all(|(score, member)| draft.view().score(member) == Some(*score)));
            assert!(!draft.add_new(&mut [(1e9, &model[0].1)], LIMITS));
        }
    }
    assert!(!Draft::<SortedSet>::default().add_new(&mut [(1.0, b"a"), (2.0, b"a")], LIMITS));
}
