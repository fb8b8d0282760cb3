//! How the store scales: `cargo bench --bench threads` drives it in process from one thread, then two.

use std::hint::black_box;
use std::time::Instant;

use cubby::store::{Clock, Db, Expiry, Store};

const SHARDS: usize = 64;
const KEYS: u64 = 4_000_000;
const OPERATIONS_PER_THREAD: u64 = 1_000_000;
const ROUNDS: usize = 3;

type Operation = fn(&mut Db, &[u8]);

fn get(db: &mut Db, key: &[u8]) {
    black_box(db.get(key).expect("it is a string").expect("it is there").first());
}

fn set(db: &mut Db, key: &[u8]) {
    db.set(key, b"sixteen bytes...", Expiry::Never);
}

fn drive(store: &Store, numbers: impl Iterator<Item = u64>, operation: Operation) {
    let mut key = b"item:".to_vec();
    let prefix_len = key.len();
    for number in numbers {
        key.truncate(prefix_len);
        key.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        operation(store.transaction([&key]).db(0), &key);
    }
}

fn operations_per_second(store: &Store, threads: u64, operation: Operation) -> f64 {
    let started = Instant::now();
    std::thread::scope(|scope| {
        for _ in 0..threads {
            let numbers = (0..OPERATIONS_PER_THREAD).map(|_| fastrand::u64(..KEYS));
            scope.spawn(move || drive(store, numbers, operation));
        }
    });
    (threads * OPERATIONS_PER_THREAD) as f64 / started.elapsed().as_secs_f64()
}

fn main() {
    let store = Store::new(SHARDS, 1, Clock::system());
    drive(&store, 0..KEYS, set);
    for (name, operation) in [("get", get as Operation), ("set", set)] {
        let best = |threads| {
            (0..ROUNDS)
                .map(|_| operations_per_second(&store, threads, operation))
                .fold(0.0, f64::max)
        };
        let (one, two) = (best(1), best(2));
        println!(
            "{name}: {:.2} M/s on one thread, {:.2} M/s on two: {:.2}x",
            one / 1e6,
            two / 1e6,
            two / one
        );
    }
}
