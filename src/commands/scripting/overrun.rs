//! A script that has run past `busy-reply-threshold`, and how others get to stop it.
//!
//! Until then a script costs others nothing but the wait for its shards. At the threshold it marks
//! the store as stalled, which ends those waits, and passes its worker's other clients to a new
//! thread. All of them then find `check_state` answering BUSY.

use std::time::{Duration, Instant};

use super::Scripting;
use crate::commands::framework::{Session, Shared};
use crate::commands::prelude::*;
use crate::store::ShardSet;

/// The longest wait for a new thread to take over the worker.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Script,
    Function,
}

impl Form {
    /// The command that has the KILL for it.
    pub(super) fn container(self) -> &'static str {
        match self {
            Self::Script => "SCRIPT",
            Self::Function => "FUNCTION",
        }
    }

    pub(super) fn busy_error(self) -> CommandError {
        CommandError::coded(format!(
            "BUSY Redis is busy running a script. You can only call {} KILL or SHUTDOWN NOSAVE.",
            self.container()
        ))
    }
}

pub(super) struct Overrun {
    pub(super) form: Form,
    pub(super) request: Vec<Vec<u8>>,
    pub(super) started: Instant,
    pub(super) has_written: bool,
    pub(super) is_killed: bool,
}

impl Overrun {
    /// For the script's own thread.
    pub(super) fn begin(self, server: &Shared) {
        tracing::warn!(
            "A script has run for {} ms. Other clients get BUSY until it ends or {} KILL stops it.",
            self.started.elapsed().as_millis(),
            self.form.container()
        );
        *server.scripting.overrun.lock() = Some(self);
        server.store.set_stalled(true);
        leave_worker();
    }

    pub(super) fn end(server: &Shared) {
        server.store.set_stalled(false);
        *server.scripting.overrun.lock() = None;
    }
}

/// Lets another thread go on with this thread's runtime. `block_in_place` offers the runtime and
/// takes it back only if it is still idle, so this waits inside until a task has run elsewhere.
fn leave_worker() {
    let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
    tokio::task::block_in_place(|| {
        let (sender, taken_over) = std::sync::mpsc::channel();
        runtime.spawn(async move { sender.send(()) });
        if taken_over.recv_timeout(HANDOVER_TIMEOUT).is_err() {
            tracing::warn!("No thread took over the clients that wait behind the script");
        }
    });
}

impl Scripting {
    /// What clients are told while a script overruns.
    #[cold]
    pub(crate) fn busy_error(&self) -> CommandError {
        self.overrun.lock().as_ref().map_or(Form::Script, |overrun| overrun.form).busy_error()
    }
}

/// For a command about the running script: it waits until that has ended or overrun.
pub(super) fn shards_unless_stalled(server: &Shared, _: &Session, _: Args) -> ShardSet {
    if server.store.is_stalled() { ShardSet::NONE } else { ShardSet::of(0) }
}

pub(super) fn kill(ctx: &mut Context, form: Form) -> Outcome {
    match &mut *ctx.server.scripting.overrun.lock() {
        None => return Err(CommandError::fixed("NOTBUSY No scripts in execution right now.")),
        Some(overrun) if overrun.has_written => {
            return Err(CommandError::fixed(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 You can either wait the script termination or kill the server in a hard way using \
                 the SHUTDOWN NOSAVE command.",
            ));
        }
        Some(overrun) if overrun.form != form => return Err(overrun.form.busy_error()),
        Some(overrun) => overrun.is_killed = true,
    }
    ctx.ok()
}
