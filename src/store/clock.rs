//! The time that deadlines are measured against.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

/// The system's clock, or one that moves only when told to. Clones show the same time.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    manual_ms: Option<Arc<AtomicU64>>,
}

impl Clock {
    /// The system's clock.
    pub fn system() -> Self {
        Self::default()
    }

    /// A clock that stands at `unix_ms` until [`Clock::advance`] moves it.
    pub fn manual(unix_ms: u64) -> Self {
        Self { manual_ms: Some(Arc::new(unix_ms.into())) }
    }

    /// Moves a manual clock on.
    ///
    /// # Panics
    /// If this is the system's clock.
    pub fn advance(&self, by: Duration) {
        self.manual_ms
            .as_ref()
            .expect("the clock is manual")
            .fetch_add(by.as_millis() as u64, Relaxed);
    }

    /// Milliseconds since the Unix epoch.
    #[inline]
    pub fn now_ms(&self) -> u64 {
        self.now().as_millis() as u64
    }

    /// The time since the Unix epoch.
    #[inline]
    pub(crate) fn now(&self) -> Duration {
        match &self.manual_ms {
            Some(ms) => Duration::from_millis(ms.load(Relaxed)),
            None => SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }
}
