//! LZF, the compression of RDB's strings.
//!
//! ```text
//! 000LLLLL bytes                   L + 1 literal bytes
//! LLLDDDDD [LLLLLLLL] DDDDDDDD     L + 2 bytes from D + 1 back; the middle byte adds to an L of 7
//! ```

use super::error::{Result, require};
use super::take::{take, take_array};

const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 1 << 13;
const MAX_MATCH: usize = 2 + 7 + 255;
/// Positions are remembered in 16 bits.
pub(super) const MAX_INPUT_BYTES: usize = 1 << 16;

/// Appends the compressed form of `input`, which may be longer than it.
pub(super) fn compress(input: &[u8], out: &mut Vec<u8>) {
    debug_assert!(input.len() <= MAX_INPUT_BYTES);
    // Clearing a large table would cost a short string more than compressing it.
    if input.len() <= 512 {
        compress_with::<256>(input, out)
    } else {
        compress_with::<4096>(input, out)
    }
}

fn compress_with<const SLOTS: usize>(input: &[u8], out: &mut Vec<u8>) {
    let mut last_seen = [0u16; SLOTS];
    let (mut at, mut written) = (1, 0);
    while let Some(&next) = input.get(at..).and_then(<[u8]>::first_chunk::<4>) {
        let hash = u32::from_le_bytes(next).wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2());
        let earlier = usize::from(std::mem::replace(&mut last_seen[hash as usize], at as u16));
        if at - earlier > MAX_DISTANCE || input[earlier..earlier + 4] != next {
            // Strides lengthen through data that does not compress.
            at += 1 + (at - written) / 32;
            continue;
        }
        let pairs = input[at..].iter().zip(&input[earlier..]).take(MAX_MATCH);
        let len = pairs.take_while(|(a, b)| a == b).count();
        put_literals(&input[written..at], out);
        let [distance_high, distance_low] = ((at - earlier - 1) as u16).to_be_bytes();
        out.push(((len - 2).min(7) as u8) << 5 | distance_high);
        out.extend((len - 2).checked_sub(7).map(|more| more as u8));
        out.push(distance_low);
        at += len;
        written = at;
    }
    put_literals(&input[written..], out);
}

fn put_literals(literals: &[u8], out: &mut Vec<u8>) {
    for run in literals.chunks(MAX_LITERALS) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}

/// Appends what `input` stands for, which must be `len` bytes.
pub(super) fn decompress(mut input: &[u8], len: usize, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    while let Some(&control) = input.split_off_first() {
        let control = usize::from(control);
        if control < MAX_LITERALS {
            out.extend_from_slice(take(&mut input, control + 1)?);
        } else {
            let mut next = || take_array(&mut input).map(|[byte]| usize::from(byte));
            let mut count = 2 + (control >> 5) + if control >> 5 == 7 { next()? } else { 0 };
            let distance = ((control % 32) << 8 | next()?) + 1;
            require(
                distance <= out.len() - start,
                "a compressed string refers to before its start",
            )?;
            let from = out.len() - distance;
            while count > 0 {
                let available = count.min(out.len() - from);
                out.extend_from_within(from..from + available);
                count -= available;
            }
        }
        require(out.len() - start <= len, "a compressed string is longer than it says")?;
    }
    require(out.len() - start == len, "a compressed string is shorter than it says")
}
