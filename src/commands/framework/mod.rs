//! How a request becomes a reply.
//!
//! ```text
//! batch     prefetches the keys of a pipeline's requests, then for each:
//! registry    resolve  finds the command's row
//! dispatch    admit    decides whether the client may run it now, by the `rules`, or queues it
//!             call     runs the handler on locked shards, counts it, and propagates its effects
//! ```

mod args;
mod attention;
mod batch;
mod client;
mod clients;
mod command;
mod context;
mod dispatch;
mod durability;
mod error;
mod flags;
mod histogram;
mod idle;
mod info;
mod key_holds;
mod keys;
mod mailbox;
mod output_guard;
mod outsized;
mod propagation;
mod recorded;
mod registry;
mod role;
mod rules;
mod service;
mod session;
mod shared;
mod stats;
mod stopwatch;
#[cfg(any(test, fuzzing))]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod watch;

pub(crate) use args::{Arg, Cursor};
pub(crate) use attention::{Attention, EveryCall};
pub(crate) use batch::{BATCH_REQUESTS, run_batch};
pub(crate) use client::{Client, ClientFlags, Peer};
pub(crate) use clients::Clients;
pub(crate) use command::{Command, Handler};
pub(crate) use context::Context;
pub(crate) use dispatch::{Admission, admit, call, call_together, reject};
pub(crate) use durability::{Condition, Durability, LoadProgress, write_delay};
pub(crate) use error::{CommandError, Outcome};
pub(crate) use flags::{Category, Flags, Group};
pub(crate) use histogram::Histogram;
pub(crate) use idle::{IdleGuard, has_timed_out};
pub(crate) use info::{Info, Section, set_counter, set_gauge};
pub(crate) use key_holds::KeyHold;
pub(crate) use keys::{Access, KeySpec};
pub(crate) use mailbox::{Payload, Piece, Pushes};
pub(crate) use output_guard::OutputGuard;
pub(crate) use outsized::Tally;
pub(crate) use propagation::{Effect, EffectSink, Effects, Propagation, Targets};
pub(crate) use recorded::{cannot_apply, resolve_recorded};
pub(crate) use registry::{registry, resolve};
pub(crate) use role::{Role, Standing};
pub(crate) use rules::{Caller, authorize, check_state, for_each_written_key};
pub(crate) use service::{Service, ShutdownOptions};
pub(crate) use session::{Interrupt, ReplyMode, Session, Stream, TakeOver};
pub(crate) use shared::Shared;
pub(crate) use stats::{Counter, Stats, ThreadStats, Totals};
pub(crate) use transaction::Transaction;
pub(crate) use watch::{Watched, Watches};

/// A future of any type, that may move between threads.
pub(crate) type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
