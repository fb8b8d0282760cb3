//! A histogram of durations, with four buckets for each doubling.

const STEP_BITS: u32 = 2;
/// Enough for a minute. Anything longer counts in the last bucket.
pub(super) const BUCKETS: usize = 140;

/// The bucket that a duration counts in.
#[inline]
pub(super) fn bucket_of(ns: u64) -> usize {
    let shift = (ns | 1 << STEP_BITS).ilog2() - STEP_BITS;
    (((shift << STEP_BITS) as u64 + (ns >> shift)) as usize).min(BUCKETS - 1)
}

/// The longest duration that counts in `bucket`.
fn upper_bound_ns(bucket: usize) -> u64 {
    let shift = (bucket >> STEP_BITS).saturating_sub(1);
    (((bucket - (shift << STEP_BITS) + 1) as u64) << shift) - 1
}

/// How many durations fell in each bucket.
#[derive(Clone)]
pub(crate) struct Histogram(pub(super) [u64; BUCKETS]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; BUCKETS])
    }
}

impl Histogram {
    pub(crate) fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Each bucket's longest duration in nanoseconds, and how many durations were no longer.
    pub(crate) fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().enumerate().scan(0, |total, (bucket, count)| {
            *total += count;
            Some((upper_bound_ns(bucket), *total))
        })
    }

    /// A duration that `percent` of all were no longer than, at most a quarter too high.
    pub(crate) fn percentile_ns(&self, percent: f64) -> u64 {
        let rank = (self.count() as f64 * percent / 100.0).ceil().max(1.0) as u64;
        self.cumulative().find(|&(_, total)| total >= rank).map_or(0, |(ns, _)| ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_meet_without_gaps() {
        for bucket in 0..BUCKETS - 1 {
            assert_eq!(bucket_of(upper_bound_ns(bucket)), bucket);
            assert_eq!(bucket_of(upper_bound_ns(bucket) + 1), bucket + 1);
        }
        assert_eq!(bucket_of(u64::MAX), BUCKETS - 1);
    }

    #[test]
    fn percentiles_are_close_above() {
        let mut histogram = Histogram::default();
        (1..=1000).for_each(|ns| histogram.0[bucket_of(ns)] += 1);
        assert_eq!(histogram.percentile_ns(50.0), 511);
        assert_eq!(histogram.percentile_ns(100.0), 1023);
    }
}
