//! The settings of a running server: replaced whole, and read without locks.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

use super::Settings;

/// The current settings.
pub(crate) struct LiveSettings {
    current: RwLock<Arc<Settings>>,
    version: AtomicU64,
    /// Lets one change be made at a time, without holding up readers.
    changing: Mutex<()>,
}

impl LiveSettings {
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            current: RwLock::new(Arc::new(settings)),
            version: AtomicU64::new(0),
            changing: Mutex::new(()),
        }
    }

    /// Takes a lock for a moment; a hot path keeps a [`SettingsView`] instead.
    pub(crate) fn current(&self) -> Arc<Settings> {
        self.current.read().clone()
    }

    pub(crate) fn view(&self) -> SettingsView {
        SettingsView { version: self.version.load(Ordering::Acquire), settings: self.current() }
    }

    /// Lets `change` edit a copy of the settings, which takes effect unless it fails.
    pub(crate) fn update<E>(
        &self,
        change: impl FnOnce(&mut Settings) -> Result<(), E>,
    ) -> Result<(), E> {
        let _changing = self.changing.lock();
        let mut settings = Settings::clone(&self.current());
        change(&mut settings)?;
        *self.current.write() = Arc::new(settings);
        self.version.fetch_add(1, Ordering::Release);
        Ok(())
    }
}

/// One reader's copy of the settings.
pub(crate) struct SettingsView {
    version: u64,
    settings: Arc<Settings>,
}

impl SettingsView {
    /// Catches up with `live`. One atomic load while nothing has changed.
    #[inline]
    pub(crate) fn refresh(&mut self, live: &LiveSettings) {
        if self.version != live.version.load(Ordering::Acquire) {
            *self = live.view();
        }
    }
}

impl Deref for SettingsView {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}
