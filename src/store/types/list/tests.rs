//! Lists against a plain deque.

use std::collections::VecDeque;

use fastrand::Rng;

use super::*;
use crate::store::testing::random_value;
use crate::store::value::Large;

type Model = VecDeque<Vec<u8>>;

fn owned(text: Text) -> Vec<u8> {
    text.bytes().to_vec()
}

fn numbers(len: i64) -> Draft<List> {
    let mut draft = Draft::<List>::default();
    (0..len).for_each(|number| draft.push(End::Tail, number.into()));
    draft
}

fn chain(draft: &Draft<List>) -> Option<&List> {
    if let View::Large(list) = draft.view() { Some(list) } else { None }
}

/// Makes one random edit to both. A `growing` list gains more elements than it loses.
fn edit_both(
    rng: &mut Rng,
    draft: &mut Draft<List>,
    model: &mut Model,
    value: &[u8],
    growing: bool,
) {
    let (text, len) = (Text::from(value), model.len());
    let end = if rng.bool() { End::Head } else { End::Tail };
    match rng.u8(..if growing { 40 } else { 11 }) {
        0..6 => {
            let (count, mut popped) = (rng.usize(..5), Vec::new());
            let nearest = if end == End::Head { model.front() } else { model.back() };
            assert_eq!(draft.view().peek(end).map(owned).as_ref(), nearest);
            draft.pop(end, count, |text| popped.push(owned(text)));
            let pop = || if end == End::Head { model.pop_front() } else { model.pop_back() };
            assert_eq!(popped, std::iter::from_fn(pop).take(count).collect::<Vec<_>>());
        }
        6 => {
            let start = rng.usize(..=len.min(3));
            let kept = start..len - rng.usize(..=(len - start).min(3));
            draft.keep(kept.clone());
            *model = model.drain(kept).collect();
        }
        7 => {
            let limit = if growing || rng.u8(..8) > 0 { rng.usize(1..4) } else { usize::MAX };
            let mut doomed: Vec<_> = (0..len).filter(|&index| model[index] == value).collect();
            if end == End::Tail {
                doomed.reverse();
            }
            assert!(draft.view().positions(text, end, len).eq(doomed.iter().copied()));
            doomed.truncate(limit);
            doomed.sort_unstable();
            assert_eq!(draft.remove(text, end, limit), doomed.len());
            doomed.into_iter().rev().for_each(|index| drop(model.remove(index)));
        }
        8 if len > 0 => {
            let index = rng.usize(..len);
            draft.set(index, text);
            model[index] = value.to_vec();
        }
        9 | 11..16 => {
            let index = rng.usize(..=len);
            draft.insert(index, text);
            model.insert(index, value.to_vec());
        }
        _ => {
            draft.push(end, text);
            model.insert(if end == End::Head { 0 } else { len }, value.to_vec());
        }
    }
}

#[test]
fn a_list_matches_a_deque_as_it_grows_and_shrinks() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let (mut draft, mut model) = (Draft::<List>::default(), Model::new());
        for (growing, target_len) in [(true, [150, 1200][seed as usize / 8]), (false, 0)].repeat(2)
        {
            while (model.len() < target_len) == growing && (growing || !model.is_empty()) {
                let value = match (seed % 4, rng.u8(..40)) {
                    (0, _) | (_, 20..) => rng.u8(..30).to_string().into_bytes(),
                    (1, 0) => vec![b'x'; rng.usize(..20_000)],
                    (2, _) => vec![b'y'; rng.usize(..6)],
                    _ => random_value(&mut rng),
                };
                edit_both(&mut rng, &mut draft, &mut model, &value, growing);
                assert_eq!(draft.len(), model.len());
                if rng.u8(..40) == 0 {
                    let (view, from) = (draft.view(), rng.usize(..=model.len()));
                    assert!(view.iter_from(from).map(owned).eq(model.range(from..).cloned()));
                    assert!(view.iter_backward().map(owned).eq(model.iter().rev().cloned()));
                    chain(&draft).map(List::audit);
                }
            }
            assert_eq!(chain(&draft).is_some(), growing);
        }
        assert!(crate::store::OwnedValue::from(draft).is_empty());
    }
}

#[test]
fn a_chain_is_packed_again_only_at_half_the_limit() {
    let mut draft = numbers(128);
    assert!(chain(&draft).is_none());
    draft.push(End::Head, 1.into());
    draft.keep(0..65);
    assert!(chain(&draft).is_some());
    draft.pop(End::Tail, 1, |_| ());
    assert!(chain(&draft).is_none());
}

#[test]
fn blocks_are_full_and_merge_as_they_empty() {
    let mut draft = Draft::<List>::default();
    for number in 0..20_000 {
        draft.push(End::Head, if number % 50 == 0 { &b"kept"[..] } else { b"passing" }.into());
    }
    let full_bytes = chain(&draft).unwrap().memory_bytes();
    assert!(chain(&draft).unwrap().audit()[1..].iter().all(|&(_, share)| share > 0.98));

    assert_eq!(draft.remove(b"passing"[..].into(), End::Head, usize::MAX), 19_600);
    let list = chain(&draft).unwrap();
    assert_eq!(list.audit().len(), 2);
    assert!(list.memory_bytes() < full_bytes / 50);
}

#[test]
fn a_huge_element_has_a_block_to_itself() {
    let mut draft = numbers(200);
    draft.insert(50, vec![b'x'; 100_000][..].into());
    let lens: Vec<_> = chain(&draft).unwrap().audit().iter().map(|&(len, _)| len).collect();
    assert_eq!(lens, [50, 1, 150]);
    draft.set(50, 7.into());
    assert_eq!(chain(&draft).unwrap().audit().len(), 1);
}

#[test]
fn an_edit_that_removes_nothing_is_no_change() {
    for len in [0, 10, 1000] {
        let mut draft = Draft { changed: false, ..numbers(len) };
        draft.pop(End::Head, 0, |_| ());
        draft.pop(End::Tail, 0, |_| ());
        draft.keep(0..len as usize);
        draft.remove((-1).into(), End::Tail, 1);
        assert!(!draft.changed && draft.len() == len as usize);
    }
}
