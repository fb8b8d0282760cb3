//! Adding many members at once, which is far quicker when they come in order.

use smallvec::SmallVec;

use super::entry::{Entry, Member};
use super::run::RunBuffer;
use super::{Limits, MAX_ENTRY_OVERHEAD_BYTES, MAX_PACKED_BYTES, SortedSet};
use crate::store::Draft;
use crate::store::types::element::surely_distinct;
use crate::store::value::Layout;

/// A score and its member.
pub(crate) type Scored<'a> = (f64, &'a [u8]);

impl Draft<SortedSet> {
    /// Adds members that should be new. After `false`, one was not, and the draft must be dropped.
    pub(crate) fn add_new(&mut self, entries: &mut [Scored], limits: Limits) -> bool {
        self.changed = true;
        entries.sort_unstable_by(|a, b| a.partial_cmp(b).expect("no score is NaN"));
        let members = entries.iter().map(|&(_, member)| member);
        let lengths: SmallVec<[usize; 16]> = members.clone().map(<[u8]>::len).collect();
        let bytes = lengths.iter().map(|len| len + MAX_ENTRY_OVERHEAD_BYTES).sum::<usize>();
        let Some(&longest) = lengths.iter().max() else { return true };
        match &mut self.layout {
            Layout::Large(large) => large.add_new(entries),
            Layout::Packed(_) if !limits.allow(entries.len(), longest) => {
                self.unpack().add_new(entries)
            }
            Layout::Packed(packed)
                if packed.body.is_empty()
                    && bytes <= MAX_PACKED_BYTES
                    && surely_distinct(members) =>
            {
                let entry = |&(score, member)| Entry { score, member: Member::Whole(member) };
                packed.body = Vec::pack(entries.iter().map(entry));
                true
            }
            Layout::Packed(_) => {
                entries.iter().all(|&(score, member)| self.insert(member, score, limits))
            }
        }
    }
}
