//! A map in the order of stream ids, which knows its size in bytes.
//!
//! It is a sorted queue of sorted chunks. Streams grow at the back and shrink at the front, which
//! leaves the chunks full where a B-tree's nodes would stay half empty.

use std::collections::VecDeque;

use super::StreamId;

const CHUNK_ITEMS: usize = if cfg!(test) { 4 } else { 128 };

/// Never empty.
type Chunk<V> = VecDeque<(StreamId, V)>;

pub(super) struct IdMap<V> {
    chunks: VecDeque<Chunk<V>>,
    len: usize,
    /// The sum of the chunks' capacities.
    places: usize,
}

impl<V> Default for IdMap<V> {
    fn default() -> Self {
        Self { chunks: VecDeque::new(), len: 0, places: 0 }
    }
}

impl<V: Clone> Clone for IdMap<V> {
    fn clone(&self) -> Self {
        let chunks = self.chunks.clone();
        Self { places: chunks.iter().map(Chunk::capacity).sum(), chunks, len: self.len }
    }
}

/// Doubles a full queue, starting from one place where the standard library starts from four.
fn make_room<T>(queue: &mut VecDeque<T>, max_len: usize) {
    if queue.len() == queue.capacity() {
        queue.reserve_exact(queue.len().clamp(1, max_len - queue.len()));
    }
}

fn release_room<T>(queue: &mut VecDeque<T>) {
    if queue.len() * 3 <= queue.capacity() {
        queue.shrink_to(queue.len() * 3 / 2);
    }
}

