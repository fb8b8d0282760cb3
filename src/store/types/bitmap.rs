//! A string seen as bits. Bit 0 is the top bit of the first byte, and bits past the end are zero.

use std::ops::Range;

/// Splits `bits` into those before its first whole byte, the whole bytes, and those after.
fn split(bits: Range<usize>) -> (Range<usize>, Range<usize>, Range<usize>) {
    let (first, end) = (bits.start.div_ceil(8), bits.end / 8);
    if first > end {
        (bits, 0..0, 0..0)
    } else {
        (bits.start..first * 8, first..end, end * 8..bits.end)
    }
}

pub(crate) fn get(bytes: &[u8], bit: usize) -> bool {
    bytes.get(bit / 8).is_some_and(|byte| byte << (bit % 8) >= 0x80)
}

/// How many of `bits`, which must lie within `bytes`, are set.
pub(crate) fn count(bytes: &[u8], bits: Range<usize>) -> usize {
    let (before, whole, after) = split(bits);
    let (words, rest) = bytes[whole].as_chunks();
    before.chain(after).filter(|&bit| get(bytes, bit)).count()
        + words.iter().map(|&word| u64::from_ne_bytes(word).count_ones() as usize).sum::<usize>()
        + rest.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
}

/// The first of `bits`, which must lie within `bytes`, that equals `wanted`.
pub(crate) fn find(bytes: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    const STRIDE_BYTES: usize = 32;
    let (before, whole, _) = split(bits.clone());
    let other = [if wanted { 0 } else { 0xff }; STRIDE_BYTES];
    let strides = bytes[whole].as_chunks().0.iter().take_while(|&stride| *stride == other).count();
    let resume = before.end + strides * STRIDE_BYTES * 8;
    before.chain(resume..bits.end).find(|&bit| get(bytes, bit) == wanted)
}

/// An integer of 1 to 64 bits at any offset, most significant bit first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    pub(crate) offset: usize,
    pub(crate) width: u32,
    pub(crate) signed: bool,
}

impl Field {
    /// The length of the shortest string that holds the field.
    pub(crate) fn end_byte(self) -> usize {
        (self.offset + self.width as usize).div_ceil(8)
    }

    /// The least value and the greatest.
    pub(crate) fn limits(self) -> (i128, i128) {
        let min = if self.signed { -1 << (self.width - 1) } else { 0 };
        (min, min + (1 << self.width) - 1)
    }

    /// The value of the field that has the same low bits as `value`.
    pub(crate) fn wrap(self, value: i128) -> i128 {
        let min = self.limits().0;
        (value.wrapping_sub(min) & self.mask()) + min
    }

    pub(crate) fn read(self, bytes: &[u8]) -> i128 {
        self.wrap(self.window(bytes) >> self.shift())
    }

    /// Stores the low bits of `value`, in bytes that reach to [`Field::end_byte`].
    pub(crate) fn write(self, bytes: &mut [u8], value: i128) {
        let mask = self.mask() << self.shift();
        let window = self.window(bytes) & !mask | value << self.shift() & mask;
        let covered = &mut bytes[self.offset / 8..self.end_byte()];
        covered.copy_from_slice(&window.to_be_bytes()[size_of::<i128>() - covered.len()..]);
    }

    /// The bytes that the field touches, as one number.
    fn window(self, bytes: &[u8]) -> i128 {
        let byte = |at| i128::from(bytes.get(at).copied().unwrap_or(0u8));
        (self.offset / 8..self.end_byte()).fold(0, |window, at| window << 8 | byte(at))
    }

    /// How many bits of the window follow the field.
    fn shift(self) -> usize {
        self.end_byte() * 8 - self.offset - self.width as usize
    }

    fn mask(self) -> i128 {
        (1 << self.width) - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bits_of(bytes: &[u8]) -> Vec<bool> {
        bytes
            .iter()
            .flat_map(|byte| format!("{byte:08b}").into_bytes())
            .map(|bit| bit == b'1')
            .collect()
    }

    #[test]
    fn counts_and_searches_match_a_vector_of_bits() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let fill = [0, 0xff][rng.usize(..2)];
            let len = [rng.usize(..3), rng.usize(..120)][rng.usize(..2)];
            let bytes: Vec<u8> =
                (0..len).map(|_| if rng.usize(..=len) < 2 { rng.u8(..) } else { fill }).collect();
            let (model, start) = (bits_of(&bytes), rng.usize(..=len * 8));
            let (bits, wanted) = (start..rng.usize(start..=len * 8), rng.bool());
            assert_eq!(count(&bytes, bits.clone()), bits.clone().filter(|&at| model[at]).count());
            assert_eq!(
                find(&bytes, bits.clone(), wanted),
                { bits }.find(|&at| model[at] == wanted)
            );
        }
    }

    #[test]
    fn a_field_is_written_to_its_own_bits_and_read_back() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let field =
                Field { offset: rng.usize(..30), width: rng.u32(1..=64), signed: rng.bool() };
            let mut bytes: Vec<u8> = (0..12).map(|_| rng.u8(..)).collect();
            let (mut model, (min, max)) = (bits_of(&bytes), field.limits());
            let value = rng.i128(min..=max);
            for at in 0..field.width {
                model[field.offset + at as usize] = value >> (field.width - 1 - at) & 1 == 1;
            }
            field.write(&mut bytes, value);
            assert_eq!((bits_of(&bytes), field.read(&bytes)), (model, value));
            assert_eq!((field.wrap(max + 1), field.wrap(min - 1)), (min, max));
        }
    }
}
