//! Hashes and sets against a plain model, through both forms.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;
use crate::store::testing::{random_key, random_value};
use crate::store::types::hash::Hash;
use crate::store::types::set::Set;

const LIMITS: Limits = Limits { entries: 100, integer_entries: 200, element_bytes: 64 };

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

fn owned(text: Text) -> Vec<u8> {
    text.bytes().to_vec()
}

fn is_large<C>(draft: &Draft<C>) -> bool {
    matches!(draft.layout, Layout::Large(_))
}

fn assert_holds<P: Packing>(view: View<Members<P>>, model: &Model) {
    let mut entries = Vec::new();
    view.for_each(|member, value| entries.push((owned(member), owned(value))));
    entries.sort();
    assert_eq!(entries, Vec::from_iter(model.clone()));
    assert_eq!(view.len(), model.len());
}

/// Grows and empties a collection twice, so that it changes form both ways.
fn follow_model<P: Packing>(
    member: fn(&mut Rng) -> Vec<u8>,
    value: fn(&mut Rng) -> Vec<u8>,
    insert: fn(&mut Draft<Members<P>>, Text, Text) -> bool,
) {
    let mut rng = Rng::with_seed(3);
    let pool: Vec<_> = (0..500).map(|_| member(&mut rng)).collect();
    let (mut draft, mut model) = (Draft::default(), Model::new());
    for growing in [true, false, true, false] {
        for step in 0..2500 {
            let member = &pool[rng.usize(..pool.len())];
            let text = if rng.bool() { Text::Bytes(member) } else { member[..].into() };
            if rng.u8(..100) < if growing { 80 } else { 1 } {
                let value = value(&mut rng);
                let is_new = insert(&mut draft, text, Text::Bytes(&value));
                assert_eq!(is_new, model.insert(member.clone(), value).is_none());
            } else {
                assert_eq!(draft.remove(text, LIMITS), model.remove(member).is_some());
            }
            let probe = &pool[rng.usize(..pool.len())];
            assert_eq!(draft.view().get(Text::Bytes(probe)).map(owned).as_ref(), model.get(probe));
            if step % 100 == 0 {
                assert_holds(draft.view(), &model);
            }
        }
        assert_eq!(is_large(&draft), growing);
    }
    model.keys().for_each(|member| assert!(draft.remove(Text::Bytes(member), LIMITS)));
    assert!(crate::store::OwnedValue::from(draft).is_empty());
}

fn random_integer(rng: &mut Rng) -> Vec<u8> {
    (rng.i64(..) >> rng.u32(..64)).to_string().into_bytes()
}

#[test]
fn a_hash_follows_its_model() {
    for field in [random_key, random_value] {
        follow_model(field, random_value, |hash, field, value| hash.insert(field, value, LIMITS));
    }
}

#[test]
fn a_set_follows_its_model() {
    for member in [random_key, random_value, random_integer] {
        follow_model(member, |_| Vec::new(), |set, member, _| set.add(member, LIMITS));
    }
}

/// Integers from even numbers, and other strings from odd ones.
fn name(number: usize) -> Vec<u8> {
    format!("{}{number}", ["", "member:"][number % 2]).into_bytes()
}

fn set_of(numbers: std::ops::Range<usize>) -> Draft<Set> {
    let mut set = Draft::<Set>::for_len(numbers.len(), LIMITS);
    numbers.for_each(|number| assert!(set.add(Text::Bytes(&name(number)), LIMITS)));
    set
}

