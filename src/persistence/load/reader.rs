//! Reads a snapshot's records into a store.

use std::io::BufRead;
use std::sync::mpsc::{SyncSender, TrySendError};

use super::staging::{Duplicate, Inserter, Staged, StagedValue, Staging};
use crate::commands::dump;
use crate::config::Settings;
use crate::persistence::{ACTIVITY_FIELD, AuxField, STREAM_ID_FIELD};
use crate::rdb::{self, Decoded, Decoder, Input, opcodes, types};
use crate::store::{Store, Use};
use crate::text::quote;

const FIRST_SUMMED_VERSION: u16 = 5;
const REPORT_EVERY_BYTES: u64 = 256 << 10;
/// A cluster's snapshot has a field for each slot, which nobody needs.
const MAX_AUX_FIELDS: usize = 256;
const MAX_LOGGED_SKIPS: u64 = 100;
const MAX_SHOWN_KEY_BYTES: usize = 200;

/// What to do with keys whose deadline has passed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expired {
    Drop,
    /// For data that later commands build on: a primary's, or the base of a log.
    Keep,
}

#[derive(Debug, Default)]
pub(crate) struct Loaded {
    pub(crate) aux: Vec<AuxField>,
    /// The code of each library of functions.
    pub(crate) libraries: Vec<Vec<u8>>,
    pub(crate) keys: u64,
    pub(crate) expired_keys: u64,
    /// Those left out by `rdb-skip-unsupported`.
    pub(crate) skipped_keys: u64,
    pub(crate) bytes: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub(crate) struct LoadError {
    pub(crate) offset: u64,
    pub(crate) cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error(transparent)]
    Format(#[from] rdb::Error),
    #[error("key {key}: {error}")]
    Value { key: String, error: rdb::Error },
    #[error("this is not an RDB file")]
    NotRdb,
    #[error("RDB version {0} is newer than Cubby can read")]
    Version(u16),
    #[error("the checksum is wrong")]
    Checksum,
    #[error("there are keys of database {0}, which needs a higher `databases` setting")]
    Database(u64),
    #[error("key {0} is there twice")]
    Duplicate(String),
    #[error(
        "key {key} is {what}, which Cubby cannot hold; `rdb-skip-unsupported yes` loads the rest without such keys"
    )]
    Unsupported { key: String, what: String },
    #[error("a library of functions cannot be loaded: {0}")]
    Library(String),
    #[error("loading was called off")]
    Stopped,
}

impl From<Duplicate> for Cause {
    fn from(Duplicate(key): Duplicate) -> Self {
        Self::Duplicate(shown(&key))
    }
}

fn shown(key: &[u8]) -> String {
    quote(&key[..key.len().min(MAX_SHOWN_KEY_BYTES)])
}

/// Adds a snapshot's keys to `store`. Now and then `advance` is told how many more bytes have been
/// read, and says whether to go on.
pub(crate) fn read_snapshot(
    store: &Store,
    settings: &Settings,
    source: &mut dyn BufRead,
    expired: Expired,
    advance: &mut dyn FnMut(u64) -> bool,
) -> Result<Loaded, LoadError> {
    let mut input = Input::new(source, usize::MAX);
    let version = read_version(&mut input).map_err(|cause| LoadError { offset: 0, cause })?;
    let mut reader = Reader {
        store,
        settings,
        input,
        decoder: Decoder::new(version, dump::limits(settings)),
        staging: Staging::default(),
        db: 0,
        expired_before_ms: if expired == Expired::Drop { store.now_ms() } else { 0 },
        loaded: Loaded::default(),
    };
    match reader.read_and_insert(advance).and_then(|()| reader.check_sum(version)) {
        Ok(()) => {
            if let skipped @ 1.. = reader.loaded.skipped_keys {
                tracing::warn!("Skipped {skipped} keys of types that Cubby cannot hold");
            }
            advance(reader.input.offset() - reader.loaded.bytes);
            Ok(Loaded { bytes: reader.input.offset(), ..reader.loaded })
        }
        Err(cause) => Err(LoadError { offset: reader.input.offset(), cause }),
    }
}

fn read_version(input: &mut Input) -> Result<u16, Cause> {
    let magic = input.array::<9>()?;
    let digits = magic.strip_prefix(b"REDIS").or(magic.strip_prefix(b"VALKEY"));
    let version = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
    let version = version.filter(|&version| version > 0).ok_or(Cause::NotRdb)?;
    if rdb::is_readable(version) { Ok(version) } else { Err(Cause::Version(version)) }
}

struct Reader<'a> {
    store: &'a Store,
    settings: &'a Settings,
    input: Input<'a>,
    decoder: Decoder,
    staging: Staging,
    db: usize,
    expired_before_ms: u64,
    loaded: Loaded,
}

