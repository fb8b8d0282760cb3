//! The checks behind PFSELFTEST.

use super::{EMPTY, Invalid, REGISTERS, Sketch, estimate};

const ELEMENTS: u64 = 1_000_000;
const MAX_SPARSE_BYTES: usize = 3000;
/// Six times the standard error of 1.04 / √registers.
const TOLERANCE: f64 = 6.0 * 1.04 / REGISTERS.isqrt() as f64;

/// Checks that registers survive packing, that the two encodings agree, and that estimates are close.
pub(crate) fn self_test() -> Result<(), String> {
    let damaged = |error: Invalid| error.to_string();
    let mut rng = fastrand::Rng::with_seed(0);
    let registers = EMPTY.map(|_| rng.u8(..64));
    let mut sketch = Sketch::default();
    sketch.absorb(&registers, 0).map_err(damaged)?;
    if sketch.registers() != Ok(registers) {
        return Err("registers changed when packed".into());
    }

    let (mut dense, mut sparse) = (Sketch::default(), Sketch::default());
    for count in 1..=ELEMENTS {
        dense.add(&count.to_le_bytes(), 0).map_err(damaged)?;
        let compares = !sparse.is_dense();
        if compares {
            sparse.add(&count.to_le_bytes(), MAX_SPARSE_BYTES).map_err(damaged)?;
        }
        if count != 10u64.pow(count.ilog10()) {
            continue;
        }
        let registers = dense.registers().map_err(damaged)?;
        if compares && sparse.registers() != Ok(registers) {
            return Err(format!("the encodings disagree at {count} elements"));
        }
        let estimated = estimate(&registers);
        if (estimated as f64 - count as f64).abs() > (count as f64 * TOLERANCE).ceil() {
            return Err(format!("{count} elements were estimated as {estimated}"));
        }
    }
    Ok(())
}
