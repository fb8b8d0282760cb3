//! See `keys` in `src/fuzzing`.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| cubby::fuzzing::keys(input));
