//! Lua scripts and functions. `docs/scripting.md` describes them for users.
//!
//! Every command that enters an interpreter holds all shards, so none waits here for a script.
//! What is read without them (flags at admission, library sources, INFO) has locks of its own,
//! which no script holds.

mod cache;
mod convert;
pub(super) mod eval;
mod flags;
pub(super) mod functions;
mod libraries;
mod lua;
mod overrun;
mod registration;
mod run;
mod sandbox;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};

pub(crate) use libraries::Policy;

use super::framework::{Counter, Info, Section, Service, Shared};
use cache::{Cache, DeclaredFlags};
use libraries::Libraries;
use overrun::Overrun;
use sandbox::Sandbox;

/// A server's interpreters, each made on first use.
#[derive(Default)]
pub(crate) struct Scripting {
    cache: Mutex<Option<Cache>>,
    declared_flags: DeclaredFlags,
    /// Runs the functions. Taken before `libraries`, whose handles point into it.
    sandbox: Mutex<Option<Sandbox>>,
    libraries: RwLock<Libraries>,
    overrun: Mutex<Option<Overrun>>,
    cached_scripts: AtomicUsize,
    eval_bytes: AtomicUsize,
    function_bytes: AtomicUsize,
}

/// Adds the interpreters' figures to INFO.
pub(crate) struct ScriptFigures;

impl Service for ScriptFigures {
    fn info(&self, server: &Shared, section: Section, info: &mut Info) {
        let scripting = &server.scripting;
        if section == Section::Stats {
            info.field("evicted_scripts", server.stats.count(Counter::EvictedScripts));
        } else if section == Section::Memory {
            let eval_bytes = scripting.eval_bytes.load(Relaxed);
            let function_bytes = scripting.function_bytes.load(Relaxed);
            let (libraries, functions) = scripting.libraries.read().counts();
            info.bytes("used_memory_lua", eval_bytes);
            info.field("used_memory_vm_eval", eval_bytes);
            info.field("used_memory_vm_functions", function_bytes);
            info.bytes("used_memory_vm_total", eval_bytes + function_bytes);
            info.field("number_of_cached_scripts", scripting.cached_scripts.load(Relaxed));
            info.field("number_of_functions", functions);
            info.field("number_of_libraries", libraries);
        }
    }
}
