//! The state that all clients of a server share.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::{Mutex, watch};

use super::{
    Attention, Clients, Condition, Durability, Propagation, Role, Service, ShutdownOptions, Stats,
    Watches,
};
use crate::commands::acl::Acl;
use crate::commands::blocking::Blocking;
use crate::commands::diagnostics::Diagnostics;
use crate::commands::eviction::Eviction;
use crate::commands::pause::Pause;
use crate::commands::pubsub::Broker;
use crate::commands::scripting::Scripting;
use crate::commands::tracking::Tracking;
use crate::config::{LiveSettings, Settings};
use crate::store::Store;
use crate::tls::Tls;

/// One server, as its commands see it.
pub(crate) struct Shared {
    pub(crate) store: Store,
    pub(crate) settings: LiveSettings,
    pub(crate) config_file: Option<PathBuf>,
    pub(crate) acl: Arc<Acl>,
    pub(crate) tls: Tls,
    pub(crate) clients: Clients,
    pub(crate) blocking: Arc<Blocking>,
    pub(crate) stats: Stats,
    pub(crate) propagation: Arc<Propagation>,
    pub(crate) role: Role,
    pub(crate) durability: Durability,
    pub(crate) eviction: Eviction,
    pub(crate) watches: Arc<Watches>,
    pub(crate) scripting: Scripting,
    pub(crate) pubsub: Arc<Broker>,
    pub(crate) tracking: Arc<Tracking>,
    pub(crate) pause: Arc<Pause>,
    pub(crate) diagnostics: Arc<Diagnostics>,
    pub(crate) attention: Arc<Attention>,
    /// Tells this run of the server from any other.
    pub(crate) run_id: String,
    pub(crate) started_ms: u64,
    pub(crate) startup_memory_bytes: usize,
    /// Runs background tasks, apart from the threads that serve clients. They must not block.
    pub(crate) runtime: tokio::runtime::Handle,
    services: RwLock<Vec<Arc<dyn Service>>>,
    shutting_down: Mutex<()>,
    stopping: watch::Sender<bool>,
}

impl Shared {
    pub(crate) fn new(
        store: Store,
        settings: Settings,
        config_file: Option<PathBuf>,
        runtime: tokio::runtime::Handle,
    ) -> Self {
        Self {
            acl: Arc::new(Acl::new(&settings)),
            settings: LiveSettings::new(settings),
            config_file,
            tls: Tls::default(),
            clients: Clients::default(),
            blocking: Blocking::new(&store),
            stats: Stats::default(),
            propagation: Propagation::install(&store),
            role: Role::default(),
            durability: Durability::default(),
            eviction: Eviction::default(),
            watches: Watches::install(&store),
            scripting: Scripting::default(),
            pubsub: Arc::default(),
            tracking: Tracking::install(&store),
            pause: Arc::default(),
            diagnostics: Diagnostics::new(store.clock()),
            attention: Arc::default(),
            run_id: Self::random_id(),
            started_ms: store.now_ms(),
            startup_memory_bytes: crate::memory::usage().total_bytes(),
            runtime,
            services: RwLock::default(),
            shutting_down: Mutex::new(()),
            stopping: watch::Sender::new(false),
            store,
        }
    }

    /// Forty hexadecimal digits, different each time.
    pub(crate) fn random_id() -> String {
        use std::hash::{BuildHasher, RandomState};
        (0..5).map(|part| format!("{:08x}", RandomState::new().hash_one(part) as u32)).collect()
    }

    /// Whether a new client must authenticate.
    pub(crate) fn requires_auth(&self) -> bool {
        self.acl.requires_auth()
    }

    /// Whether the data is being loaded, or a replica's was left half done. It is not to be saved.
    pub(crate) fn has_partial_data(&self) -> bool {
        self.durability.is(Condition::LOADING) || self.role.is_incomplete()
    }

    pub(crate) fn add_service(&self, service: Arc<dyn Service>) {
        self.services.write().push(service);
    }

    /// In the order they were added.
    pub(crate) fn services(&self) -> Vec<Arc<dyn Service>> {
        self.services.read().clone()
    }

    /// The service of type `T`. Takes a lock: not for hot paths.
    pub(crate) fn service<T: Service>(&self) -> Option<Arc<T>> {
        self.services()
            .into_iter()
            .find_map(|service| (service as Arc<dyn Any + Send + Sync>).downcast().ok())
    }

    /// Lets each service prepare, then tells the server to stop. False if that was called off.
    pub(crate) async fn shut_down(self: Arc<Self>, options: ShutdownOptions) -> bool {
        let _one_at_a_time = self.shutting_down.lock().await;
        if self.is_stopping() {
            return true;
        }
        for service in self.services() {
            if let Err(cause) = service.prepare_shutdown(&self, options).await {
                tracing::warn!("Cannot shut down cleanly: {cause}");
                if !options.force {
                    self.durability.set(Condition::CLOSING, false);
                    return false;
                }
            }
        }
        self.stop();
        true
    }

    /// Tells the server to stop, with no preparation.
    pub(crate) fn stop(&self) {
        self.stopping.send_replace(true);
    }

    pub(crate) fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    /// Ends when the server has been told to stop.
    pub(crate) async fn stopped(&self) {
        // The sender is in `self`, so the channel cannot close.
        let _ = self.stopping.subscribe().wait_for(|&stopping| stopping).await;
    }

    /// Stops the services, latest first, and lets go of them.
    pub(crate) fn stop_services(self: &Arc<Self>) {
        self.services().iter().rev().for_each(|service| service.stop(self));
        self.services.write().clear();
    }
}
