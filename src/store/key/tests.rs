use fastrand::Rng;

use super::*;
use crate::store::testing::random_key;

fn round_trip(codec: &Codec, bytes: &[u8]) {
    let key = codec.encode(bytes);
    let mut decoded = Vec::new();
    codec.decode(key.core, key.form, key.shape(), key.rest(), &mut decoded);
    assert_eq!(decoded, bytes, "{}", bytes.escape_ascii());
}

#[test]
fn every_key_survives_the_round_trip() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..30_000 {
        round_trip(Codec::process(), &random_key(&mut rng));
    }
}

#[test]
fn the_densest_keys_fit_the_buffers() {
    for unit in ["1", "9", "1:", "a1", "aZ3", "f", "F0", "1234.", "x", "é1", "aZ3aZ3aZ3a:1:"] {
        for len in 0..MAX_SHAPED_KEY_BYTES + 3 {
            round_trip(Codec::process(), &unit.bytes().cycle().take(len).collect::<Vec<_>>());
        }
    }
}

#[test]
fn common_keys_get_the_expected_shape_and_rest() {
    for (text, shape, rest_bytes) in [
        ("user:4815162342:visits", "user:{n}:visits", 0),
        ("order00042", "order{n}", 0),
        ("ip/255.255.255.255", "ip/{n}.{n}.{n}.{n}", 0),
        ("post:1234567890123456789", "post:{n}", 2),
        ("s:123e4567-e89b-12d3-a456-426614174000", "s:{uuid}", 10),
        ("Cart_123E4567-E89B-12D3-A456-426614174000:items", "Cart_{uuid}:items", 10),
        ("blob:da39a3ee5e6b4b0d3255bfef95601890afd80709", "blob:{hex}", 14),
        ("sess:x7Kq2-Zr9_bT4mW1pLc8Vd", "sess:{token}", 10),
        ("UserProfileCache:decade:7", "UserProfileCache:decade:{n}", 0),
        ("用户:17", "用户:{n}", 0),
    ] {
        let key = Key::new(text.as_bytes());
        assert_eq!((describe_shape(key.shape()).as_str(), key.rest().len()), (shape, rest_bytes));
    }
}

#[test]
fn keys_without_fields_give_their_own_bytes() {
    assert_eq!(Key::new(b"counter").form, Form::Short);
    assert_eq!(Key::new(b"feature:flags").rest(), b"flags");
    assert_eq!(Key::new(b"\x00binary:12345").rest(), b"12345");
}

#[test]
fn keys_that_collide_under_one_secret_do_not_under_another() {
    let keys: Vec<_> =
        (b'a'..=b'z').map(|letter| [b"same-head-".as_slice(), &[letter]].concat()).collect();
    let cores = |codec: &Codec| {
        keys.iter().map(|key| codec.encode(key).core).collect::<std::collections::HashSet<_>>()
    };
    assert!(cores(Codec::weak()).len() <= 2);
    assert_eq!(cores(Codec::process()).len(), keys.len());
}
