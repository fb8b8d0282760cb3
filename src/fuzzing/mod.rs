//! What the fuzz targets in `tests/fuzz` call. Each takes any bytes, and panics only on a bug.
//!
//! Exists only under `--cfg fuzzing` and in unit tests, so it is no part of the library's interface.

mod dictionary;
mod keys;
mod rdb;
pub(crate) mod requests;
mod seeds;

pub use dictionary::dictionary;
pub use keys::keys;
pub use rdb::rdb;
pub use requests::requests;
pub use seeds::seeds;

pub use crate::config::fuzzing::config;
pub use crate::persistence::log::fuzzing::log;

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn run_on_damaged_seeds(name: &str, target: fn(&[u8])) {
        let (mut rng, seeds) = (Rng::with_seed(1), seeds(name));
        assert!(!seeds.is_empty());
        for mut input in seeds {
            for _ in 0..4 {
                target(&input);
                let at = rng.usize(..input.len());
                input[at] = rng.u8(..);
            }
        }
    }

    #[test]
    fn every_target_takes_its_seeds_and_damaged_ones() {
        run_on_damaged_seeds("config", config);
        run_on_damaged_seeds("dictionary", dictionary);
        run_on_damaged_seeds("keys", keys);
        run_on_damaged_seeds("log", log);
        run_on_damaged_seeds("rdb", rdb);
        run_on_damaged_seeds("requests", requests);
    }
}
