//! The key codec, with the tables and the interner that hold what it makes.

use std::collections::BTreeMap;

use crate::store::{Clock, Expiry, ShardSet, Store};

/// Each line is a key to add, or to remove if it is there. A scan must spell out just those left.
pub fn keys(input: &[u8]) {
    let (store, mut model) = (Store::new(1, 1, Clock::manual(0)), BTreeMap::new());
    let mut txn = store.lock(ShardSet::ALL, 0);
    let db = txn.db(0);
    for (index, key) in input.split(|&byte| byte == b'\n').enumerate() {
        let old: Option<&[u8]> = model.remove(key);
        assert_eq!(db.get(key).unwrap().as_deref(), old);
        if old.is_some() {
            assert!(db.remove(key));
        } else {
            let value = &key[..key.len().min(index % 8)];
            db.set(key, value, if index % 3 == 2 { Expiry::At(1000) } else { Expiry::Never });
            model.insert(key, value);
        }
    }
    let mut next = Some(0);
    while let Some(cursor) = next {
        next = db.scan(cursor, |key, item| {
            assert_eq!(model.remove(key), Some(&*item.value.text().unwrap().bytes()));
        });
    }
    assert!(model.is_empty());
}
