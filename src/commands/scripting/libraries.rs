//! The libraries of functions, which are part of the data: saved, logged and replicated.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use smallvec::SmallVec;

use super::flags::ScriptFlags;
use super::lua::Handle;
use super::sandbox::Sandbox;
use super::{Scripting, registration};
use crate::commands::framework::{CommandError, Outcome};
use crate::config::Settings;

/// How long the top level of a library may run if it has been accepted once, as a saved or
/// replicated one has. A busy machine must not refuse it.
pub(super) const RELOAD_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) const TOO_LARGE: CommandError =
    CommandError::fixed("ERR the libraries exceed lua-memory-limit");

pub(super) struct Function {
    pub(super) name: String,
    pub(super) description: Option<Vec<u8>>,
    pub(super) flags: ScriptFlags,
    pub(super) handle: Handle,
}

pub(super) struct Library {
    pub(super) name: String,
    pub(super) source: Arc<[u8]>,
    pub(super) functions: Vec<Arc<Function>>,
}

impl Library {
    pub(super) fn release(&self, sandbox: &mut Sandbox) {
        sandbox.vm.enter(None, usize::MAX, |stack| {
            self.functions.iter().for_each(|function| stack.release(function.handle));
        });
    }
}

/// What becomes of the libraries that are there when more are loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Policy {
    /// They stay, and one of the same name is an error.
    Append,
    /// Those of the same name go.
    Replace,
    /// All go.
    Flush,
}

#[derive(Clone, Default)]
pub(super) struct Libraries {
    pub(super) by_name: BTreeMap<String, Arc<Library>>,
    /// By name in lower case.
    functions: foldhash::HashMap<Box<[u8]>, Arc<Function>>,
}

fn folded(name: &[u8]) -> SmallVec<[u8; 64]> {
    name.iter().map(u8::to_ascii_lowercase).collect()
}

impl Libraries {
    /// How many libraries there are, and how many functions.
    pub(super) fn counts(&self) -> (usize, usize) {
        (self.by_name.len(), self.functions.len())
    }

    pub(super) fn function(&self, name: &[u8]) -> Option<&Function> {
        self.functions.get(&folded(name)[..]).map(Arc::as_ref)
    }

    fn remove(&mut self, name: &str) -> Option<Arc<Library>> {
        let library = self.by_name.remove(name)?;
        for function in &library.functions {
            self.functions.remove(&folded(function.name.as_bytes())[..]);
        }
        Some(library)
    }

    fn add(&mut self, library: &Arc<Library>) -> Outcome {
        if self.by_name.insert(library.name.clone(), library.clone()).is_some() {
            return Err(CommandError::err(format_args!("Library {} already exists", library.name)));
        }
        for function in &library.functions {
            if self
                .functions
                .insert(folded(function.name.as_bytes())[..].into(), function.clone())
                .is_some()
            {
                return Err(CommandError::err(format_args!(
                    "Function {} already exists",
                    function.name
                )));
            }
        }
        Ok(())
    }
}

impl Scripting {
    /// The source of each library, for a snapshot. With a shard locked, no command changes them.
    pub(crate) fn library_sources(&self) -> Vec<Arc<[u8]>> {
        self.libraries.read().by_name.values().map(|library| library.source.clone()).collect()
    }

    /// Loads libraries from a snapshot: all of them, or none.
    pub(crate) fn load_libraries(
        &self,
        sources: &[impl AsRef<[u8]>],
        policy: Policy,
        settings: &Settings,
    ) -> Outcome {
        self.install(sources, policy, settings.lua_memory_limit, RELOAD_TIMEOUT)
    }

    pub(super) fn install(
        &self,
        sources: &[impl AsRef<[u8]>],
        policy: Policy,
        limit_bytes: usize,
        timeout: Duration,
    ) -> Outcome {
        self.with_sandbox(|slot| {
            let mut next = if policy == Policy::Flush {
                Libraries::default()
            } else {
                self.libraries.read().clone()
            };
            let (mut added, mut removed) = (Vec::new(), Vec::new());
            let mut stage = || {
                for source in sources {
                    let sandbox = slot.get_or_insert_with(Sandbox::new);
                    let library =
                        registration::load(sandbox, source.as_ref(), limit_bytes, timeout)?;
                    removed.extend(
                        (policy == Policy::Replace).then(|| next.remove(&library.name)).flatten(),
                    );
                    added.push(Arc::new(library));
                }
                added.iter().try_for_each(|library| next.add(library))?;
                let source_bytes: usize =
                    next.by_name.values().map(|library| library.source.len()).sum();
                (source_bytes <= limit_bytes).then_some(()).ok_or(TOO_LARGE)
            };
            let outcome = stage();
            if outcome.is_ok() {
                let previous = std::mem::replace(&mut *self.libraries.write(), next);
                removed.extend(previous.by_name.into_values().filter(|_| policy == Policy::Flush));
            }
            self.release(slot, if outcome.is_ok() { &removed } else { &added });
            outcome
        })
    }

    /// False if there is no such library.
    pub(super) fn delete_library(&self, name: &str) -> bool {
        self.with_sandbox(|slot| {
            let removed = self.libraries.write().remove(name);
            self.release(slot, removed.as_slice());
            removed.is_some()
        })
    }

    /// The interpreter goes with the last library.
    fn release(&self, slot: &mut Option<Sandbox>, libraries: &[Arc<Library>]) {
        if self.libraries.read().by_name.is_empty() {
            *slot = None;
        }
        if let Some(sandbox) = slot {
            libraries.iter().for_each(|library| library.release(sandbox));
        }
    }

    /// Lends out the functions' interpreter, if there is one, and then notes its size for INFO.
    pub(super) fn with_sandbox<R>(&self, work: impl FnOnce(&mut Option<Sandbox>) -> R) -> R {
        let mut slot = self.sandbox.lock();
        let result = work(&mut slot);
        self.function_bytes
            .store(slot.as_ref().map_or(0, |sandbox| sandbox.vm.used_bytes()), Relaxed);
        result
    }
}
