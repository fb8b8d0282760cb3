//! One run of a script or function: what `redis.call` may do, and how the run ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::convert::{ReplyWriter, error_text, push_reply};
use super::flags::ScriptFlags;
use super::lua::{Exit, Handle, Host, Kind, Request, Returned, Stack};
use super::overrun::{Form, Overrun};
use super::sandbox::Sandbox;
use crate::commands::framework::{
    Caller, Session, Shared, Targets, ThreadStats, authorize, call, check_state, resolve,
};
use crate::commands::prelude::*;
use crate::protocol::{ArgList, DoubleText, Protocol};
use crate::store::Txn;

/// A request to run code: its name or source, the number of keys, the keys, and other arguments.
pub(super) struct Invocation<'a> {
    form: Form,
    request: Args<'a>,
    keys: Args<'a>,
    args: Args<'a>,
}

impl<'a> Invocation<'a> {
    pub(super) fn new(form: Form, request: Args<'a>, key_count: i64) -> Result<Self, CommandError> {
        let negative = |_| CommandError::fixed("ERR Number of keys can't be negative");
        let too_many =
            CommandError::fixed("ERR Number of keys can't be greater than number of args");
        let key_count = usize::try_from(key_count).map_err(negative)?;
        let (keys, args) = request[3..].split_at_checked(key_count).ok_or(too_many)?;
        Ok(Self { form, request, keys, args })
    }

    /// Runs `function` with every shard locked. `declared` is `None` for a script without `#!`.
    pub(super) fn run(
        &self,
        ctx: &mut Context,
        sandbox: &mut Sandbox,
        function: Handle,
        declared: Option<ScriptFlags>,
    ) -> Outcome {
        let is_read_only_command = ctx.command.flags.contains(Flags::READONLY);
        let declares_writes = declared.map(|flags| !flags.contains(ScriptFlags::NO_WRITES));
        if is_read_only_command && declares_writes == Some(true) {
            return Err(CommandError::err(
                "Can not execute a script with write flag using *_ro command.",
            ));
        }
        ctx.propagate_nothing();
        let Context { server, session, txn, reply, command, .. } = ctx;
        let (db, targets, limit_bytes) =
            (session.db, session.propagates_to, session.settings.lua_memory_limit);
        session.is_in_script = true;
        let mut run = Run {
            invocation: self,
            threshold: Duration::from_millis(session.settings.busy_reply_threshold),
            server,
            session,
            txn,
            started: Instant::now(),
            scratch: Reply::new(Protocol::Resp2),
            targets,
            is_read_only: is_read_only_command || declares_writes == Some(false),
            has_declared_flags: declared.is_some(),
            has_written: false,
            worker_stats: None,
            stopped: None,
            last_error: None,
        };
        let globals = sandbox.globals;
        let mark = reply.mark();
        let failure = sandbox.vm.enter(Some(&mut run), limit_bytes, |stack| {
            stack.push_kept(function);
            let called = if self.form == Form::Script {
                globals.set_arguments(stack, self.keys, self.args);
                let called = stack.call_outermost(0);
                globals.clear_arguments(stack);
                called
            } else {
                stack.push_texts(self.keys);
                stack.push_texts(self.args);
                stack.call_outermost(2)
            };
            match called {
                Ok(()) => write_result(stack, reply),
                Err(position) => Some((error_text(stack), position)),
            }
        });
        let failure = run.stopped.map(|cause| (cause.text(self.form), None)).or(failure);
        let Run { worker_stats, stopped, last_error, .. } = run;
        (session.db, session.propagates_to, session.is_in_script) = (db, targets, false);
        if stopped == Some(Stop::Shutdown) {
            // Its half-done work must reach neither the log nor any client.
            session.stop_propagating();
            server.store.set_stalled(true);
        } else if let Some(stats) = worker_stats {
            session.stats = stats;
            Overrun::end(server);
        }
        if let Some((text, position)) = failure {
            let error = CommandError::coded(String::from_utf8_lossy(&text));
            match last_error.as_ref() == Some(&error) {
                true => session.stats.record_relayed_failure(command),
                false => session.stats.record_failure(command, &error),
            }
            let place =
                position.map_or(String::new(), |position| format!(" script: on @{position}."));
            reply.truncate(mark);
            reply.error([&text, place.as_bytes()].concat());
        }
        Ok(())
    }
}

