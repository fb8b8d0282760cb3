//! The store as a whole, against a plain model.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::testing::{random_key, random_value};
use super::value::{Collection, Large, Layout, PackedBuf};
use super::*;

const START_MS: u64 = 1_800_000_000_000;
const LONG: std::time::Duration = std::time::Duration::from_secs(60);

/// A pile of bytes, large from 40 on. Its template is its first byte's parity.
#[derive(Clone)]
struct Pile(Vec<u8>);

impl Large for Pile {
    fn memory_bytes(&self) -> usize {
        self.0.len()
    }
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
    fn duplicate(&self) -> Box<dyn Large> {
        Box::new(self.clone())
    }
    fn compact(&mut self, _from: u64) -> Option<u64> {
        None
    }
}

impl Collection for Pile {
    const KIND: Kind = Kind::List;
}

fn pile_bytes(view: View<Pile>) -> Vec<u8> {
    match view {
        View::Packed(packed) => [packed.template, packed.body].concat(),
        View::Large(pile) => pile.0.clone(),
    }
}

fn fill(draft: &mut Draft<Pile>, bytes: &[u8]) {
    draft.changed = true;
    let (template, body) = bytes.split_at(bytes.len() % 3);
    match &mut draft.layout {
        Layout::Large(pile) if bytes.len() >= 40 || bytes.is_empty() => pile.0 = bytes.to_vec(),
        layout if bytes.len() >= 40 => *layout = Layout::Large(Box::new(Pile(bytes.to_vec()))),
        layout => {
            *layout = Layout::Packed(PackedBuf { template: template.to_vec(), body: body.to_vec() })
        }
    }
}

type Row = (Kind, Vec<u8>, Option<u64>);

fn row(item: Item) -> Row {
    let bytes = item.value.text().map(|text| text.bytes().to_vec());
    (
        item.value.kind(),
        bytes.unwrap_or_else(|_| pile_bytes(item.value.view().unwrap())),
        item.deadline_ms,
    )
}

fn contents(db: &Db) -> BTreeMap<Vec<u8>, Row> {
    let (mut rows, mut cursor) = (BTreeMap::new(), Some(0));
    while let Some(from) = cursor {
        cursor = db.scan(from, |key, item| assert!(rows.insert(key.to_vec(), row(item)).is_none()));
    }
    rows
}

fn everything(store: &Store) -> Txn<'_> {
    store.lock(ShardSet::ALL, store.now_ms())
}

#[test]
fn every_operation_matches_a_model() {
    let mut rng = Rng::with_seed(8);
    let clock = Clock::manual(START_MS);
    let store = Store::new(4, 1, clock.clone());
    let keys: Vec<_> = (0..600).map(|_| random_key(&mut rng)).collect();
    let mut model = BTreeMap::<Vec<u8>, Row>::new();
    for step in 0..20_000 {
        let (key, other) = (&keys[rng.usize(..keys.len())], &keys[rng.usize(..keys.len())]);
        let (value, soon) = (random_value(&mut rng), clock.now_ms() + rng.u64(..100));
        let mut txn = store.transaction([key, other]);
        let db = txn.db(0);
        let old = model.get(key).cloned();
        let old_deadline = old.as_ref().and_then(|row| row.2);
        match rng.u8(..8) {
            0 | 1 => {
                let choices = [
                    (Expiry::Never, None),
                    (Expiry::Keep, old_deadline),
                    (Expiry::At(soon), Some(soon)),
                ];
                let (expiry, deadline) = choices[rng.usize(..3)];
                db.set(key, &value, expiry);
                model.insert(key.clone(), (Kind::String, value, deadline));
            }
            2 | 3 => match db.edit::<Pile, _>(key, "fill", |draft| fill(draft, &value)) {
                Err(WrongType) => assert_eq!(old.unwrap().0, Kind::String),
                Ok(()) if value.is_empty() => drop(model.remove(key)),
                Ok(()) => drop(model.insert(key.clone(), (Kind::List, value, old_deadline))),
            },
            4 => assert_eq!(db.remove(key), model.remove(key).is_some()),
            5 => {
                let deadline = rng.bool().then_some(soon);
                assert_eq!(
                    db.set_deadline(key, deadline),
                    model.get_mut(key).map(|row| row.2 = deadline).is_some()
                );
            }
            6 => {
                if let Some((value, deadline)) = db.take(key, Event::DELETED) {
                    db.put(other, value, deadline, Event::DELETED);
                }
                model.remove(key).map(|row| model.insert(other.clone(), row));
            }
            _ => assert_eq!(db.read(key).map(row), old),
        }
        drop(txn);
        if step % 200 == 0 {
            clock.advance(std::time::Duration::from_millis(20));
            model.retain(|_, row| row.2.is_none_or(|deadline| deadline >= clock.now_ms()));
            assert_eq!(contents(everything(&store).db(0)), model);
        }
        if step % 1000 == 0 {
            assert!(!store.maintain(LONG));
            let stats = store.stats();
            assert_eq!(stats.keys(), model.len());
            let expiring: usize = stats.databases.values().map(|db| db.expiring_keys).sum();
            assert_eq!(expiring, model.values().filter(|row| row.2.is_some()).count());
        }
    }
    model.keys().for_each(|key| {
        assert!(store.transaction([key]).db(0).remove(key) || model[key].2.is_some())
    });
    store.maintain(LONG);
    assert_eq!(store.stats().bytes.total(), 0);
}

