//! The values of the settings that limit memory.

use super::kinds::{Choice, Kind, Size};

/// What happens at `maxmemory`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum MemoryPolicy {
    #[default]
    NoEviction,
    AllKeys(Victims),
    /// Only keys that have a deadline are evicted.
    Volatile(Victims),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Victims {
    LeastRecent,
    LeastFrequent,
    Random,
    SoonestDeadline,
}

pub(super) const MEMORY_POLICIES: Choice<MemoryPolicy> = Choice(&[
    ("volatile-lru", MemoryPolicy::Volatile(Victims::LeastRecent)),
    ("volatile-lfu", MemoryPolicy::Volatile(Victims::LeastFrequent)),
    ("volatile-random", MemoryPolicy::Volatile(Victims::Random)),
    ("volatile-ttl", MemoryPolicy::Volatile(Victims::SoonestDeadline)),
    ("allkeys-lru", MemoryPolicy::AllKeys(Victims::LeastRecent)),
    ("allkeys-lfu", MemoryPolicy::AllKeys(Victims::LeastFrequent)),
    ("allkeys-random", MemoryPolicy::AllKeys(Victims::Random)),
    ("noeviction", MemoryPolicy::NoEviction),
]);

impl MemoryPolicy {
    pub(crate) fn name(self) -> String {
        MEMORY_POLICIES.show(&self)
    }

    pub(crate) fn victims(self) -> Option<Victims> {
        match self {
            Self::NoEviction => None,
            Self::AllKeys(victims) | Self::Volatile(victims) => Some(victims),
        }
    }
}

/// An amount of memory, outright or as a part of `maxmemory`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Portion {
    amount: usize,
    is_percentage: bool,
}

impl Portion {
    pub(crate) fn bytes_of(self, maxmemory: usize) -> usize {
        if self.is_percentage { maxmemory / 100 * self.amount } else { self.amount }
    }
}

/// A size, or a percentage such as `10%`.
pub(super) struct SizeOrPercentage;

impl Kind<Portion> for SizeOrPercentage {
    fn parse(&self, text: &str, _: &Portion) -> Result<Portion, String> {
        const NEITHER: &str = "argument must be a memory or percent value";
        let Some(digits) = text.strip_suffix('%') else {
            let amount = Size(0, i64::MAX).parse(text, &0).map_err(|_| NEITHER)?;
            return Ok(Portion { amount, is_percentage: false });
        };
        match digits.parse().map_err(|_| NEITHER)? {
            amount @ 0..=100 => Ok(Portion { amount, is_percentage: true }),
            _ => Err("percentage argument must be less or equal to 100".into()),
        }
    }

    fn show(&self, value: &Portion) -> String {
        format!("{}{}", value.amount, if value.is_percentage { "%" } else { "" })
    }
}