impl Reader<'_> {
    fn read_and_insert(&mut self, advance: &mut dyn FnMut(u64) -> bool) -> Result<(), Cause> {
        std::thread::scope(|scope| {
            let inserter = Inserter::start(scope, self.store).map_err(rdb::Error::Io)?;
            let read = self.read_records(&inserter.queue, advance);
            inserter.finish().map_err(Cause::from).and(read)
        })
    }

    fn read_records(
        &mut self,
        queue: &SyncSender<Staging>,
        advance: &mut dyn FnMut(u64) -> bool,
    ) -> Result<(), Cause> {
        let (mut deadline_ms, mut past) = (None, None);
        loop {
            if self.staging.is_full() {
                self.hand_over(queue)?;
            }
            let input = &mut self.input;
            let unreported_bytes = input.offset() - self.loaded.bytes;
            if unreported_bytes >= REPORT_EVERY_BYTES {
                self.loaded.bytes += unreported_bytes;
                advance(unreported_bytes).then_some(()).ok_or(Cause::Stopped)?;
            }
            match input.byte()? {
                opcodes::END => return self.hand_over(queue),
                opcodes::DEADLINE_MS => deadline_ms = Some(input.time_ms()?.max(0).cast_unsigned()),
                opcodes::DEADLINE_SECONDS => {
                    deadline_ms = Some(1000 * u64::from(u32::from_le_bytes(input.array()?)));
                }
                opcodes::SELECT_DB => self.select_db()?,
                opcodes::AUX => self.read_aux()?,
                opcodes::FUNCTION_LIBRARY => self.loaded.libraries.push(input.string()?),
                opcodes::DB_SIZES => _ = (input.number()?, input.number()?),
                opcodes::SLOT_SIZES => _ = (input.number()?, input.number()?, input.number()?),
                opcodes::IDLE_TIME => past = Some(Use::IdleSeconds(input.number()?)),
                opcodes::FREQUENCY => past = Some(Use::Frequency(input.byte()?)),
                opcodes::MODULE_DATA => {
                    let name = rdb::skip_module_data(input)?;
                    tracing::warn!(
                        "Ignoring what the module of type {name} saved besides its keys"
                    );
                }
                value_type => self.read_key(value_type, deadline_ms.take(), past.take())?,
            }
        }
    }

    fn select_db(&mut self) -> Result<(), Cause> {
        let db = self.input.number()?;
        if db >= self.store.databases() as u64 {
            return Err(Cause::Database(db));
        }
        self.db = db as usize;
        Ok(())
    }

    fn read_aux(&mut self) -> Result<(), Cause> {
        let (name, value) = (self.input.string()?, self.input.string()?);
        if name == STREAM_ID_FIELD.as_bytes() {
            // Replicas have these keys too, and must be told as each expires.
            self.expired_before_ms = 0;
        }
        if name == ACTIVITY_FIELD.as_bytes() {
            self.decoder.activity_times = value;
        } else if self.loaded.aux.len() < MAX_AUX_FIELDS {
            self.loaded.aux.push((String::from_utf8_lossy(&name).into(), value));
        }
        Ok(())
    }

    #[inline]
    fn read_key(
        &mut self,
        value_type: u8,
        deadline_ms: Option<u64>,
        past: Option<Use>,
    ) -> Result<(), Cause> {
        let bytes = &mut self.staging.bytes;
        let start = bytes.len();
        self.input.append_string(bytes)?;
        let key = start..bytes.len();
        let value = match value_type {
            types::STRING => self.input.append_text(bytes).map(|integer| {
                Ok(integer.map_or(StagedValue::Bytes(key.end..bytes.len()), StagedValue::Integer))
            }),
            _ => self.decoder.value(&mut self.input, value_type).map(|decoded| match decoded {
                Decoded::Value(value) => Ok(StagedValue::Other(value)),
                Decoded::Unsupported(what) => Err(what),
            }),
        };
        let name = || shown(&bytes[key.clone()]);
        match value.map_err(|error| Cause::Value { key: name(), error })? {
            _ if deadline_ms.is_some_and(|ms| ms < self.expired_before_ms) => {
                self.loaded.expired_keys += 1
            }
            // Some versions of Redis left empty collections behind.
            Ok(StagedValue::Other(value)) if value.is_empty() => {}
            Ok(value) => {
                self.loaded.keys += 1;
                self.staging.entries.push(Staged { db: self.db, key, value, deadline_ms, past });
                return Ok(());
            }
            Err(what) if self.settings.rdb_skip_unsupported => {
                self.loaded.skipped_keys += 1;
                if self.loaded.skipped_keys <= MAX_LOGGED_SKIPS {
                    tracing::warn!("Skipping key {} of database {}: it is {what}", name(), self.db);
                }
            }
            Err(what) => return Err(Cause::Unsupported { key: name(), what }),
        }
        bytes.truncate(start);
        Ok(())
    }

    fn hand_over(&mut self, queue: &SyncSender<Staging>) -> Result<(), Cause> {
        match queue.try_send(std::mem::take(&mut self.staging)) {
            Ok(()) => Ok(()),
            Err(TrySendError::Full(staging)) => Ok(staging.insert_into(self.store)?),
            Err(TrySendError::Disconnected(_)) => Err(Cause::Stopped),
        }
    }

    fn check_sum(&mut self, version: u16) -> Result<(), Cause> {
        let computed = self.input.settle();
        if version >= FIRST_SUMMED_VERSION {
            let stated = u64::from_le_bytes(self.input.array()?);
            self.input.settle();
            // Zero says that the writer kept no checksum.
            if stated != 0 && stated != computed {
                return Err(Cause::Checksum);
            }
        }
        Ok(())
    }
}