#[test]
fn a_hash_passes_from_buckets_to_a_table_and_back() {
    let mut rng = Rng::with_seed(4);
    let (mut hash, mut model) = (Draft::<Hash>::default(), Model::new());
    let is_table = |hash: &Draft<Hash>| {
        matches!(hash.view(), View::Large(Members { strings: large::Strings::Table(_), .. }))
    };
    while model.len() <= buckets::MAX_LEN {
        assert!(!is_table(&hash));
        let (field, value) = (random_key(&mut rng), random_value(&mut rng));
        hash.insert(Text::Bytes(&field), Text::Bytes(&value), LIMITS);
        model.insert(field, value);
    }
    assert_holds(hash.view(), &model);
    hash.view().sample_distinct(100, |field, value| assert_eq!(model[&owned(field)], owned(value)));
    while model.len() > buckets::MAX_LEN / 4 {
        assert!(is_table(&hash));
        let (field, value) = model.pop_first().unwrap();
        assert_eq!(hash.view().get(Text::Bytes(&field)).map(owned), Some(value));
        assert!(hash.remove(Text::Bytes(&field), LIMITS));
    }
    assert!(is_large(&hash) && !is_table(&hash));
    assert_holds(hash.view(), &model);
}

#[test]
fn small_sets_of_integers_are_sorted() {
    let (mut set, mut members) = (Draft::<Set>::default(), Vec::new());
    for integer in [5, -300, 0, i64::MAX, 70_000, i64::MIN] {
        set.add(integer.into(), LIMITS);
    }
    set.view().for_each(|member, _| members.extend(member.as_integer()));
    assert_eq!(members, [i64::MIN, -300, 0, 5, 70_000, i64::MAX]);
}

#[test]
fn a_few_long_values_stay_packed_and_a_huge_one_does_not() {
    let mut hash = Draft::<Hash>::default();
    for (len, large) in [(1000, false), (100_000, true), (10, false)] {
        hash.insert(1.into(), Text::Bytes(&vec![b'x'; len]), LIMITS);
        assert_eq!(is_large(&hash), large, "{len}");
    }
}

#[test]
fn a_scan_meets_lasting_members_once_while_others_come_and_go() {
    // In buckets that double and halve, and in a table.
    [400, 5000].into_iter().for_each(scan_amid_changes);
}

fn scan_amid_changes(len: usize) {
    let (mut set, mut seen, mut cursor) = (set_of(0..len), Vec::new(), 0);
    for step in 0.. {
        cursor = set.view().scan(cursor, 10, |member, _| seen.push(owned(member)));
        assert!(cursor < 1 << 53);
        if cursor == 0 {
            assert!(step > 10);
            break;
        }
        for member in (0..400).map(|offset| name(len + step % 5 * 400 + offset)) {
            _ = set.add(Text::Bytes(&member), LIMITS) || set.remove(Text::Bytes(&member), LIMITS);
        }
    }
    let lasting: BTreeSet<_> = (0..len).map(name).collect();
    seen.retain(|member| lasting.contains(member));
    seen.sort();
    assert_eq!(seen, Vec::from_iter(lasting));
}

#[test]
fn a_scan_ends_and_misses_nothing_however_often_the_set_is_rebuilt() {
    for rebuilds in [1, 2, 1000] {
        let (mut set, mut seen, mut cursor) = (set_of(0..1000), BTreeSet::new(), 0);
        for step in 0.. {
            assert!(step < 100);
            cursor = set.view().scan(cursor, 100, |member, _| _ = seen.insert(owned(member)));
            if cursor == 0 {
                break;
            } else if step < rebuilds {
                set = set_of(0..1000);
            }
        }
        assert_eq!(seen.len(), 1000);
    }
}

#[test]
fn samples_are_distinct_and_reach_every_member() {
    for len in [20, 300] {
        let set = set_of(0..len);
        for count in [1, 10, len / 2, len + 1] {
            let mut reached = BTreeSet::new();
            for _ in 0..=40 * len / count {
                let mut sample = BTreeSet::new();
                set.view()
                    .sample_distinct(count, |member, _| assert!(sample.insert(owned(member))));
                assert_eq!(sample.len(), count.min(len));
                reached.extend(sample);
            }
            assert_eq!(reached, (0..len).map(name).collect());
        }
    }
}