impl<V> IdMap<V> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.chunks.capacity() * size_of::<Chunk<V>>() + self.places * size_of::<(StreamId, V)>()
    }

    /// The chunk that `id` belongs in, and how many of its items are at or below `id`.
    #[inline]
    fn locate(&self, id: StreamId) -> (usize, usize) {
        let chunk = self.chunks.partition_point(|chunk| chunk[0].0 <= id).saturating_sub(1);
        let items = self.chunks.get(chunk);
        (chunk, items.map_or(0, |items| items.partition_point(|item| item.0 <= id)))
    }

    /// The item with the greatest id at or below `id`.
    pub(super) fn floor(&self, id: StreamId) -> Option<(StreamId, &V)> {
        let (chunk, passed) = self.locate(id);
        let (found, value) = self.chunks.get(chunk)?.get(passed.checked_sub(1)?)?;
        Some((*found, value))
    }

    pub(super) fn get(&self, id: StreamId) -> Option<&V> {
        self.floor(id).filter(|&(found, _)| found == id).map(|(_, value)| value)
    }

    pub(super) fn get_mut(&mut self, id: StreamId) -> Option<&mut V> {
        let (chunk, passed) = self.locate(id);
        let (found, value) = self.chunks.get_mut(chunk)?.get_mut(passed.checked_sub(1)?)?;
        (*found == id).then_some(value)
    }

    pub(super) fn first(&self) -> Option<(StreamId, &V)> {
        self.chunks.front()?.front().map(|(id, value)| (*id, value))
    }

    pub(super) fn last(&self) -> Option<(StreamId, &V)> {
        self.chunks.back()?.back().map(|(id, value)| (*id, value))
    }

    pub(super) fn last_mut(&mut self) -> Option<&mut V> {
        self.chunks.back_mut()?.back_mut().map(|(_, value)| value)
    }

    /// The items at or above `id`, in order.
    pub(super) fn upward_from(&self, id: StreamId) -> impl Iterator<Item = (StreamId, &V)> {
        let (chunk, passed) = id.previous().map_or((0, 0), |below| self.locate(below));
        let mut chunks = self.chunks.range(chunk..);
        let first = chunks.next().map(|items| items.range(passed..)).unwrap_or_default();
        first.chain(chunks.flatten()).map(|(id, value)| (*id, value))
    }

    /// The items at or below `id`, in reverse order.
    pub(super) fn downward_from(&self, id: StreamId) -> impl Iterator<Item = (StreamId, &V)> {
        let (chunk, passed) = self.locate(id);
        let last = self.chunks.get(chunk).map(|items| items.range(..passed)).unwrap_or_default();
        self.chunks.range(..chunk).flatten().chain(last).rev().map(|(id, value)| (*id, value))
    }

    /// Visits the values of one chunk. Returns the index of the next, if there is one.
    pub(super) fn visit_chunk(&mut self, index: usize, visit: impl Fn(&mut V)) -> Option<usize> {
        self.chunks.get_mut(index)?.iter_mut().for_each(|(_, value)| visit(value));
        (index + 1 < self.chunks.len()).then_some(index + 1)
    }

    /// Returns the value that `id` had before.
    pub(super) fn insert(&mut self, id: StreamId, value: V) -> Option<V> {
        let (mut chunk, mut at) = match self.last() {
            Some((last, _)) if last >= id => self.locate(id),
            _ => (self.chunks.len().saturating_sub(1), self.chunks.back().map_or(0, Chunk::len)),
        };
        if at > 0 && self.chunks[chunk][at - 1].0 == id {
            return Some(std::mem::replace(&mut self.chunks[chunk][at - 1].1, value));
        }
        if self.chunks.is_empty() {
            self.add_chunk(0, Chunk::new());
        } else if self.chunks[chunk].len() == CHUNK_ITEMS {
            let appends = at == CHUNK_ITEMS && chunk + 1 == self.chunks.len();
            let kept = if appends { CHUNK_ITEMS } else { CHUNK_ITEMS / 2 };
            let upper = self.chunks[chunk].split_off(kept);
            self.add_chunk(chunk + 1, upper);
            if at >= kept {
                (chunk, at) = (chunk + 1, at - kept);
            }
        }
        let items = &mut self.chunks[chunk];
        self.places -= items.capacity();
        make_room(items, CHUNK_ITEMS);
        items.insert(at, (id, value));
        self.places += items.capacity();
        self.len += 1;
        None
    }

    fn add_chunk(&mut self, index: usize, chunk: Chunk<V>) {
        self.places += chunk.capacity();
        make_room(&mut self.chunks, usize::MAX);
        self.chunks.insert(index, chunk);
    }

    pub(super) fn remove(&mut self, id: StreamId) -> Option<V> {
        let (chunk, passed) = self.locate(id);
        let items = self.chunks.get_mut(chunk)?;
        let at = passed.checked_sub(1).filter(|&at| items[at].0 == id)?;
        let (_, value) = items.remove(at)?;
        self.len -= 1;
        self.places -= items.capacity();
        if items.is_empty() {
            self.chunks.remove(chunk);
            release_room(&mut self.chunks);
        } else {
            release_room(items);
            self.places += items.capacity();
        }
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_b_tree_and_gives_its_memory_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut map, mut model) = (IdMap::default(), BTreeMap::new());
        let copied = |(id, value): (&StreamId, &u64)| (*id, *value);
        let owned = |(id, value): (StreamId, &u64)| (id, *value);
        for step in 0..8000u64 {
            let id = StreamId::new(rng.u64(..5 + step / 100), rng.u64(..3));
            if rng.u64(..10) < [8, 2][step as usize / 500 % 2] {
                assert_eq!(map.insert(id, step), model.insert(id, step));
            } else {
                assert_eq!(map.remove(id), model.remove(&id));
            }
            let id = StreamId::new(rng.u64(..90), rng.u64(..3));
            assert_eq!((map.len(), map.get(id)), (model.len(), model.get(&id)));
            assert!(map.upward_from(id).map(owned).eq(model.range(id..).map(copied)));
            assert!(map.downward_from(id).map(owned).eq(model.range(..=id).rev().map(copied)));
            assert_eq!(map.places, map.chunks.iter().map(Chunk::capacity).sum::<usize>());
        }
        assert!(model.into_iter().all(|(id, value)| map.remove(id) == Some(value)));
        assert_eq!(map.heap_bytes(), 0);
    }
}