/// Pops the result and writes it, unless that gives an error.
fn write_result(stack: &mut Stack, reply: &mut Reply) -> Option<(Vec<u8>, Option<String>)> {
    let result = stack.top();
    if stack.kind(result) == Kind::Table && stack.get_field(result, "err") == Kind::String {
        return Some((stack.text(-1).unwrap_or_default().to_vec(), None));
    }
    stack.pop(stack.top() - result);
    let protocol = if stack.speaks_resp3() { Protocol::Resp3 } else { Protocol::Resp2 };
    let written = ReplyWriter::new(reply, protocol).write(stack, 0);
    written.err().map(|_| (b"ERR the script's reply exceeds lua-memory-limit".to_vec(), None))
}

/// Why a run was cut short.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stop {
    Killed,
    Shutdown,
}

impl Stop {
    fn text(self, form: Form) -> Vec<u8> {
        match self {
            Self::Killed => {
                format!("ERR Script killed by user with {} KILL.", form.container()).into()
            }
            Self::Shutdown => "ERR Script stopped by a shutdown.".into(),
        }
    }
}

struct Run<'a, 'store> {
    invocation: &'a Invocation<'a>,
    server: &'a Arc<Shared>,
    session: &'a mut Session,
    txn: &'a mut Txn<'store>,
    started: Instant,
    /// Zero for none.
    threshold: Duration,
    /// Takes each command's reply, in the protocol that the script has chosen.
    scratch: Reply,
    /// Where the session's effects went before the script.
    targets: Targets,
    is_read_only: bool,
    has_declared_flags: bool,
    has_written: bool,
    /// Set aside once the script overruns, since the thread that takes over counts in them.
    worker_stats: Option<Arc<ThreadStats>>,
    stopped: Option<Stop>,
    /// The latest error of a command. The statistics have counted it.
    last_error: Option<CommandError>,
}

impl Host for Run<'_, '_> {
    fn may_continue(&mut self) -> bool {
        let elapsed = self.started.elapsed();
        if elapsed < Duration::from_millis(1) {
            return true;
        }
        if !self.has_overrun() && elapsed >= self.threshold && !self.threshold.is_zero() {
            let own_stats = self.server.stats.claim();
            self.worker_stats = Some(std::mem::replace(&mut self.session.stats, own_stats));
            let Invocation { form, request, .. } = *self.invocation;
            let request = request.iter().map(|arg| arg.to_vec()).collect();
            let (started, has_written) = (self.started, self.has_written);
            Overrun { form, request, started, has_written, is_killed: false }.begin(self.server);
        }
        let overrun = &self.server.scripting.overrun;
        if self.server.is_stopping() {
            self.stopped = Some(Stop::Shutdown);
        } else if self.has_overrun() && overrun.lock().as_ref().is_some_and(|it| it.is_killed) {
            self.stopped = Some(Stop::Killed);
        }
        self.stopped.is_none()
    }

    fn speaks_resp3(&self) -> bool {
        self.scratch.is_resp3()
    }

    fn serve(&mut self, request: Request, stack: &mut Stack) -> Returned {
        match request {
            Request::Call | Request::ProtectedCall => {
                match with_args(stack, |args| self.call(args)) {
                    Ok(()) => push_reply(stack, &mut self.scratch.as_bytes())?,
                    Err(error) if request == Request::Call => {
                        return Err(Exit::error_reply(error.text()));
                    }
                    Err(error) => stack.push_wrapped_text("err", error.text().as_bytes()),
                }
            }
            Request::CheckAcl => {
                let is_allowed = with_args(stack, |args| self.is_allowed(args));
                stack.push_boolean(is_allowed.map_err(|error| Exit::error_reply(error.text()))?);
            }
            Request::SetProtocol => {
                self.scratch.set_protocol(match only_integer(stack, "setresp")? {
                    2 => Protocol::Resp2,
                    3 => Protocol::Resp3,
                    _ => return Err(Exit::error_reply("ERR RESP version must be 2 or 3.")),
                });
                return Ok(0);
            }
            Request::SetReplication => {
                let chosen = u8::try_from(only_integer(stack, "set_repl")?)
                    .ok()
                    .and_then(Targets::from_bits);
                let invalid = "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.";
                self.session.propagates_to =
                    self.targets & chosen.ok_or_else(|| Exit::error_reply(invalid))?;
                return Ok(0);
            }
            Request::RegisterFunction => {
                let refusal =
                    "ERR server.register_function can only be called on FUNCTION LOAD command";
                return Err(Exit::error_reply(refusal));
            }
        }
        Ok(1)
    }
}

