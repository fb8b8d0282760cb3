//! The memory limit's part in the server's life: its settings, its measurements and its figures.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::commands::framework::{Counter, Info, Section, Service, Shared, set_counter, set_gauge};
use crate::config::{Settings, Victims};
use crate::memory;
use crate::store::{ShardSet, Tracking, Txn};

/// When this much more is resident than is accounted for, the C allocator is asked to give it back.
const TRIM_AFTER_BYTES: usize = 512 << 10;

#[derive(Default)]
pub(crate) struct MemoryLimit {
    /// The last reading of what is resident but in no allocator's count.
    unmanaged_bytes: AtomicUsize,
    /// The lowest reading since the C allocator was last trimmed.
    trimmed_bytes: AtomicUsize,
}

impl MemoryLimit {
    pub(crate) fn install(server: &Shared) {
        let (service, settings) = (Arc::new(Self::default()), server.settings.current());
        Self::track_uses(&mut server.store.lock(ShardSet::ALL, server.store.now_ms()), &settings);
        service.set_limit(server, &settings);
        server.add_service(service);
    }

    /// Has the store record what the policy needs to know of each key. Every shard is locked.
    pub(crate) fn track_uses(txn: &mut Txn, settings: &Settings) {
        txn.set_tracking(match settings.maxmemory_policy.victims() {
            Some(Victims::LeastRecent) => Tracking::Recency,
            Some(Victims::LeastFrequent) => Tracking::Frequency {
                log_factor: settings.lfu_log_factor,
                decay_minutes: settings.lfu_decay_time,
            },
            _ => Tracking::IdleTime,
        });
    }

    fn set_limit(&self, server: &Shared, settings: &Settings) {
        let budget = &server.eviction.budget;
        server.eviction.review_clients(server, settings);
        if settings.maxmemory != budget.limit_bytes() {
            // The first call lets the measurement count, and the second fits the ceiling to it.
            budget.set_limit(settings.maxmemory);
            self.unmanaged_bytes.store(usize::MAX, Relaxed);
            self.measure(server);
            budget.set_limit(settings.maxmemory);
        }
    }

    fn measure(&self, server: &Shared) {
        let budget = &server.eviction.budget;
        if budget.limit_bytes() == 0 {
            return;
        }
        let mut bytes = memory::unmanaged_bytes();
        let trimmed_bytes = self.trimmed_bytes.fetch_min(bytes, Relaxed);
        if bytes > trimmed_bytes + TRIM_AFTER_BYTES && !budget.is_ample() {
            memory::trim_general_heap();
            bytes = memory::unmanaged_bytes();
            self.trimmed_bytes.store(bytes, Relaxed);
        }
        // Memory on its way back to the kernel makes one reading too high.
        budget.set_unmanaged(self.unmanaged_bytes.swap(bytes, Relaxed).min(bytes));
    }
}

impl Service for MemoryLimit {
    fn tick(&self, server: &Arc<Shared>) {
        self.measure(server);
        server.eviction.review_clients(server, &server.settings.current());
        server.eviction.is_exhausted.store(false, Relaxed);
    }

    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        _: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        self.set_limit(server, new);
        Ok(())
    }

    fn info(&self, server: &Shared, section: Section, info: &mut Info) {
        match section {
            Section::Memory => {
                let budget = &server.eviction.budget;
                let uncounted = match budget.limit_bytes() {
                    0 => 0,
                    _ => budget.held_bytes().saturating_sub(budget.counted_bytes()),
                };
                info.field("mem_not_counted_for_evict", uncounted);
                info.field("mem_unmanaged", budget.unmanaged_bytes());
            }
            Section::Stats => {
                info.field("evicted_clients", server.stats.count(Counter::EvictedClients))
            }
            _ => {}
        }
    }

    fn publish_metrics(&self, server: &Shared) {
        let budget = &server.eviction.budget;
        set_gauge(
            "cubby_memory_limit_bytes",
            "The maxmemory setting; 0 for no limit.",
            budget.limit_bytes() as f64,
        );
        set_gauge(
            "cubby_memory_held_bytes",
            "Memory in use, plus what else is resident while there is a limit.",
            budget.held_bytes() as f64,
        );
        set_counter(
            "cubby_evicted_clients_total",
            "Clients closed for the memory of their buffers.",
            server.stats.count(Counter::EvictedClients),
        );
    }
}
