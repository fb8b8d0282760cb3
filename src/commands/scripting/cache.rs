//! The scripts that EVALSHA can name, compiled in their own interpreter.

use std::collections::{BTreeMap, HashMap};

use parking_lot::RwLock;

use super::flags::ScriptFlags;
use super::lua::Handle;
use super::sandbox::Sandbox;
use crate::commands::framework::{CommandError, Context, Counter};

/// How many scripts are kept of those that came with EVAL. SCRIPT LOAD keeps its own until a flush.
const MAX_EVICTABLE_SCRIPTS: usize = 500;
/// The part of the interpreter's memory that their sources may fill.
const EVICTABLE_SHARE_DIVISOR: usize = 8;

/// A SHA-1 in lower-case hexadecimal.
pub(super) type Digest = [u8; 40];

/// The flags of each cached script that has a `#!` line.
pub(super) type DeclaredFlags = RwLock<HashMap<Digest, ScriptFlags>>;

pub(super) fn digest(source: &[u8]) -> Digest {
    let bytes = sha1_smol::Sha1::from(source).digest().bytes();
    let nibble = |index: usize| bytes[index / 2] >> (4 - index % 2 * 4) & 0xf;
    std::array::from_fn(|index| b"0123456789abcdef"[usize::from(nibble(index))])
}

pub(super) fn parse_digest(text: &[u8]) -> Option<Digest> {
    let mut digest = Digest::try_from(text).ok()?;
    digest.make_ascii_lowercase();
    Some(digest)
}

#[derive(Clone, Copy)]
pub(super) struct Script {
    pub(super) function: Handle,
    /// Kept in the interpreter, where it counts towards the limit.
    pub(super) source: Handle,
    pub(super) flags: Option<ScriptFlags>,
    source_bytes: usize,
    last_use: u64,
    /// Its key in `Cache::evictable`, unless SCRIPT LOAD has pinned it.
    queued_at: Option<u64>,
}

pub(super) struct Cache {
    pub(super) sandbox: Sandbox,
    scripts: foldhash::HashMap<Digest, Script>,
    /// By a use that may not be the last: the order is mended only when a script must go.
    evictable: BTreeMap<u64, Digest>,
    evictable_bytes: usize,
    uses: u64,
}

impl Cache {
    pub(super) fn new() -> Self {
        let (scripts, evictable) = Default::default();
        Self { sandbox: Sandbox::new(), scripts, evictable, evictable_bytes: 0, uses: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.scripts.len()
    }

    pub(super) fn contains(&self, digest: &Digest) -> bool {
        self.scripts.contains_key(digest)
    }

    /// Counts as a use.
    pub(super) fn get(&mut self, digest: &Digest) -> Option<Script> {
        let script = self.scripts.get_mut(digest)?;
        self.uses += 1;
        script.last_use = self.uses;
        Some(*script)
    }

    /// Compiles `source`, unless it is here already. A pinned script is never evicted.
    pub(super) fn add(
        &mut self,
        ctx: &Context,
        digest: Digest,
        source: &[u8],
        pins: bool,
    ) -> Result<Script, CommandError> {
        let script = match self.get(&digest) {
            Some(script) => script,
            None => self.compile(ctx, digest, source)?,
        };
        if pins {
            self.pin(&digest);
        }
        // The script is the last in the queue, so it stays.
        let max_bytes = ctx.settings().lua_memory_limit / EVICTABLE_SHARE_DIVISOR;
        while self.evictable.len() > MAX_EVICTABLE_SCRIPTS
            || (self.evictable_bytes > max_bytes && self.evictable.len() > 1)
        {
            self.evict_or_requeue(ctx);
        }
        Ok(script)
    }

    fn compile(
        &mut self,
        ctx: &Context,
        digest: Digest,
        source: &[u8],
    ) -> Result<Script, CommandError> {
        let (flags, code) = ScriptFlags::of_script(source)?;
        let (limit_bytes, source_bytes) = (ctx.settings().lua_memory_limit, source.len());
        let compiled = self.sandbox.vm.enter(None, limit_bytes, |stack| {
            stack.check_room(2 * source_bytes).map_err(|_| "not enough memory")?;
            stack.compile(code, c"@user_script")?;
            stack.push_text(source);
            Ok::<_, String>((stack.keep(), stack.keep()))
        });
        let (source, function) = compiled.map_err(|problem| {
            CommandError::err(format_args!("Error compiling script (new function): {problem}"))
        })?;
        self.evictable_bytes += source_bytes;
        self.uses += 1;
        let (last_use, queued_at) = (self.uses, Some(self.uses));
        let script = Script { function, source, flags, source_bytes, last_use, queued_at };
        self.scripts.insert(digest, script);
        self.evictable.insert(last_use, digest);
        if let Some(flags) = flags {
            ctx.server.scripting.declared_flags.write().insert(digest, flags);
        }
        Ok(script)
    }

    fn pin(&mut self, digest: &Digest) {
        if let Some(script) = self.scripts.get_mut(digest)
            && let Some(queued_at) = script.queued_at.take()
        {
            self.evictable.remove(&queued_at);
            self.evictable_bytes -= script.source_bytes;
        }
    }

    fn evict_or_requeue(&mut self, ctx: &Context) {
        let Some((queued_at, digest)) = self.evictable.pop_first() else { return };
        let script = self.scripts.get_mut(&digest).expect("a queued script is cached");
        if script.last_use != queued_at {
            script.queued_at = Some(script.last_use);
            self.evictable.insert(script.last_use, digest);
            return;
        }
        self.evictable_bytes -= script.source_bytes;
        self.sandbox.vm.enter(None, usize::MAX, |stack| {
            stack.release(script.function);
            stack.release(script.source);
        });
        self.scripts.remove(&digest);
        ctx.server.scripting.declared_flags.write().remove(&digest);
        ctx.session.stats.add(Counter::EvictedScripts, 1);
    }
}
