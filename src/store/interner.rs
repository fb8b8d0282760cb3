//! A bounded, reference-counted table of texts that repeat: key shapes and lists of field names.
//!
//! A text's hash picks one of 1,024 buckets, each with three ways. Once the table holds a few texts,
//! a newcomer must be seen again to get a way, and ever more often for a bucket's later ways. So
//! one-off texts never get in, and middling ones leave room for a common one.

use std::collections::HashMap;

use foldhash::fast::FixedState;

pub(super) const BUCKET_BITS: u32 = 10;
pub(super) const WAYS: u8 = 3;
const SIGHTINGS_BY_WAY: [u16; WAYS as usize] = [2, 16, 128];
/// So many texts are admitted at first sight.
const FREE_ADMISSIONS: usize = 16;
const MIN_CANDIDATES: usize = 16;
/// The list of candidates doubles after this many refusals for each place in it.
const REFUSALS_PER_CANDIDATE: usize = 16;

/// A text's keyed hash.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fingerprint(pub(super) u64);

impl Fingerprint {
    #[inline]
    pub(super) fn bucket(self) -> u16 {
        self.0 as u16 % (1 << BUCKET_BITS)
    }
}

/// Names an interned text: its bucket and its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct InternId(pub(super) u16);

impl InternId {
    #[inline]
    pub(super) fn new(bucket: u16, way: u8) -> Self {
        Self(bucket << 2 | u16::from(way))
    }

    #[inline]
    pub(super) fn way(self) -> u8 {
        self.0 as u8 % 4
    }
}

pub(super) struct Interned {
    pub(super) text: Box<[u8]>,
    pub(super) references: usize,
    /// What the referring entries occupy, as far as the owner counts it.
    pub(super) charged_bytes: usize,
}

#[derive(Clone, Copy, Default)]
struct Candidate {
    check: u16,
    sightings: u16,
}

#[derive(Default)]
pub(super) struct Interner {
    texts: HashMap<InternId, Interned, FixedState>,
    text_bytes: usize,
    candidates: Box<[Candidate]>,
    refusals: usize,
}

impl Interner {
    /// Takes a reference to `text`, if it is interned or has now earned a place.
    #[inline]
    pub(super) fn acquire(&mut self, fingerprint: Fingerprint, text: &[u8]) -> Option<InternId> {
        let mut vacant = None;
        for id in (0..WAYS).map(|way| InternId::new(fingerprint.bucket(), way)) {
            match self.texts.get_mut(&id) {
                Some(interned) if *interned.text == *text => {
                    interned.references += 1;
                    return Some(id);
                }
                Some(_) => {}
                None => vacant = vacant.or(Some(id)),
            }
        }
        vacant.filter(|&id| self.admit(id, fingerprint, text))
    }

    fn admit(&mut self, id: InternId, fingerprint: Fingerprint, text: &[u8]) -> bool {
        if self.texts.len() >= FREE_ADMISSIONS
            && !self.sight(fingerprint, SIGHTINGS_BY_WAY[usize::from(id.way())])
        {
            return false;
        }
        self.text_bytes += text.len();
        self.texts.insert(id, Interned { text: text.into(), references: 1, charged_bytes: 0 });
        true
    }

    /// Counts a sighting, and says whether there are now `needed`.
    fn sight(&mut self, fingerprint: Fingerprint, needed: u16) -> bool {
        let places = self.candidates.len();
        if self.refusals >= places * REFUSALS_PER_CANDIDATE && places < 1 << BUCKET_BITS {
            self.candidates = vec![Candidate::default(); (2 * places).max(MIN_CANDIDATES)].into();
        }
        let candidate =
            &mut self.candidates[usize::from(fingerprint.bucket()) % self.candidates.len()];
        let check = (fingerprint.0 >> 48) as u16;
        // Rivals wear a candidate down only now and then, or two texts that take turns would
        // shut each other out for ever.
        if candidate.sightings == 0 || candidate.check == check {
            *candidate = Candidate { check, sightings: candidate.sightings + 1 };
        } else if fastrand::u8(..4) == 0 {
            candidate.sightings -= 1;
        }
        let earned = candidate.check == check && candidate.sightings >= needed;
        if earned {
            candidate.sightings = 0;
        } else {
            self.refusals += 1;
        }
        earned
    }

    #[inline]
    pub(super) fn text(&self, id: InternId) -> &[u8] {
        &self.texts[&id].text
    }

    #[inline]
    pub(super) fn charge(&mut self, id: InternId, added_bytes: isize) {
        let interned = self.texts.get_mut(&id).expect("the text is referenced");
        interned.charged_bytes = interned.charged_bytes.wrapping_add_signed(added_bytes);
    }

    pub(super) fn release(&mut self, id: InternId) {
        let interned = self.texts.get_mut(&id).expect("the text is referenced");
        interned.references -= 1;
        if interned.references == 0 {
            self.text_bytes -= interned.text.len();
            self.texts.remove(&id);
            if self.texts.len() < self.texts.capacity() / 8 {
                self.texts.shrink_to_fit();
            }
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Interned> {
        self.texts.values()
    }

    pub(super) fn memory_bytes(&self) -> usize {
        let row_bytes = size_of::<(InternId, Interned)>() + 1;
        self.texts.capacity() * 8 / 7 * row_bytes + self.text_bytes + size_of_val(&*self.candidates)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::key::Codec;

    fn acquire(interner: &mut Interner, text: &str) -> Option<InternId> {
        interner.acquire(Codec::process().fingerprint(text.as_bytes()), text.as_bytes())
    }

    #[test]
    fn a_flood_of_one_offs_does_not_crowd_out_a_common_text() {
        let mut interner = Interner::default();
        let mut common = None;
        for n in 0..60_000 {
            acquire(&mut interner, &format!("one-off {n}"));
            if n > 30_000 && n % 50 == 0 {
                common = acquire(&mut interner, "common");
            }
        }
        assert_eq!(interner.text(common.unwrap()), b"common");
        assert!(interner.iter().count() < FREE_ADMISSIONS + 16);
    }

    #[test]
    fn texts_that_take_turns_all_get_in_and_leave_with_their_last_reference() {
        let mut interner = Interner::default();
        let turns = (0..400).flat_map(|_| 0..100);
        let ids: Vec<_> =
            turns.filter_map(|n| acquire(&mut interner, &format!("text {n}"))).collect();
        assert!(interner.iter().count() >= 99);
        ids.into_iter().for_each(|id| interner.release(id));
        assert_eq!((interner.iter().count(), interner.text_bytes), (0, 0));
    }
}
