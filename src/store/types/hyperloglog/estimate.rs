//! Counts from registers, by the improved estimator of Otmar Ertl, "New cardinality estimation
//! algorithms for HyperLogLog sketches" (2017). It needs no table of biases.

use super::{RANK_BITS, REGISTERS, Registers};

/// 1 / (2 ln 2).
const ALPHA: f64 = std::f64::consts::LOG2_E / 2.0;

/// About how many distinct elements left these registers.
pub(crate) fn estimate(registers: &Registers) -> i64 {
    // Four tallies, since neighbours often agree and one counter would make each wait for the last.
    let mut tallies = [[0u16; 64]; 4];
    for group in registers.as_chunks::<4>().0 {
        tallies.iter_mut().zip(group).for_each(|(tally, rank)| tally[usize::from(rank & 63)] += 1);
    }
    let with_rank = |rank: usize| f64::from(tallies.iter().map(|tally| tally[rank]).sum::<u16>());
    let m = REGISTERS as f64;
    let saturated = m * tau((m - with_rank(RANK_BITS + 1)) / m);
    let sum = (1..=RANK_BITS).rev().fold(saturated, |sum, rank| (sum + with_rank(rank)) * 0.5);
    (ALPHA * m * m / (sum + m * sigma(with_rank(0) / m))).round() as i64
}

/// Adds terms to `sum` until they no longer change it.
fn converge(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}

/// Corrects for the share `x` of registers that are zero: x + Σ 2^(k-1) x^(2^k).
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (x, 0.5);
    converge(x, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// Corrects for the share `1 - x` of registers that are full: (1 - x - Σ 2^-k (1 - x^(2^-k))²) / 3.
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (x, 1.0);
    let sum = converge(1.0 - x, || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -(1.0 - root).powi(2) * weight
    });
    sum / 3.0
}