#[derive(Default)]
struct Diary(Mutex<Vec<String>>);

impl Observer for Diary {
    fn announced(&self, subject: Subject, event: Event) {
        self.0.lock().push(format!("{} {}", event.name, subject.key.escape_ascii()));
    }
}

fn observed_store(clock: &Clock) -> (Store, Arc<Diary>) {
    let (store, diary) = (Store::new(2, 1, clock.clone()), Arc::<Diary>::default());
    store.observe(Hook::Notifications, diary.clone());
    (store, diary)
}

#[test]
fn observers_hear_of_changes_only_while_interested() {
    let (store, diary) = observed_store(&Clock::manual(START_MS));
    let mut txn = everything(&store);
    let db = txn.db(0);
    db.set(b"unheard", b"1", Expiry::Never);
    let interest = store.interest(Hook::Notifications);
    db.edit::<Pile, _>(b"p", "fill", |draft| fill(draft, b"abc")).unwrap();
    db.edit::<Pile, _>(b"p", "look", |_| ()).unwrap();
    db.edit::<Pile, _>(b"p", "clear", |draft| fill(draft, b"")).unwrap();
    drop(interest);
    db.remove(b"unheard");
    assert_eq!(*diary.0.lock(), ["new p", "fill p", "clear p", "del p"]);
    assert_eq!(txn.changes(), 4);
}

#[test]
fn a_few_due_keys_among_many_are_removed_and_announced_unless_expiry_is_held() {
    let clock = Clock::manual(START_MS);
    let (store, diary) = observed_store(&clock);
    for n in 0..20_000 {
        let (key, ttl_ms) = (format!("key:{n}"), if n % 1000 == 0 { 10 } else { 1 << 50 });
        store.transaction([&key]).db(0).set(
            key.as_bytes(),
            b"value",
            Expiry::At(START_MS + ttl_ms),
        );
    }
    let _interest = store.interest(Hook::Notifications);
    clock.advance(LONG);
    let hold = store.hold_expiry();
    store.maintain(LONG);
    assert!(everything(&store).db(0).inspect(b"key:0").is_none());
    assert_eq!(store.stats().keys(), 20_000);
    drop(hold);
    store.maintain(LONG);
    assert_eq!((store.stats().keys(), diary.0.lock().len()), (19_980, 20));
    assert!(diary.0.lock().contains(&"expired key:7000".to_owned()));
}

#[test]
fn memory_is_charged_to_shapes_and_compacted_after_a_mass_delete() {
    let store = Store::new(1, 1, Clock::system());
    let key = |n: usize| format!("doc:{n}").into_bytes();
    (0..30_000).for_each(|n| everything(&store).db(0).set(&key(n), &[b'x'; 100], Expiry::Never));
    let full_bytes = store.stats().bytes.total();
    let usage = everything(&store).by_shape().groups["doc:{n}"];
    assert!(usage.keys == 30_000 && (full_bytes * 95 / 100..=full_bytes).contains(&usage.bytes));
    (0..30_000)
        .filter(|n| n % 10 != 0)
        .for_each(|n| assert!(everything(&store).db(0).remove(&key(n))));
    store.maintain(LONG);
    assert!(store.stats().bytes.total() < full_bytes * 12 / 100);
}

#[test]
fn a_shard_that_was_waited_for_brings_the_time_up() {
    let clock = Clock::manual(1_000);
    let store = Store::new(1, 1, clock.clone());
    let (mut txn, holder) =
        (Txn::new(&store, 1_000), std::cell::Cell::new(Some(store.shards[0].lock())));
    assert!(txn.lock_with(ShardSet::ALL, |_| {
        clock.advance(std::time::Duration::from_secs(5));
        holder.take()
    }));
    assert_eq!(txn.now_ms(), 6_000);
}
