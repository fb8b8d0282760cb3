//! Values in RDB, Redis's format for snapshots and `DUMP`. Knows nothing of files or clients.
//!
//! Writing uses version 10 and its plain encodings. Reading takes every encoding, trusts nothing,
//! and allocates only for bytes that have arrived.

mod batch;
mod decode;
mod encode;
mod error;
mod input;
mod keyless;
mod listpack;
mod lzf;
mod module;
mod old_packings;
mod output;
pub(crate) mod payload;
mod stream_decode;
mod stream_encode;
mod take;
#[cfg(test)]
mod tests;

pub(crate) use decode::{Decoded, Decoder, Limits};
pub(crate) use encode::{put_value, value_type};
pub(crate) use error::Error;
pub(crate) use input::Input;
pub(crate) use module::skip_module_data;
pub(crate) use output::{PIECE_BYTES, Piece, Progress, put_len, put_string};
pub(crate) use stream_encode::activity_times;

/// The version that is written: that of Redis 7.0.
pub(crate) const VERSION: u16 = 10;
const LATEST_REDIS_VERSION: u16 = 12;
/// Valkey 9 numbers its versions apart from Redis's.
const VALKEY_VERSION: u16 = 80;

pub(crate) fn is_readable(version: u16) -> bool {
    version <= LATEST_REDIS_VERSION || version == VALKEY_VERSION
}

pub(crate) type Checksum = crc::Digest<'static, u64, crc::Table<16>>;

pub(crate) fn checksum() -> Checksum {
    static CRC: crc::Crc<u64, crc::Table<16>> =
        crc::Crc::<u64, crc::Table<16>>::new(&crc::CRC_64_REDIS);
    CRC.digest()
}

/// The first byte of a value.
pub(crate) mod types {
    pub(crate) const STRING: u8 = 0;
    pub(super) const LIST: u8 = 1;
    pub(super) const SET: u8 = 2;
    pub(super) const ZSET_WITH_TEXT_SCORES: u8 = 3;
    pub(super) const HASH: u8 = 4;
    pub(super) const ZSET: u8 = 5;
    pub(super) const MODULE: u8 = 7;
    pub(super) const HASH_ZIPMAP: u8 = 9;
    pub(super) const LIST_ZIPLIST: u8 = 10;
    pub(super) const SET_INTSET: u8 = 11;
    pub(super) const ZSET_ZIPLIST: u8 = 12;
    pub(super) const HASH_ZIPLIST: u8 = 13;
    pub(super) const LIST_OF_ZIPLISTS: u8 = 14;
    pub(super) const STREAM_1: u8 = 15;
    pub(super) const HASH_LISTPACK: u8 = 16;
    pub(super) const ZSET_LISTPACK: u8 = 17;
    pub(super) const LIST_OF_LISTPACKS: u8 = 18;
    pub(super) const STREAM_2: u8 = 19;
    pub(super) const SET_LISTPACK: u8 = 20;
    pub(super) const STREAM_3: u8 = 21;
    pub(super) const VALKEY_HASH_WITH_TTLS: u8 = 22;
    pub(super) const HASH_WITH_TTLS: u8 = 24;
    pub(super) const HASH_LISTPACK_WITH_TTLS: u8 = 25;
}

/// The first byte of anything in a snapshot that is not a key.
pub(crate) mod opcodes {
    pub(crate) const SLOT_SIZES: u8 = 244;
    pub(crate) const FUNCTION_LIBRARY: u8 = 245;
    pub(crate) const MODULE_DATA: u8 = 247;
    pub(crate) const IDLE_TIME: u8 = 248;
    pub(crate) const FREQUENCY: u8 = 249;
    pub(crate) const AUX: u8 = 250;
    pub(crate) const DB_SIZES: u8 = 251;
    pub(crate) const DEADLINE_MS: u8 = 252;
    pub(crate) const DEADLINE_SECONDS: u8 = 253;
    pub(crate) const SELECT_DB: u8 = 254;
    pub(crate) const END: u8 = 255;
}
