use fastrand::Rng;

use super::*;

type Model = Vec<(Handle, Vec<u8>)>;

fn contents(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![rng.u8(..); len];
    rng.fill(&mut bytes[..len.min(8)]);
    bytes
}

fn add(heap: &mut Heap, model: &mut Model, bytes: Vec<u8>) {
    let handle = heap.allocate(bytes.len());
    heap.get_mut(handle).copy_from_slice(&bytes);
    model.push((handle, bytes));
}

fn compact(heap: &mut Heap, model: &mut Model) {
    let mut step = Some(0);
    while let Some(from) = step {
        step = heap.plan_compaction(from);
    }
    for (handle, _) in model.iter_mut() {
        if heap.must_relocate(*handle) {
            *handle = heap.relocate(*handle);
        }
    }
    heap.finish_compaction();
    assert!(!heap.is_draining());
}

#[test]
fn records_match_a_model() {
    let mut rng = Rng::with_seed(3);
    let (mut heap, mut model) = (Heap::default(), Model::new());
    for step in 0..30_000 {
        let len = match rng.u32(..200) {
            0 => rng.usize(60_000..80_000),
            1..40 => rng.usize(250..300),
            _ => rng.usize(..12),
        };
        let chosen = rng.usize(..model.len().max(1));
        let growing = step / 5000 % 2 == 0;
        match rng.u8(..10) {
            _ if model.is_empty() => add(&mut heap, &mut model, contents(&mut rng, len)),
            0 => {
                let (handle, bytes) = &mut model[chosen];
                *handle = heap.resize(*handle, len);
                let kept = len.min(bytes.len());
                bytes.resize(len, 7);
                heap.get_mut(*handle)[kept..].fill(7);
            }
            1 => {
                let (handle, bytes) = &mut model[chosen];
                (*handle, *bytes) = (heap.replace(*handle, len), contents(&mut rng, len));
                heap.get_mut(*handle).copy_from_slice(bytes);
            }
            roll if (roll < 8) == growing => add(&mut heap, &mut model, contents(&mut rng, len)),
            _ => {
                let (handle, bytes) = model.swap_remove(chosen);
                assert_eq!(heap.get(handle), bytes);
                heap.free(handle);
            }
        }
        match step % 1000 {
            0 => compact(&mut heap, &mut model),
            500 => drop(heap.plan_compaction(0)),
            _ => {}
        }
    }
    for (handle, bytes) in model {
        assert_eq!(heap.get(handle), bytes);
        heap.free(handle);
    }
    assert_eq!((heap.memory_bytes(), heap.hole_bytes()), (0, 0));
}

#[test]
fn compaction_closes_holes_without_growing() {
    let mut rng = Rng::with_seed(4);
    let (mut heap, mut model) = (Heap::default(), Model::new());
    for _ in 0..50_000 {
        let len = rng.usize(100..104);
        add(&mut heap, &mut model, contents(&mut rng, len));
    }
    let full_bytes = heap.memory_bytes();
    assert!(full_bytes < 50_000 * 104, "{full_bytes}");
    assert!(!heap.is_sparse(32));
    rng.shuffle(&mut model);
    model.drain(5000..).for_each(|(handle, _)| heap.free(handle));
    assert!(heap.is_sparse(32));
    compact(&mut heap, &mut model);
    assert!(heap.memory_bytes() < full_bytes * 12 / 100);
    assert!(model.iter().all(|(handle, bytes)| heap.get(*handle) == bytes));
}