impl Run<'_, '_> {
    fn has_overrun(&self) -> bool {
        self.worker_stats.is_some()
    }

    /// Runs a command, and leaves its reply in `scratch`.
    fn call(&mut self, args: Args) -> Outcome {
        self.scratch.buffer().clear();
        let unknown = CommandError::fixed("ERR Unknown command called from script");
        let command = resolve(args).ok();
        let called = match command.ok_or(unknown).and_then(|command| self.admit(command, args)) {
            Ok(command) => {
                self.session.client.activity.commands.add(1);
                call(self.server, self.session, self.txn, &mut self.scratch, command, args)
            }
            Err(error) => {
                self.session.stats.record_rejection(command, &error);
                Err(error)
            }
        };
        called.inspect_err(|error| self.last_error = Some(error.clone()))
    }

    fn admit(
        &mut self,
        command: &'static Command,
        args: Args,
    ) -> Result<&'static Command, CommandError> {
        if !command.accepts_arg_count(args.len()) {
            return Err(CommandError::fixed(
                "ERR Wrong number of args calling command from script",
            ));
        }
        let mut flags = command.flags;
        if flags.contains(Flags::NOSCRIPT) {
            return Err(CommandError::fixed("ERR This Redis command is not allowed from script"));
        }
        authorize(self.server, self.session, command, args, Caller::Script).map_err(|error| {
            let reason = error.text().strip_prefix(error.code()).unwrap_or_default();
            CommandError::err(format_args!("ACL failure in script:{reason}"))
        })?;
        if self.is_read_only && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(CommandError::fixed(
                "ERR Write commands are not allowed from read-only scripts.",
            ));
        }
        if self.has_written || self.has_declared_flags {
            // Refusing a write now would leave the script half done; declared ones were admitted.
            flags -= Flags::EFFECTS;
        }
        check_state(self.server, self.session, flags, Caller::Script)?;
        if command.flags.contains(Flags::WRITE) && !self.has_written {
            self.begin_writing()?;
        }
        Ok(command)
    }

    /// Makes the script unkillable, unless a kill came first.
    fn begin_writing(&mut self) -> Outcome {
        if self.has_overrun()
            && let Some(overrun) = &mut *self.server.scripting.overrun.lock()
        {
            if overrun.is_killed {
                self.stopped = Some(Stop::Killed);
                return Err(CommandError::fixed("ERR Script killed by user"));
            }
            overrun.has_written = true;
        }
        self.has_written = true;
        Ok(())
    }

    fn is_allowed(&mut self, args: Args) -> Result<bool, CommandError> {
        let unknown =
            |_| CommandError::fixed("ERR Invalid command passed to server.acl_check_cmd()");
        let command = resolve(args).map_err(unknown)?;
        Ok(command.accepts_arg_count(args.len())
            && authorize(self.server, self.session, command, args, Caller::Inquiry).is_ok())
    }
}

/// Reads a native's arguments as a request.
fn with_args<R>(
    stack: &mut Stack,
    act: impl FnOnce(Args) -> Result<R, CommandError>,
) -> Result<R, CommandError> {
    if stack.arg_count() == 0 {
        return Err(CommandError::fixed("ERR Please specify at least one argument for this call"));
    }
    // Lua's own text for a number keeps only 14 digits.
    let mut numbers = SmallVec::<[(usize, DoubleText); 4]>::new();
    let mut args = ArgList::new();
    for index in 1..=stack.arg_count() {
        if stack.kind(index) == Kind::Number {
            // Adding zero turns -0 into 0.
            numbers
                .push((args.len(), DoubleText::new(stack.number(index).unwrap_or_default() + 0.0)));
            args.push(b"");
        } else {
            let not_text = CommandError::fixed("ERR Command arguments must be strings or integers");
            args.push(stack.arg_text(index).ok_or(not_text)?);
        }
    }
    numbers.iter().for_each(|(position, text)| args[*position] = text.as_bytes());
    act(&args)
}

fn only_integer(stack: &Stack, function: &str) -> Result<i64, Exit> {
    match stack.arg_count() {
        1 => Ok(stack.number(1).unwrap_or_default() as i64),
        _ => Err(Exit::error_reply(format!("ERR server.{function}() requires one argument."))),
    }
}
